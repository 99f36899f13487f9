"""Two ranks against one on the demo job, its messages per step, and many replicas in one process."""

import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import mean, median

import biasengine

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from simulations import ROOT, command, write_job

DEMO_STEPS, ROUNDS = 160, 5


def run(job: Path, out: Path, *flags: object, ranks: int | None = None) -> dict:
    """What the log says of the run, and its milliseconds a step."""
    environment = os.environ | {"OPENMM_CPU_THREADS": "1"}
    words = command("run", job, "--out", out, "--seed", 1, *flags, ranks=ranks)
    subprocess.run(words, env=environment, check=True, stdout=subprocess.DEVNULL)
    status = json.loads((out / "status.json").read_text())
    with biasengine.open_run(out) as log:
        return log.metadata["starts"][-1] | {"ms": 86400 * status["timestep"] / status["ns_per_day"]}


def main(scratch: Path) -> None:
    """The machine's speed drifts, so each run on two ranks is set against the runs on one before and after it."""

    def demo(*flags: object, ranks: int | None = None) -> dict:
        job = ROOT / "inputs/diubiquitin-saxs/job.toml"
        return run(job, scratch / "demo", "--steps", DEMO_STEPS, "--overwrite", *flags, ranks=ranks)

    alone, ratios = [demo("--ranks", 1)["ms"]], defaultdict(list)
    for _ in range(ROUNDS):
        together = {"own processes": demo("--ranks", 2), "MPI": demo(ranks=2)}
        alone.append(demo("--ranks", 1)["ms"])
        for name, two in together.items():
            ratios[name].append(mean(alone[-2:]) / two["ms"])
            print(
                f"demo: {alone[-2]:.0f} and {alone[-1]:.0f} ms a step on one rank, {two['ms']:.0f} ms on two ({name}): "
                f"{ratios[name][-1]:.2f}×, {two['messages'] / DEMO_STEPS:.2f} messages a step, "
                f"{two['seconds']['communication'] / sum(two['seconds'].values()):.1%} of the time waiting",
                flush=True,
            )
    print("medians:", ", ".join(f"{median(found):.2f}× ({name})" for name, found in ratios.items()))
    job = write_job(scratch / "dipeptide")
    for replicas in (4, 64):
        found = run(job, scratch / f"r{replicas}", "--replicas", replicas, "--ranks", 1, "--steps", 64_000 // replicas)
        print(
            f"dipeptide, {replicas} replicas in one process: {1e3 * found['ms'] / replicas:.0f} µs a step and replica"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
