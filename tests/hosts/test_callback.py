"""What the callback saves on a GPU must change no number. Reference is exact, so there it is compared bit for bit."""

from contextlib import chdir
from pathlib import Path

import numpy as np
import openmm
import pytest
from simulations import RICH_BIAS, TORSIONS, contents, dipeptide, positions_of, run_here, write_job

import biasengine
from biasengine.core.graph import Graph
from biasengine.hosts import callback
from biasengine.hosts.callback import Callback
from biasengine.hosts.dynamics import DynamicsHost
from biasengine.hosts.native import placement

ALONE = RICH_BIAS.replace(",pb.bias REWEIGHT", "").replace("OPTSIGMAMEAN=SEM AVERAGING=5", "")
STRIDED = "d: DISTANCE ATOMS=2,19\nr: RESTRAINT ARG=d AT=0.4 KAPPA=300 STRIDE=10\nPRINT ARG=d STRIDE=35 FILE=COLVAR"


@pytest.fixture
def count(monkeypatch):
    def counting(kind, name):
        calls, method = [], getattr(kind, name)
        monkeypatch.setattr(kind, name, lambda *arguments: calls.append(1) or method(*arguments))
        return calls

    return counting


def as_on_a_gpu(monkeypatch):
    monkeypatch.setattr(placement, "_CPU_PLATFORMS", ())


def at_constant_pressure(seed=1):
    system = dipeptide().system
    system.setDefaultPeriodicBoxVectors(*1.3 * np.eye(3))
    periodic, barostat = openmm.CustomBondForce("0"), openmm.MonteCarloBarostat(20, 300, 7)
    periodic.setUsesPeriodicBoundaryConditions(True)
    barostat.setRandomNumberSeed(seed)
    barostat.setScaleMoleculesAsRigid(False)  # so that its trials change the bias
    system.addForce(periodic)
    system.addForce(barostat)
    return dipeptide(seed, system=system)


def outcome(folder, make, text, replicas=1, between=None, **options):
    Path(folder).mkdir()
    with chdir(folder):
        simulations = [make(seed + 1) for seed in range(replicas)]
        with biasengine.attach(simulations, text, seed=1, **{"host": "callback", **options}) as attached:
            for steps in (113, 87, 100):
                attached.step(steps)
                if between:
                    between(simulations[0])
        files = {path.name: path.read_text() for path in Path().iterdir()}
    assert files
    return files, [positions_of(simulation).tolist() for simulation in simulations]


@pytest.mark.parametrize("make", [dipeptide, at_constant_pressure])
@pytest.mark.parametrize(("text", "replicas"), [(ALONE, 1), (RICH_BIAS, 2)], ids=["one replica", "two replicas"])
def test_hills_and_communication_need_only_the_atoms_of_the_bias(make, text, replicas, monkeypatch, count):
    expected = outcome("plain", make, text, replicas, force_group=31)
    as_on_a_gpu(monkeypatch)
    pauses = count(DynamicsHost, "before_step")
    assert outcome("gpu", make, text, replicas, force_group=31) == expected
    assert not pauses


def test_one_read_serves_the_communication_step_and_the_forces(monkeypatch, count):
    as_on_a_gpu(monkeypatch)
    simulation = dipeptide()
    biasengine.attach(simulation, ALONE, host="callback")
    simulation.step(10)
    reads, calls = count(DynamicsHost, "read"), count(callback, "fill_positions")
    steps, long_ways = count(Graph, "step"), count(Callback, "_in_step")
    simulation.step(2000)
    assert (len(calls), len(steps)) == (2000, 200)
    assert len(long_ways) < 300
    assert 1 <= len(reads) <= 2  # for the last good structure


def change_the_box(simulation):
    simulation.context.setPeriodicBoxVectors(*1.1 * np.eye(3))


class Meddler:
    """A reporter that asks for forces and shrinks the box, in the middle of `step`."""

    def describeNextReport(self, simulation):
        return {"steps": 23 - simulation.currentStep % 23, "periodic": False, "include": ["forces"]}

    def report(self, simulation, state):
        simulation.context.setPeriodicBoxVectors(*0.99 * state.getPeriodicBoxVectors(asNumpy=True))


def with_a_meddler(seed):
    simulation = at_constant_pressure(seed)
    simulation.reporters.append(Meddler())
    return simulation


@pytest.mark.parametrize("on_gpu", [False, True])
@pytest.mark.parametrize(
    ("make", "between"),
    [(dipeptide, None), (at_constant_pressure, change_the_box), (with_a_meddler, None)],
    ids=["plain", "a new box", "a reporter"],
)
def test_plain_steps_are_the_same_by_the_shortcut(make, between, on_gpu, monkeypatch, count):
    """The distance is longer than half the box, so a box that is out of date would show."""
    text = f"{ALONE}\nRESTRAINT ARG=d AT=0.8 KAPPA=2000\nUPPER_WALLS ARG=e AT=0.2 KAPPA=50 STRIDE=4"
    if on_gpu:
        as_on_a_gpu(monkeypatch)
    long_ways = count(Callback, "_in_step")
    quick, with_shortcut = outcome("quick", make, text, between=between), len(long_ways)
    monkeypatch.setattr("biasengine.core.passes.RUNS_BEFORE_CHAINING", -1)
    assert outcome("slow", make, text, between=between) == quick
    assert len(long_ways) - with_shortcut > with_shortcut + 100


