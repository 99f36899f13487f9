"""What keeps a run's answer true: fresh energies, free rotamers, flags, and a pilot run that can be resumed."""

import json
import shutil
from pathlib import Path

import numpy as np
import openmm
import pytest
from alchemy.chains import KT, QUIET, agrees, chain, chain_job, exact, job_for
from alchemy.peptides import DIPEPTIDE_BASINS, dual_set, forcefield, structure
from openmm import app, unit
from scipy.spatial.transform import Rotation

from biasengine.alchemy import rfepr, write_job
from biasengine.alchemy.hybrid import build_hybrid
from biasengine.alchemy.path import rfepr_path
from biasengine.alchemy.pilot import Frame, Walker
from biasengine.alchemy.switches import EnergyRow, potential_energy
from biasengine.analysis.geometry import dihedrals
from biasengine.errors import InputError, RunError
from biasengine.io.log_reader import open_run

pytestmark = pytest.mark.filterwarnings("ignore:the free energy is not reliable")

STORED = Path(__file__).parent / "stored"


def test_on_the_gpu_code_path_a_soft_core_that_was_off_sees_its_new_neighbours():
    try:
        opencl = openmm.Platform.getPlatform("OpenCL")
    except openmm.OpenMMException:
        pytest.skip("needs an OpenCL device, such as Debian's pocl-opencl-icd")
    topology, initial = structure("alanine-dipeptide")
    fields = forcefield("amber14/protein.ff14SB.xml", "amber14/tip3p.xml")
    modeller = app.Modeller(topology, [openmm.Vec3(*row) for row in initial] * unit.nanometer)
    modeller.addSolvent(fields, boxSize=openmm.Vec3(3.2, 3.2, 3.2))  # above 3,000 atoms, a GPU keeps a list
    plain = fields.createSystem(modeller.topology, app.CutoffPeriodic, 0.6, app.HBonds)
    positions = np.array(modeller.positions.value_in_unit(unit.nanometer))
    dual, ends = dual_set(modeller.topology, positions, basins=DIPEPTIDE_BASINS)
    centres = np.tile(dihedrals(positions, [restraint.atoms for restraint in dual.restraints]), (2, 1))
    board, path = build_hybrid(plain, dual, ends, centres, 300.0), rfepr_path(False, True, False)
    start = Frame(np.vstack([positions, positions[dual.atoms]]), 3.2 * np.eye(3))
    gpu, cpu = (
        Walker(openmm.Context(board.system, openmm.VerletIntegrator(1e-5), *platform), board, path, start)
        for platform in ((opencl, {"Precision": "mixed"}), (openmm.Platform.getPlatform("CPU"),))
    )
    gpu.move_to(1.8)
    gpu.step(1)
    gpu.move_to(2.0)
    moved = start.positions.copy()
    moved[np.r_[:22, len(positions) : len(moved)]] += [1.0, 0, 0]
    near = np.linalg.norm(moved[22 : len(positions), None] - moved[:22], axis=2).reshape(-1, 66).min(axis=1) < 0.25
    moved[22 : len(positions)][np.repeat(near, 3)] -= [1.0, 0, 0]  # the water in the way takes the solute's place
    gpu.context.setPositions(moved)
    gpu.step(1)
    cpu.context.setPositions(gpu.frame().positions)
    places = [1.2, 1.8, 2.0, 3.2]
    row, right = EnergyRow(board.switches, list(map(gpu.state, places)))(gpu.context), []
    for place in places:
        cpu.move_to(place)
        right.append(potential_energy(cpu.context))
    assert row - row[2] == pytest.approx(np.array(right) - right[2], abs=0.05)
    gpu.move_to(1.8)
    felt = potential_energy(gpu.context, gpu.context.getIntegrator().getIntegrationForceGroups())
    assert felt - row[2] == pytest.approx(right[1] - right[2], abs=0.05)


