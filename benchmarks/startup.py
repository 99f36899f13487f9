"""How long the command takes to start: its help, a small replay, and the first compilation of the demo's kernels."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
REPLAY = (
    "d: DISTANCE ATOMS=1,10\nt: TORSION ATOMS=5,7,9,11\nRESTRAINT ARG=d,t AT=0.3,1 KAPPA=10,10\nPRINT ARG=* FILE=COLVAR"
)


def seconds(*words: object, repeats: int = 5, **environment: str) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        subprocess.run(list(map(str, words)), env=os.environ | environment, check=True, capture_output=True)
        times.append(time.perf_counter() - began)
    return min(times)


def main() -> None:
    Path("plumed.dat").write_text(REPLAY)
    print(f"--help: {seconds('biasengine', '--help'):.2f} s")
    replay = ("biasengine", "driver", "--mf_pdb", ROOT / "inputs/alanine-dipeptide/initial.pdb")
    print(f"a small replay, warm cache: {seconds(*replay):.2f} s")
    demo = (
        "mpiexec",
        "-n",
        2,
        "biasengine",
        "run",
        ROOT / "inputs/diubiquitin-saxs/job.toml",
        "--steps",
        30,
        "--overwrite",
    )
    cold, warm = (seconds(*demo, repeats=1, NUMBA_CACHE_DIR=os.path.abspath("cache")) for _ in range(2))
    print(f"first compilation of the demo's kernels, two ranks at once: {cold - warm:.0f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        main()
