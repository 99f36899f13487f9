"""The `biasengine` command. Only the module of the command in use is imported, so start-up is quick."""

from __future__ import annotations

import atexit
import gc
import importlib
import sys
import warnings
from contextlib import nullcontext

from biasengine import __version__
from biasengine.errors import InputError, RunError, format_warning, nearest
from biasengine.threads import thread_limit

# Each is a module of this package with a `typer.Typer` named `app`.
COMMANDS = {
    "init": "Write a job that runs as it is, from a structure and measured data.",
    "run": "Run a job: biased, multi-replica molecular dynamics.",
    "rfepr": "Compute the free energy between two conformations by R-FEP-R.",
    "driver": "Replay a trajectory through PLUMED input.",
    "check": "Validate and explain a job or PLUMED input; runs nothing.",
    "bench": "Time a job with and without its bias, and say what to change.",
    "status": "Show how far a run is, and whether it is converging.",
    "watch": "Serve a live page about a run on 127.0.0.1.",
    "report": "Write one self-contained HTML file about a run.",
    "export": "Write a run's values, hills or trajectories in other formats.",
    "analyze": "Analyse a run or any trajectories.",
    "sum_hills": "Turn HILLS files into a free-energy surface.",
}


def main() -> None:
    name, *arguments = sys.argv[1:] or ["--help"]
    if name in ("--help", "-h"):
        print("Usage: biasengine COMMAND [--help]\n\nA PLUMED-style biasing engine for OpenMM.\n")
        print("\n".join(f"  {command:<10} {summary}" for command, summary in COMMANDS.items()))
        return
    if name == "--version":
        print(f"biasengine {__version__}")
        return
    warnings.formatwarning = format_warning
    atexit.register(gc.freeze)  # sweeping numba's and SciPy's objects at the exit would take a third of a second
    try:
        if name not in COMMANDS:
            raise InputError(f"there is no command {name!r}.{nearest(name, COMMANDS)}")
        if name == "driver":  # it makes next to no garbage, and a sweep of all objects takes as long as 2,000 frames
            gc.set_threshold(20_000)
        if name in ("run", "rfepr"):  # a scheduler's signal may come while the libraries load
            importlib.import_module("biasengine.replicas.signals").catch_signals_until_exit()
        with nullcontext() if name in ("run", "rfepr", "bench") else thread_limit():  # ranks take their own share
            importlib.import_module(f"biasengine.cli.{name}").app(arguments, prog_name=f"biasengine {name}")
    except (InputError, RunError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