def test_a_wrong_energy_of_another_state_ends_the_run(tmp_path, monkeypatch):
    right = EnergyRow.__call__

    def wrong(self, context):
        row = right(self, context)
        return row + 0.2 * (np.arange(len(row)) == len(row) - 1) * (context.getStepCount() >= 200)

    monkeypatch.setattr(EnergyRow, "__call__", wrong)
    with pytest.raises(RunError, match="step 200: its energy in state .* a fresh evaluation gives"):
        rfepr(chain_job(tmp_path, pilot_steps=80), tmp_path / "run", steps=240, **QUIET)


def coupled_chain(barrier, last=app.element.carbon):
    """The last torsion is free, with three rotamers. It starts trans, a minor one while the first is trans too."""
    system, topology, positions, atoms = chain(7, 3)
    list(topology.atoms())[-1].element = last
    angles = np.arange(24) * 2 * np.pi / 24
    maps = openmm.CMAPTorsionForce()
    maps.addTorsion(maps.addMap(24, coupling(angles, angles[:, None], barrier).ravel()), 2, 3, 4, 5, 3, 4, 5, 6)
    system.addForce(maps)
    return system, topology, positions, atoms


def coupled_chain_job(folder, barrier, last=app.element.carbon, **keys):
    system, topology, positions, atoms = coupled_chain(barrier, last)
    keys = {"target": [{"atoms": atoms, "final": "50 deg"}], "dual": "index 5 6", "pilot_steps": 2400, **keys}
    return job_for(folder, system, topology, positions, **keys)


def coupling(first, second, barrier):
    return barrier / 2 * (1 + np.cos(3 * second)) + (1 + np.cos(second)) * (3 * np.cos(first) - 4)


@pytest.mark.parametrize(
    ("last", "well"),
    # A heavy atom is held in the structure's rotamer, here a minor one. A hydroxyl is held in its main one.
    [(app.element.carbon, 180), (app.element.hydrogen, 60)],
    ids=["carbon", "hydroxyl"],
)
def test_a_free_torsion_visits_its_rotamers_across_a_barrier_of_twelve_kt(tmp_path, last, well):
    job = coupled_chain_job(tmp_path, 30.0, last, timestep="8 fs", exchange_every=50)
    result = rfepr(job, tmp_path / "run", steps=50_000, **QUIET)
    angles = np.linspace(-np.pi, np.pi, 720, endpoint=False)
    energies = coupling(angles, angles[:, None], 30.0) + 4 * (2 + np.cos(angles) + np.cos(angles[:, None]))

    def free_energy(centre):
        beyond = np.maximum(np.abs((angles - np.radians(centre) + np.pi) % (2 * np.pi) - np.pi) - np.pi / 3, 0)
        return -KT * np.log(np.exp(-(energies + 500 * beyond**2) / KT).sum())

    agrees(result.as_json(), free_energy(50) - free_energy(180))
    assert min(result.details["free_torsions"][0]["changes"].values()) >= 20
    restraint = next(one for one in result.details["restraints"] if one["atoms"] == [4, 5, 6, 7])
    assert abs(np.degrees(restraint["initial"])) == pytest.approx(well, abs=40)


@pytest.mark.parametrize(("given", "well"), [("structure", 180), ("target", 60)])
def test_the_final_copy_is_held_in_its_structures_rotamer_or_else_in_its_main_one(tmp_path, given, well):
    """From 50° to 180° in the first torsion. There the second prefers its wells at ± 60° to the trans one."""
    system, topology, trans, atoms = coupled_chain(30.0)
    bond, start = (trans[4] - trans[3]) / np.linalg.norm(trans[4] - trans[3]), trans.copy()
    start[5:] = trans[4] + Rotation.from_rotvec(np.radians(50 - 180) * bond).apply(trans[5:] - trans[4])
    keys, final = {"dual": "index 5 6", "pilot_steps": 2400, "exchange_every": 20}, trans
    if given == "target":
        keys["target"], final = [{"atoms": atoms, "final": "180 deg"}], None
    job = write_job(tmp_path / "job", system, topology, start, final, dynamics={"timestep": "5 fs"}, rfepr=keys)
    details = rfepr(job, tmp_path / "run", steps=100, **QUIET).details
    restraint = next(one for one in details["restraints"] if one["atoms"] == [4, 5, 6, 7])
    assert abs(np.degrees(restraint["final"])) == pytest.approx(well, abs=40)
    wells = np.degrees(np.abs([details["free_torsions"][0][state] for state in ("initial", "final")]))
    assert wells == pytest.approx([180, well], abs=25)


