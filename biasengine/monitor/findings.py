"""What the terminal, the page, the figure and the stop rules all draw on."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

from numpy.typing import ArrayLike

Level = Literal["fails", "unclear", "note", "passes"]  # a note is advice, and has no say in the conclusion
Style = Literal["main", "dashed", "replica", "dots", "points", "bars"]


@dataclass(frozen=True)
class Verdict:
    level: Level
    text: str


@dataclass(frozen=True)
class Curve:
    name: str
    x: ArrayLike
    y: ArrayLike
    style: Style = "main"
    color: int | None = None  # a place in the palette; None is black
    error: ArrayLike | None = None


@dataclass(frozen=True)
class Plot:
    title: str
    x_label: str
    y_label: str
    curves: list[Curve]
    caption: str = ""
    log_y: bool = False
    from_zero: bool = False
    wide: bool = False
    guide: float | None = None  # the height of a horizontal line
    matrix: ArrayLike | None = None  # shown in place of curves


@dataclass(frozen=True)
class Topic:
    kind: str
    title: str
    numbers: dict[str, Any]
    lines: list[str]  # the numbers, for people
    verdicts: list[Verdict]
    plots: Callable[[], Iterable[Plot]] = field(default=list)  # made only for those who show them


@dataclass(frozen=True)
class Clock:
    """Times in the unit that suits the length of a run."""

    unit: str
    size: float  # in ps

    @classmethod
    def suiting(cls, picoseconds: float) -> Clock:
        return cls("ps", 1.0) if picoseconds < 2e3 else cls("ns", 1e3) if picoseconds < 2e6 else cls("µs", 1e6)

    @property
    def label(self) -> str:
        return f"time ({self.unit})"


def span(picoseconds: float) -> str:
    clock = Clock.suiting(picoseconds)
    return f"{figure(picoseconds / clock.size)} {clock.unit}"


def figure(number: float, digits: int = 3) -> str:
    if not math.isfinite(number):
        return "unknown"
    return f"{number:,.0f}" if 10**digits - 1 <= abs(number) < 1e9 else f"{number:.{digits}g}"


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'s' * (round(count) != 1)}"


def replicas_named(numbers: Iterable[int]) -> str:
    *others, last = map(str, numbers)
    return f"replicas {', '.join(others)} and {last}" if others else f"replica {last}"


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
