"""How far each bead model's SAXS curve is from the all-atom curve and from PLUMED's, on diubiquitin.

    python validation/saxs_beads.py

Needs ../shared. The comparison with PLUMED needs `plumed` on the PATH.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

DATA = Path(__file__).resolve().parents[2] / "shared/data/diubiquitin"
Q = np.arange(1, 16) * 0.02
LIMITS = (0.1, 0.2, 0.3)
ATOMS = "MOLINFO STRUCTURE=atoms-and-beads.pdb\n"
ONEBEAD = f"{ATOMS}s: SAXS ATOMS=1-2461 ONEBEAD TEMPLATE=diubiquitin.pdb"
# Name: the input up to its q values, and the structure to replay.
MODELS = {
    "ATOMISTIC": (f"{ATOMS}s: SAXS ATOMS=1-2461 ATOMISTIC", "diubiquitin.pdb"),
    "AUTOBEADS": (f"{ATOMS}s: SAXS ATOMS=1-2461 AUTOBEADS", "diubiquitin.pdb"),
    "MARTINI on CENTER beads": (f"{ATOMS}INCLUDE FILE=beads.dat\ns: SAXS ATOMS=martini MARTINI", "diubiquitin.pdb"),
    "MARTINI by bead names": (f"{ATOMS}s: SAXS ATOMS=2462-2787 MARTINI", "atoms-and-beads.pdb"),
    "ONEBEAD": (ONEBEAD, "diubiquitin.pdb"),
    "ONEBEAD, correction 0.04": (f"{ONEBEAD} SOLVATION_CORRECTION=0.04", "diubiquitin.pdb"),
    "ONEBEAD, correction 0.08": (f"{ONEBEAD} SOLVATION_CORRECTION=0.08", "diubiquitin.pdb"),
}


def curve(program, model, work):
    text, structure = MODELS[model]
    q_values = " ".join(f"QVALUE{k}={q:.2f}" for k, q in enumerate(Q, 1))
    (work / "plumed.dat").write_text(f"{text} NOPBC {q_values}\nPRINT ARG=s.* FILE=COLVAR FMT=%.9g\n")
    atoms = [line for line in (work / structure).read_text().splitlines() if line.startswith("ATOM")]
    rows = ["X " + " ".join(str(float(line[k : k + 8]) / 10) for k in (30, 38, 46)) for line in atoms]
    (work / "frame.xyz").write_text("\n".join([str(len(rows)), "20 20 20", *rows, ""]))
    (work / "COLVAR").unlink(missing_ok=True)
    command = [*program, "driver", "--plumed", "plumed.dat", "--ixyz", "frame.xyz"]
    subprocess.run(command, cwd=work, check=True, stdout=subprocess.DEVNULL)
    return np.loadtxt(work / "COLVAR")[1:]


def deviations(intensities, reference):
    if intensities is None or reference is None:
        return "-"
    return " / ".join(f"{100 * np.abs(intensities / reference - 1)[limit + 1e-9 > Q].max():.2g}" for limit in LIMITS)


def main():
    print(f"Largest deviation in % for q up to {' / '.join(map(str, LIMITS))} per Å")
    print(f"{'':28}{'from all atoms':28}{'PLUMED from all atoms':28}from PLUMED")
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(shutil.copytree(DATA, Path(scratch) / "data", copy_function=shutil.copyfile))
        work.chmod(0o700)
        curves = {model: curve([sys.executable, "-m", "biasengine"], model, work) for model in MODELS}
        for model, ours in curves.items():
            has_peer = shutil.which("plumed") and model != "AUTOBEADS"
            peer = curve(["plumed", "--no-mpi"], model, work) if has_peer else None
            exact = None if "correction" in model else curves["ATOMISTIC"]
            print(f"{model:28}{deviations(ours, exact):28}{deviations(peer, exact):28}{deviations(ours, peer)}")


if __name__ == "__main__":
    main()
