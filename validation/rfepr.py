"""The long checks of `biasengine rfepr`, whose figures are in docs/rfepr.md. They take about four hours of one core.

    python validation/rfepr.py [CHECK ...] [--out DIR] [--ranks N]

Runs that are already in DIR are resumed. The exit status is 1 if a check fails.
"""

import argparse
import re
import shutil
import sys
import time
from pathlib import Path

import mdtraj
import numpy as np
import openmm
import rfepr_references as references
from openmm import unit
from scipy import stats
from scipy.spatial.transform import Rotation

from biasengine.alchemy import rfepr, write_job
from biasengine.io.log_reader import open_run

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from alchemy.chains import KT, TILT, chain

ROOT = Path(__file__).resolve().parents[1]
INPUTS, SHARED = ROOT / "inputs", ROOT.parent / "shared" / "free-energy"
FAULTS = SHARED.parent / "faults" / "rfepr"
KNOWN = {"alanine-dipeptide": 7.11, "beta-turn": -5.86}  # kJ/mol, ± 0.12, from reweighted metadynamics
ISOLEUCINE = 4.2, 4.6  # for φ < 0 and for any φ, ± 0.1 and ± 0.15, from plain MD with flattened torsions, reweighted
ISOLEUCINE_TRANS = 2.97, 0.24  # with its error, likewise, for φ < 0
SHORT = 20_000  # steps


def run(name, job, seed=1, **options):
    began = time.process_time()
    result = rfepr(job, ARGUMENTS.out / name, seed=seed, resume=True, quiet=True, ranks=ARGUMENTS.ranks, **options)
    print(f"\n{name} ({time.process_time() - began:.0f} s of CPU on the first rank)\n{result}", flush=True)
    return result


def variant(name, source, *replacements):
    """A copy of a job under inputs/, edited by pairs of a pattern and its replacement."""
    folder = shutil.copytree(INPUTS / source, ARGUMENTS.out / f"{name}-job", dirs_exist_ok=True)
    text = (folder / "job.toml").read_text(encoding="utf-8")
    for pattern, replacement in replacements:
        text = re.sub(pattern, replacement, text)
    (folder / "job.toml").write_text(text, encoding="utf-8")
    return folder / "job.toml"


def verdict(passed, text):
    print(f"{'PASS' if passed else 'FAIL'}: {text}", flush=True)
    return passed


def is_zero(what, value, *errors):
    error = np.linalg.norm(errors)
    return verdict(abs(value) <= 2 * error, f"{what} = {value:.2f} ± {error:.2f} kJ/mol")


def known():
    for name, answer in KNOWN.items():
        result = run(name, SHARED / name / "job.toml")
        passed = abs(result.delta_g - answer) <= 1 and result.error <= 0.5 and not result.flags
        yield verdict(passed, f"{name}: {result.delta_g:.2f} ± {result.error:.2f} against {answer} kJ/mol")


def symmetry():
    centres = r"initial = (.*deg.)\nfinal = (.*deg.)"
    same = variant("same", "turn", ("final.pdb", "initial.pdb"), (centres, r"initial = \1\nfinal = \1"))
    other = {"initial": "final.pdb", "final": "initial.pdb"}
    files = (r"(initial|final)\.pdb", lambda match: other[match[1]])
    back = variant("back", "turn", files, (centres, r"initial = \2\nfinal = \1"))
    result = run("same", same, steps=2 * SHORT)
    yield is_zero("A → A", result.delta_g, result.error)
    there, back = run("there", INPUTS / "turn" / "job.toml", steps=2 * SHORT), run("back", back, 2, steps=2 * SHORT)
    yield is_zero("(A → B) + (B → A)", there.delta_g + back.delta_g, there.error, back.error)


def seeds():
    results = [run(f"seed-{seed}", INPUTS / "turn" / "job.toml", seed, steps=SHORT) for seed in range(11, 16)]
    values, errors = np.array([(result.delta_g, result.error) for result in results]).T
    mean = np.average(values, weights=errors**-2)
    score = np.sum(((values - mean) / errors) ** 2)
    text = f"mean {mean:.2f}, scatter {values.std(ddof=1):.2f}, reported error {errors.mean():.2f}, χ²(4) = {score:.1f}"
    yield verdict(0.025 < stats.chi2.cdf(score, 4) < 0.975, text)