def test_a_force_that_stops_being_finite_at_a_plain_step_is_named():
    simulation = dipeptide()
    text = "d: DISTANCE ATOMS=2,19\nf: CUSTOM ARG=d FUNC=1e-9*sqrt(x-0.3) PERIODIC=NO\nBIASVALUE ARG=f\n"
    biasengine.attach(simulation, f"{text}RESTRAINT ARG=d AT=0 KAPPA=1500", host="callback")
    with pytest.raises(biasengine.RunError, match=r"step \d+, CUSTOM f: the value f is not finite") as caught:
        simulation.step(2000)
    assert simulation.currentStep > 20
    assert f"step {simulation.currentStep}," in str(caught.value)


def renumber_and_reinitialize(simulation):
    """Each puts the barostat's trials at other steps."""
    if simulation.currentStep == 113:
        simulation.currentStep = 100
    else:
        simulation.context.reinitialize(preserveState=True)


@pytest.mark.parametrize(
    ("make", "between", "most_calls"),
    [(dipeptide, None, 35), (at_constant_pressure, None, 180), (at_constant_pressure, renumber_and_reinitialize, 200)],
)
def test_idle_steps_make_no_call(make, between, most_calls, monkeypatch, count):
    options = {"force_group": 31, "between": between}
    expected = outcome("plain", make, STRIDED, **options)
    as_on_a_gpu(monkeypatch)
    calls = count(Callback, "_in_step")
    assert outcome("gpu", make, STRIDED, **options) == expected
    assert 30 <= len(calls) <= most_calls


def test_a_force_group_that_is_shared_is_never_left_out(monkeypatch):
    expected = outcome("plain", dipeptide, STRIDED)
    as_on_a_gpu(monkeypatch)
    assert outcome("gpu", dipeptide, STRIDED) == expected


def test_atoms_that_are_only_printed_are_not_read_at_every_step(monkeypatch):
    text = f"{STRIDED}\nrg: GYRATION ATOMS=1-22\nPRINT ARG=rg STRIDE=50 FILE=RG FMT=%.12f"
    expected = outcome("plain", dipeptide, text)
    as_on_a_gpu(monkeypatch)
    assert outcome("gpu", dipeptide, text) == expected
    simulation = dipeptide()
    biasengine.attach(simulation, text)
    assert list(simulation.system.getForces()[-1].getParticles()) == [1, 18]
    simulation.step(50)
    positions = positions_of(simulation)
    simulation.step(1)
    assert np.loadtxt("RG")[-1, 1] == pytest.approx(np.sqrt(positions.var(axis=0).sum()))


def test_a_native_bias_beside_the_callback_gets_its_hills(monkeypatch):
    text = f"{TORSIONS}METAD ARG=phi SIGMA=0.3 HEIGHT=5 PACE=20 GRID_MIN=-pi GRID_MAX=pi\n{STRIDED}"
    expected = outcome("plain", dipeptide, text, host="native")
    as_on_a_gpu(monkeypatch)
    assert outcome("gpu", dipeptide, text, host="native") == expected


def test_a_job_of_several_replicas_is_the_same_and_resumes_exactly(tmp_path, monkeypatch):
    job = write_job(tmp_path / "job", replicas=2, steps=300)
    job.write_text(job.read_text().replace("[bias]", '[bias]\nhost = "callback"'))
    run_here(job, tmp_path / "plain")
    as_on_a_gpu(monkeypatch)
    run_here(job, tmp_path / "gpu", steps=130)
    run_here(job, tmp_path / "gpu", resume=True)
    assert contents(tmp_path / "gpu") == contents(tmp_path / "plain")


@pytest.mark.parametrize("on_gpu", [False, True])
@pytest.mark.parametrize("printing", ["", "PRINT ARG=d FILE=COLVAR"])
def test_a_force_that_is_not_finite_is_named(printing, on_gpu, monkeypatch):
    if on_gpu:
        as_on_a_gpu(monkeypatch)
    simulation, wall = dipeptide(), "d: DISTANCE ATOMS=2,19\nw: UPPER_WALLS ARG=d AT=-1e9 KAPPA=1 EXP=99"
    biasengine.attach(simulation, f"{wall}\n{printing}", host="callback")
    with pytest.raises(biasengine.RunError, match=r"step 0, UPPER_WALLS w: the value w\.bias is not finite"):
        simulation.step(20)
