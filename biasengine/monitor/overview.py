"""Everything that can be said about a run at one moment."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from biasengine.monitor.excerpts import Excerpt
from biasengine.monitor.findings import Clock, Plot, Topic, Verdict, counted, figure, span
from biasengine.monitor.topics import exchange, fit, metadynamics, sampling
from biasengine.runs.progress import duration
from biasengine.storage import layout
from biasengine.storage.reader import open_run
from biasengine.storage.status import SILENCE, read_status

OVERVIEW_VERSION = 1
_SUBJECTS = (fit, exchange, metadynamics, sampling)
_LEVELS = ("fails", "unclear", "note", "passes")
_CONCLUSIONS = {
    "not converged": "Not converged: do not use averages from this run yet.",
    "undecided": "Nothing here shows yet that this run has converged.",
    "converged": "Converged by every check here. No check can see a basin that no replica has found.",
}
_TOO_SHORT = "Too short to judge: do not take this run as converged."
_FEWEST_POINTS = 3


@dataclass(frozen=True)
class Overview:
    folder: Path
    status: dict[str, Any]
    topics: list[Topic]
    plots: list[list[Plot]]  # of each topic, if they were asked for

    @property
    def verdicts(self) -> list[tuple[str, Verdict]]:
        """With the titles of their topics, the gravest first."""
        found = [(topic.title, verdict) for topic in self.topics for verdict in topic.verdicts]
        return sorted(found, key=lambda pair: _LEVELS.index(pair[1].level))

    @property
    def convergence(self) -> str:
        levels = {verdict.level for _, verdict in self.verdicts} - {"note"}
        return "not converged" if "fails" in levels else "converged" if levels == {"passes"} else "undecided"

    @property
    def conclusion(self) -> str:
        early = any(verdict.level == "unclear" for t in self.topics if t.kind != "error" for verdict in t.verdicts)
        return _TOO_SHORT if early and self.convergence == "undecided" else _CONCLUSIONS[self.convergence]

    @property
    def progress(self) -> str:
        status = self.status
        total = f" of {status['steps']:,}" if status["steps"] else ""
        parts = [
            f"step {status['step']:,}{total} ({span(status['step'] * status['timestep'])})",
            counted(status["replicas"], "replica"),
        ]
        if status["state"] == "running":
            parts += [f"{figure(status['ns_per_day'])} ns/day"] if status.get("ns_per_day") else []
            parts += [f"{duration(status['seconds_left'])} left"] if status.get("seconds_left") else []
        return ", ".join(parts)

    @property
    def message(self) -> str:
        """Why the run ended, or what holds it up."""
        message, silence = self.status["message"], time.time() - self.status["updated"]
        if self.status["state"] == "running" and not message and silence > SILENCE:
            return f"the job is alive, but has made no progress for {duration(silence)}: it may be stuck"
        return str(message)

    def as_dict(self) -> dict[str, Any]:
        return self.status | {
            "version": OVERVIEW_VERSION,
            "message": self.message,
            "convergence": self.convergence,
            "verdicts": [{"topic": title, **vars(verdict)} for title, verdict in self.verdicts],
            "topics": [{"kind": topic.kind, "title": topic.title, **topic.numbers} for topic in self.topics],
        }


def read_overview(folder: Path, with_plots: bool = False) -> Overview:
    try:
        return _read(folder, with_plots)
    except OSError:  # over NFS, a log that the run has just replaced goes stale
        return _read(folder, with_plots)


def _read(folder: Path, with_plots: bool) -> Overview:
    status = read_status(folder)
    if not (folder / layout.LOG).exists():
        return Overview(folder, status, [], [])
    with open_run(folder) as run, np.errstate(all="ignore"):
        excerpt = Excerpt(run)
        topics = list(read_topics(excerpt))
        plots = [[p for p in topic.plots() if _shows_something(p, excerpt.clock)] for topic in topics if with_plots]
        return Overview(folder, status, topics, plots)


def _shows_something(plot: Plot, clock: Clock) -> bool:
    """A run that has only just begun is spared a page of empty axes."""
    return plot.x_label != clock.label or any(np.isfinite(curve.y).sum() >= _FEWEST_POINTS for curve in plot.curves)


def read_topics(excerpt: Excerpt) -> Iterator[Topic]:
    """A subject that cannot be worked out says so, and leaves the others to be seen."""
    for subject in _SUBJECTS:
        try:
            yield from subject.topics(excerpt)
        except (ValueError, ArithmeticError, LookupError) as error:
            verdict = Verdict("unclear", f"This could not be worked out: {type(error).__name__}: {error}")
            yield Topic("error", subject.__name__.rpartition(".")[2].capitalize(), {}, [], [verdict])
