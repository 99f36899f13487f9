"""Two ranks against one on the demo job, its messages per step, and many replicas in one process."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import biasengine

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from simulations import ROOT, command, write_job

DEMO_STEPS = 160


def run(job: Path, out: Path, *flags: object, ranks: int | None = None) -> dict:
    """What the log says of the run, and its milliseconds a step."""
    environment = os.environ | {"OPENMM_CPU_THREADS": "1"}
    words = command("run", job, "--out", out, "--seed", 1, *flags, ranks=ranks)
    subprocess.run(words, env=environment, check=True, stdout=subprocess.DEVNULL)
    status = json.loads((out / "status.json").read_text())
    with biasengine.open_run(out) as log:
        return log.metadata["starts"][-1] | {"ms": 86400 * status["timestep"] / status["ns_per_day"]}


def main(scratch: Path) -> None:
    demo = (ROOT / "inputs/diubiquitin-saxs/job.toml", "--steps", DEMO_STEPS)
    one = run(demo[0], scratch / "one", *demo[1:], "--ranks", 1)
    for name, flags, ranks in (("own processes", ("--ranks", 2), None), ("MPI", (), 2)):
        two = run(demo[0], scratch / name, *demo[1:], *flags, ranks=ranks)
        print(
            f"demo: {one['ms']:.0f} ms a step on one rank, {two['ms']:.0f} ms on two ({name}): "
            f"{one['ms'] / two['ms']:.2f}×, {two['messages'] / DEMO_STEPS:.2f} messages a step, "
            f"{two['seconds']['communication'] / sum(two['seconds'].values()):.1%} of the time waiting"
        )
    job = write_job(scratch / "dipeptide")
    for replicas in (4, 64):
        found = run(job, scratch / f"r{replicas}", "--replicas", replicas, "--ranks", 1, "--steps", 64_000 // replicas)
        print(
            f"dipeptide, {replicas} replicas in one process: {1e3 * found['ms'] / replicas:.0f} µs a step and replica"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
