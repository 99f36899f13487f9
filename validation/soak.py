"""Kills a multi-replica run with SIGKILL again and again, and checks that nothing is lost or doubled.

    python validation/soak.py [--kills 100] [--seed 0]

Runs alternate between one process, processes of our own, and MPI. Every other kill waits until a checkpoint or
a larger log is being written. After each one the log must open with plain h5py and hold each record once; at
the end all outputs must equal those of an unbroken run, bit for bit.
"""

import argparse
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from simulations import assert_same_run, biasengine_cli, command, write_job

from biasengine.storage.checkpoints import has_checkpoint, read_checkpoint

LAUNCHES = [(None, ["--ranks", 1]), (2, []), (None, ["--ranks", 2])]


def processes_of(pid: int) -> list[int]:
    """The process and all its descendants; mpiexec gives each rank a process group of its own."""
    listing = subprocess.run(["ps", "-eo", "pid=,ppid="], capture_output=True, text=True, check=True).stdout
    pairs, found = [tuple(map(int, line.split())) for line in listing.splitlines()], [pid]
    for parent in found:
        found += [child for child, its_parent in pairs if its_parent == parent]
    return found


def kill_once(job: Path, out: Path, number: int, chance: random.Random) -> bool:
    """Returns whether the kill left a half-written file behind."""
    ranks, flags = LAUNCHES[number % len(LAUNCHES)]
    words = command("run", job, "--out", out, "--resume", "--steps", 10**9, *flags, ranks=ranks)
    unfinished = [out / ".checkpoint.npz.new", out / ".log.h5.new"]
    for path in unfinished:
        path.unlink(missing_ok=True)
    began = time.time()
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:

        def wait_until(condition: Callable[[], bool]) -> None:
            while not condition():
                assert process.poll() is None, process.stderr.read().decode()
                time.sleep(0.0005)

        wait_until(lambda: (out / "status.json").exists() and (out / "status.json").stat().st_mtime > began)
        victims = processes_of(process.pid)
        time.sleep(chance.uniform(0, 1.2))
        if number % 2:
            wait_until(lambda: any(path.exists() for path in unfinished))
        for pid in reversed(victims):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
    return any(path.exists() for path in unfinished)


def check_log(out: Path) -> None:
    if (out / "log.h5").exists():
        with h5py.File(out / "log.h5") as log:
            steps = log["records/step"][: log["records/rows"][()]] if "records" in log else np.zeros(0)
        np.testing.assert_array_equal(steps, 20 * np.arange(len(steps)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    chance = random.Random(options.seed)
    with tempfile.TemporaryDirectory() as scratch:
        job, out = write_job(Path(scratch)), Path(scratch) / "killed"
        during_writes = 0
        for number in range(options.kills):
            during_writes += kill_once(job, out, number, chance)
            check_log(out)
        steps = 700 + (read_checkpoint(out).facts["step"] if has_checkpoint(out) else 0)
        biasengine_cli("run", job, "--out", out, "--resume", "--steps", steps)
        biasengine_cli("run", job, "--out", Path(scratch) / "unbroken", "--steps", steps, "--ranks", 1)
        assert_same_run(out, Path(scratch) / "unbroken")
    print(f"{options.kills} kills, {during_writes} in the middle of a write: {steps:,} steps equal the unbroken run")


if __name__ == "__main__":
    main()