def test_too_few_changes_of_rotamer_are_flagged(tmp_path):
    result = rfepr(coupled_chain_job(tmp_path, 30.0, pilot_steps=40), tmp_path / "run", steps=200, **QUIET)
    assert any("changed rotamer only 0 times in the final copy" in flag for flag in result.flags)


def test_close_states_meet_half_way_and_one_that_leans_on_its_wall_is_flagged_and_drawn(tmp_path):
    job = chain_job(tmp_path, target=[{"atoms": [3, 4, 5, 6], "final": "100 deg"}])
    result = rfepr(job, tmp_path / "run", steps=6000, **QUIET)
    agrees(result.as_json(), exact(100, 1000, np.radians(40)) - exact(180, 1000, np.radians(40)))
    assert any("the final state leans on its wall" in flag for flag in result.flags)
    assert "walls at ± 40°" in str(result) and (tmp_path / "run" / "states.png").stat().st_size
    final = np.array(result.details["definition"][0]["distribution"]["final"])
    assert final[(180 + 50) // 5 : (180 + 150) // 5].sum() > 0.99


def test_tempering_changes_the_legs_but_not_their_sum(tmp_path):
    result = rfepr(chain_job(tmp_path, tempering="900 K"), tmp_path / "run", steps=8000, **QUIET)
    agrees(result.as_json(), exact(50, 60) - exact(180, 60))
    states = json.loads((tmp_path / "run" / "system" / "ladder.json").read_text())["states"]
    assert [states[k]["cool"] for k in (0, len(states) // 2, -1)] == pytest.approx([1, 1 / 3, 1])


def test_an_interrupted_pilot_run_goes_on_with_its_seed_and_on_more_ranks(tmp_path):
    job, parts = chain_job(tmp_path, pilot_steps=160), tmp_path / "parts"
    for resume in (False, True, True):
        assert not rfepr(
            job, parts, steps=160, wall_time=1e-6, resume=resume, **QUIET | {"seed": None if resume else 1}
        )
        assert "wall-time limit in the pilot run" in json.loads((parts / "status.json").read_text())["message"]
    assert len(list(parts.glob("pilot/*.npz"))) == 3
    (parts / "pilot" / "end-0.npz").write_bytes(b"cut short")
    resumed = rfepr(job, parts, steps=160, resume=True, ranks=2, quiet=True)
    assert resumed == rfepr(job, tmp_path / "whole", steps=160, **QUIET)
    assert not (parts / "pilot").exists()


@pytest.mark.filterwarnings("ignore:.*portable state")
def test_a_run_whose_stored_walls_overlap_resumes_and_is_flagged(tmp_path):
    folder = shutil.copytree(STORED / "ladder-1", tmp_path / "job")
    with open_run(folder / "stored") as run:
        stored = run.table("exchange")["reduced_potential"]
    result = rfepr(folder / "job.toml", folder / "stored", steps=500, resume=True, ranks=1, quiet=True)
    with open_run(folder / "stored") as run:
        now = run.table("exchange")["reduced_potential"]
    # The last stored row is made again from the checkpoint, by today's code.
    assert len(now) == 10 and now[: len(stored)] == pytest.approx(stored, rel=1e-7)
    assert any("states overlap" in flag for flag in result.flags)
    job = folder / "job.toml"
    job.write_text(job.read_text().replace("[rfepr]", "[rfepr]\nkappa = 200"))
    with pytest.raises(InputError, match="the stored ladder was built from it"):
        rfepr(job, folder / "stored", steps=600, resume=True, allow_changes=True, ranks=1, quiet=True)