def umbrella():
    job = INPUTS / "alanine-dipeptide" / "water.toml"
    alchemical, physical = run("helix", job, steps=24_000), run("helix-umbrella", job, method="umbrella", steps=16_000)
    yield is_zero("R-FEP-R − umbrella", alchemical.delta_g - physical.delta_g, alchemical.error, physical.error)


def isoleucine():
    """The default stop gives a true error bar, although χ2 is free and the backbone must follow."""
    job = FAULTS / "minor-rotamer-restraint" / "job.toml"
    results = [run(f"isoleucine-{seed}", job, seed) for seed in range(1, 7)]
    values, errors = np.array([(result.delta_g, result.error) for result in results]).T
    shares = [share_of_positive_phi(ARGUMENTS.out / f"isoleucine-{seed}") for seed in range(1, 7)]
    print("share of the initial state with φ > 0:", np.round(shares, 3))
    answer = ISOLEUCINE[int(np.mean(shares) > 0.085)]  # half of what it has at equilibrium
    miss, error = np.sqrt(np.mean((values - answer) ** 2)), np.sqrt(np.mean(errors**2))
    yield verdict(abs(values.mean() - answer) <= 0.35, f"mean {values.mean():.2f} against {answer} kJ/mol")
    yield verdict(errors.max() <= 0.35, f"largest error {errors.max():.2f}")
    yield verdict(miss <= 1.5 * error, f"RMS miss {miss:.2f}, or {miss / error:.2f} times the reported error")


def default_stop():
    """The same with χ2 held trans in both states."""
    result = run("default-stop", FAULTS / "default-stop-too-early" / "job.toml", 5)
    yield is_zero(
        f"{result.delta_g:.2f} − {ISOLEUCINE_TRANS[0]}",
        result.delta_g - ISOLEUCINE_TRANS[0],
        result.error,
        ISOLEUCINE_TRANS[1],
    )


def share_of_positive_phi(folder):
    """In the first quarter of the ladder, where the initial copy is the real one."""
    with open_run(folder) as log:
        states = log.table("frames")["state"].T
    paths = [folder / f"trajectory.{replica}.xtc" for replica in range(len(states))]
    phi = np.array([mdtraj.compute_phi(mdtraj.load(path, top=folder / "topology.pdb"))[1][:, 0] for path in paths])
    return np.mean(((phi > 0) & (phi < np.radians(130)))[states < len(states) / 4])


def against_metadynamics(name, target_error, most_error, steps=None, chi2=None, **keys):
    """χ1 of one residue, by R-FEP-R and by OpenMM alone, in one System and between the same walls.

    With `chi2`, in degrees, that torsion is between walls too, the same in both states.
    """
    case, folder = references.CASES[name], ARGUMENTS.out / f"{name}-reference"
    system, topology, positions, number = references.prepared(name, folder)
    label, targets = name, [{"torsion": f"chi1-{number}", "final": f"{case.final} deg"}]
    if chi2 is not None:
        label, atoms = f"{name}-{chi2}", references.atoms_of(topology, number, ("CA", "CB", *case.chain))
        positions = with_last_atom_at(np.array(positions.value_in_unit(unit.nanometer)), atoms, np.radians(chi2))
        targets.append({"atoms": [atom + 1 for atom in atoms], "final": f"{chi2} deg"})
    job = ARGUMENTS.out / f"{label}-job" / "job.toml"
    if not job.exists():
        keys |= {"target": targets} | ({"target_error": target_error} if target_error else {})
        dynamics = {"timestep": "4 fs"} if references.is_large(name) else {}
        write_job(job.parent, system, topology, positions, dynamics=dynamics, rfepr=keys)
    result = run(label, job, steps=steps)
    walls = [[(chi[end], chi["half_width"]) for chi in result.details["definition"]] for end in ("initial", "final")]
    value, error = references.free_energy(name, folder, walls)
    both = f"{result.delta_g:.2f} ± {result.error:.2f} by R-FEP-R and {value:.2f} ± {error:.2f} by metadynamics"
    yield verdict(np.hypot(result.error, error) <= most_error, f"{label}: {both}")
    yield is_zero("their difference", result.delta_g - value, result.error, error)


def with_last_atom_at(positions, torsion, angle):
    _, tail, head, last = positions[torsion]
    turn = angle - references.torsion_angles(positions, np.array([torsion]))[0]
    rotation = Rotation.from_rotvec(turn * (head - tail) / np.linalg.norm(head - tail))
    positions[torsion[3]] = head + rotation.apply(last - head)
    return positions


