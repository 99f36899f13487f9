"""The one-call evaluation of small inputs, against the graph that it stands in for."""

import gc

import numpy as np
import openmm
import pytest
from simulations import TORSIONS, dipeptide, positions_of, run_here, write_job

import biasengine
from biasengine.hosts import short_cut

VARIABLES = f"""{TORSIONS}
a: ANGLE ATOMS=5,9,17
d: DISTANCE ATOMS=2,19
"""
WALLS = "UPPER_WALLS ARG=d,a AT=0.3,1 KAPPA=30,5\n"
HILLS = "HEIGHT=2 PACE=5 BIASFACTOR=8 LABEL=m"
BIASES = {
    "restraints": WALLS + "RESTRAINT ARG=phi,d AT=3,0.5 KAPPA=5,9 SLOPE=1,2\nBIASVALUE ARG=a",
    "grid": WALLS + f"METAD ARG=psi,phi SIGMA=0.3,0.3 GRID_MIN=-pi,-pi GRID_MAX=pi,pi {HILLS}",
    "growing grid": f"METAD ARG=phi,d SIGMA=0.3,0.01 GRID_MIN=-pi,0.6 GRID_MAX=pi,0.61 {HILLS}",
    "list of hills": f"METAD ARG=d,a,phi ADAPTIVE=GEOM SIGMA=0.05 {HILLS}",
    "parallel": WALLS + f"PBMETAD ARG=phi,d SIGMA=0.3,0.01 GRID_MIN=-pi,0.6 GRID_MAX=pi,0.61 {HILLS}",
    "parallel torsions": WALLS + f"PBMETAD ARG=phi,psi SIGMA=0.3,0.3 GRID_MIN=-pi,-pi GRID_MAX=pi,pi {HILLS}",
}
THROUGH_THE_GRAPH = "\nzero: COMBINE ARG=d COEFFICIENTS=0 PERIODIC=NO\nBIASVALUE ARG=zero"

pytestmark = pytest.mark.filterwarnings("ignore:.*grid")


def in_a_small_box():
    """The distance crosses half of it."""
    system = dipeptide().system
    system.setDefaultPeriodicBoxVectors(*0.8 * np.eye(3))
    periodic = openmm.CustomBondForce("0")
    periodic.setUsesPeriodicBoundaryConditions(True)
    system.addForce(periodic)
    return dipeptide(system=system)


def end_of(simulation, bias):
    attached = biasengine.attach(simulation, VARIABLES + bias)
    for _ in range(4):
        gc.collect()  # the kernel holds bare addresses
        simulation.step(50)
    return attached._attachment.run.hosts[0].callback.takes_short_cut, positions_of(simulation)


@pytest.mark.parametrize("make", [dipeptide, in_a_small_box])
@pytest.mark.parametrize("bias", BIASES)
def test_it_moves_the_system_as_the_graph_does(bias, make):
    (short, end), (long, expected) = end_of(make(), BIASES[bias]), end_of(make(), BIASES[bias] + THROUGH_THE_GRAPH)
    assert short and not long
    np.testing.assert_allclose(end, expected, atol=1e-8)
    unbiased = make()
    unbiased.step(200)
    assert np.abs(end - positions_of(unbiased)).max() > 1e-3


@pytest.mark.parametrize(
    "bias",
    [
        "c: CONSTANT VALUE=2\nRESTRAINT ARG=d,c AT=0,0 KAPPA=1,1",
        "r: RESTRAINT ARG=d AT=0 KAPPA=1\nBIASVALUE ARG=r.bias",
        "RESTRAINT ARG=d AT=0 KAPPA=1 STRIDE=2",
        "c: TORSION ATOMS=@phi-2 COSINE\nBIASVALUE ARG=c",
        "v: DISTANCE ATOMS=2,19 COMPONENTS\nBIASVALUE ARG=v.x",
        "WHOLEMOLECULES ENTITY0=1-22\ne: DISTANCE ATOMS=2,9\nBIASVALUE ARG=e",
        "METAD ARG=d SIGMA=0.1 HEIGHT=1 PACE=5 BIASFACTOR=1",
    ],
)
def test_anything_more_takes_the_graph(bias):
    assert not end_of(dipeptide(), bias)[0]


def test_a_build_of_openmm_without_the_c_api_takes_the_graph(monkeypatch):
    _, expected = end_of(dipeptide(), BIASES["grid"])
    monkeypatch.setattr(short_cut, "position_readers", lambda: None)
    short, end = end_of(dipeptide(), BIASES["grid"])
    assert not short
    np.testing.assert_allclose(end, expected, atol=1e-8)


@pytest.mark.parametrize("printing", ["", "PRINT ARG=d FILE=COLVAR"])
def test_a_force_that_is_not_finite_is_named(printing):
    simulation = dipeptide()
    biasengine.attach(simulation, f"{VARIABLES}w: UPPER_WALLS ARG=d AT=-1e9 KAPPA=1 EXP=99\n{printing}")
    with pytest.raises(biasengine.RunError, match=r"step 0, UPPER_WALLS w: the value w\.bias is not finite"):
        simulation.step(20)


def test_a_job_reports_its_time(tmp_path):
    run_here(write_job(tmp_path / "job", VARIABLES + BIASES["grid"], replicas=1, steps=100), tmp_path / "out")
    with biasengine.open_run(tmp_path / "out") as run:
        seconds = run.metadata["starts"][-1]["seconds"]
    assert seconds["all biases, fused"] > 0
    assert seconds["OpenMM"] > 0
