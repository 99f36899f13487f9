"""The free energy between the C7eq and C7ax basins of alanine dipeptide in vacuum, by PBMETAD, METAD and OPES.

    python validation/metadynamics.py [METHOD ...]

Each method is eight `biasengine run`s of 4 ns, with the seeds 1 to 8; together they take about half an hour of one
core. A state is the molecule with harmonic restraints on φ and ψ, and frames are reweighted to it with the weights in
the run's log. The exit status is 1 if a method's mean misses the reference by more than 1 kJ/mol.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import biasengine

STRUCTURE = Path(__file__).resolve().parents[1] / "inputs/alanine-dipeptide/initial.pdb"
REFERENCE, REFERENCE_ERROR = 7.11, 0.12  # kJ/mol, from 40 ns with OpenMM alone: see ../shared/free-energy
BASINS = np.radians([[-80.0, 60.0], [60.0, -45.0]])
KAPPA = 100.0
KT = 0.0083144626 * 300
STEPS = 2_000_000  # of all walkers together
BLOCKS = 10
SEEDS = range(1, 9)

VARIABLES = "phi: TORSION ATOMS=5,7,9,11\npsi: TORSION ATOMS=7,9,11,17\n"
HILLS = "ARG=phi,psi SIGMA=0.3,0.3 HEIGHT=1.2 PACE=250 BIASFACTOR=8 GRID_MIN=-pi,-pi GRID_MAX=pi,pi"
# The bias, and its number of walkers.
METHODS = {
    "PBMETAD": (f"PBMETAD {HILLS} WALKERS_MPI", 2),
    "METAD": (f"METAD {HILLS}", 1),
    "OPES_METAD": ("OPES_METAD ARG=phi,psi PACE=250 BARRIER=45 BIASFACTOR=8", 1),
}
JOB = """
[system]
structure = '{structure}'
forcefield = ["amber14-all.xml"]

[dynamics]
temperature = "300 K"
timestep = "2 fs"
checkpoint_every = 500_000

[bias]
input = "plumed.dat"

[output]
log_every = 100
trajectory_every = 0
"""


def simulate(bias, walkers, seed, folder):
    (folder / "job.toml").write_text(JOB.format(structure=STRUCTURE))
    (folder / "plumed.dat").write_text(f"{VARIABLES}bias: {bias}\n")
    options = f"--platform Reference --seed {seed} --ranks 1 --replicas {walkers} --steps {STEPS // walkers}"
    command = [sys.executable, "-m", "biasengine", "run", "job.toml", "--out", "run", *options.split()]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)


def free_energy_difference(run):
    """With its jackknife error over blocks of time. The first fifth, in which the bias changes fast, is left out."""
    kept = run.step > run.step[-1] / 5
    angles = np.stack([run["phi"][kept], run["psi"][kept]], axis=-1)
    apart = (angles[..., None, :] - BASINS + np.pi) % (2 * np.pi) - np.pi
    weights = np.exp(run.log_weight[kept, :, None] - KAPPA / 2 * (apart**2).sum(axis=-1) / KT)
    sums = np.array([block.sum(axis=(0, 1)) for block in np.array_split(weights, BLOCKS)])
    initial, final = sums.sum(axis=0)
    without_each = KT * np.log((initial - sums[:, 0]) / (final - sums[:, 1]))
    return KT * np.log(initial / final), np.sqrt(BLOCKS - 1) * without_each.std()


def one_run(method, seed):
    with tempfile.TemporaryDirectory() as scratch:
        simulate(*METHODS[method], seed, Path(scratch))
        with biasengine.open_run(Path(scratch, "run")) as run:
            delta, error = free_energy_difference(run)
    print(f"  {method}, seed {seed}: {delta:5.2f} ± {error:.2f}", flush=True)
    return delta, error


def main():
    print(f"reference   {REFERENCE:5.2f} ± {REFERENCE_ERROR:.2f} kJ/mol", flush=True)
    misses = 0
    for method in sys.argv[1:] or METHODS:
        deltas, errors = np.transpose([one_run(method, seed) for seed in SEEDS])
        scatter = deltas.std(ddof=1)
        print(
            f"{method:<11} {deltas.mean():5.2f} ± {scatter / np.sqrt(len(deltas)):.2f} kJ/mol; the runs scatter by "
            f"{scatter:.2f}, and their own errors are {np.sqrt(np.mean(errors**2)):.2f}",
            flush=True,
        )
        misses += not abs(deltas.mean() - REFERENCE) <= 1.0
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