def water():
    """The hydroxyl is trans in both states. It turns so slowly in water that a free one takes five times as long."""
    yield from against_metadynamics("water", 0.42, 0.6, chi2=180, pilot_steps=4000, exchange_every=50)


def free_hydroxyl():
    yield from against_metadynamics("water", None, 1.2, 60_000, pilot_steps=2000, exchange_every=50)


def trp_cage():
    """Of a fixed length: the initial state has no other rotamer of χ2, which would make the default stop late."""
    yield from against_metadynamics("trp-cage", None, 1.0, 50_000, pilot_steps=4000, exchange_every=50)


def threonine():
    yield from against_metadynamics("threonine", 0.3, 0.5)


def leucine():
    yield from against_metadynamics("leucine", 0.3, 0.5)


def tempering():
    """A model chain in which a torsion outside the dual set must cross a barrier of 12 kT to follow the change."""
    system, topology, positions, atoms = chain(7, 4)

    def extra(slow, defining):
        return 15 * (1 + np.cos(3 * slow)), 3 * (1 + np.cos(slow)) * np.cos(defining)

    grid, barrier, coupling = np.arange(24) * np.pi / 12, openmm.PeriodicTorsionForce(), openmm.CMAPTorsionForce()
    barrier.addTorsion(0, 1, 2, 3, 3, 0.0, 15.0)
    coupling.addTorsion(coupling.addMap(24, extra(grid, grid[:, None])[1].ravel()), 0, 1, 2, 3, 3, 4, 5, 6)
    system.addForce(barrier)
    system.addForce(coupling)
    slow = np.linspace(-np.pi, np.pi, 720, endpoint=False)
    defining = slow[:, None]
    energies = sum(extra(slow, defining)) + TILT * (np.cos(slow) + np.cos(defining))
    wells = (30 * np.angle(np.exp(1j * (defining - np.radians(centre)))) ** 2 for centre in (180, 50))
    initial, final = (-KT * np.log(np.exp(-(energies + well) / KT).sum()) for well in wells)
    keys = {"basin": [{"atoms": atoms, "initial": "180 deg", "final": "50 deg", "kappa": 60}], "dual": "index 5 6"}
    for name, more in (("untempered", {}), ("tempered", {"tempering": "1500 K"})):
        tables = {"dynamics": {"timestep": "8 fs"}, "rfepr": {**keys, **more, "pilot_steps": 1600}}
        result = run(
            name, write_job(ARGUMENTS.out / f"{name}-job", system, topology, positions, **tables), steps=40_000
        )
        print(f"{name}: {result.delta_g:.2f} ± {result.error:.2f} against {final - initial:.2f} kJ/mol")
    yield is_zero("tempered − exact", result.delta_g - final + initial, result.error)


def ubiquitin():
    """Far too short for a free energy: it shows only that every leg is stable."""
    brief = (
        ("pilot_steps = .*", "pilot_steps = 200\nexchange_every = 100"),
        (r"\[dynamics\]", r"[replicas]\ncount = 12\n\n\g<0>"),
    )
    result = run("ubiquitin", variant("ubiquitin", "ubiquitin-turn", *brief), steps=500)
    with open_run(ARGUMENTS.out / "ubiquitin") as log:
        energies = log.table("records")["potential_energy"]
    change = np.abs(energies[-1] / energies[0] - 1).max()
    atoms = len(result.details["dual_set"])
    text = f"{atoms} dual atoms, {len(result.legs)} legs; no state's energy changed by more than {change:.1%}"
    yield verdict(atoms == 15 and len(result.legs) == 5 and change < 0.05, text)


if __name__ == "__main__":
    side_chains = isoleucine, default_stop, threonine, leucine, water, free_hydroxyl, trp_cage
    functions = known, symmetry, seeds, umbrella, *side_chains, tempering, ubiquitin
    checks = {check.__name__.replace("_", "-"): check for check in functions}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("checks", nargs="*", choices=[[], *checks], metavar="CHECK", help=", ".join(checks))
    parser.add_argument("--out", type=Path, default=Path("rfepr-validation"))
    parser.add_argument("--ranks", type=int)
    ARGUMENTS = parser.parse_args()
    outcomes = [passed for name in ARGUMENTS.checks or checks for passed in checks[name]()]
    sys.exit(not all(outcomes))
