"""From hills to free energies, and from a log's table of hills back to text files.

`table` is anything that gives a column for its name, such as `run.table("hills/LABEL")`; `attributes` are that table's.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from biasengine.actions.hills.landscapes import Grid, Interval, packed
from biasengine.arrays import Floats, Ints
from biasengine.errors import warn
from biasengine.formats.grids import Axis
from biasengine.formats.hills import Hills, HillsFormat, Periods, height_factor, plain_width
from biasengine.formats.opes import kernel_lines, kernels_header

_BINS = {1: 200, 2: 100, 3: 40}  # by the number of dimensions


class Columns(Protocol):
    def __getitem__(self, column: str, /) -> np.ndarray: ...


@dataclass(frozen=True)
class Profile:
    """A free energy, in the input's energy unit and with its minimum at 0."""

    axes: list[Axis]  # each has a `name` and `nodes`
    history: Floats  # one estimate for each of the steps asked for, with a dimension for each axis

    @property
    def free_energy(self) -> Floats:
        return self.history[-1]


@dataclass(frozen=True)
class _Family:
    file: str
    periods: Periods
    interval: Interval
    hills: Hills
    steps: Ints


def free_energy_profiles(
    table: Columns, attributes: Mapping[str, Any], steps: Sequence[float] = (math.inf,), joint: bool = False
) -> list[Profile]:
    """The free energy along each variable of a bias, as its hills estimate it at each of the rising `steps`.

    The other variables of a METAD or OPES bias are integrated out; `joint` gives one surface over all of them
    instead, and so does a METAD that knows no temperature. An axis spans its period, its interval or the hills.
    Where OPES has no kernels, the free energy is given as twice its BARRIER.
    """
    facts = json.loads(attributes["bias"])
    if facts.get("from_grid"):
        warn(f"the profiles from {facts['table']} lack the grid that the run began with")
    profiles = []
    for family in (family for family in _families(table, facts) if len(family.hills)):
        axes = _axes(family)
        surfaces = np.array(list(_surfaces(family, axes, facts, steps)))
        if joint or len(axes) == 1 or facts["kt"] is None:
            profiles.append(Profile(axes, _from_zero(surfaces)))
        else:
            lines = (integrated(surfaces, [0, 1 + k], facts["kt"]) for k in range(len(axes)))
            profiles += [Profile([axis], _from_zero(line)) for axis, line in zip(axes, lines, strict=True)]
    return profiles


def hills_files(table: Columns, attributes: Mapping[str, Any]) -> dict[str, str]:
    """The text of the HILLS or KERNELS files that the table stands for, by the names that the input gave them."""
    facts = json.loads(attributes["bias"])
    texts = {}
    for family in _families(table, facts):
        if "opes" in facts:
            top = kernels_header(facts["kind"], facts["opes"], family.periods)
            lines = kernel_lines(family.hills, table["log_weight"])
        else:
            tilted = bool(np.tril(family.hills.width, -1).any())
            form = HillsFormat(facts["biasf"], tilted or facts["adaptive"] != "NONE")
            top, lines = form.header(family.periods, family.interval), form.lines(family.hills)
        texts[family.file] = top + "".join(lines)
    return texts


def integrated(free_energy: Floats, kept: Sequence[int], kt: float) -> Floats:
    """The free energy over the dimensions `kept`, in that order, with the others summed over."""
    moved = np.moveaxis(free_energy, list(kept), list(range(len(kept))))
    return -kt * np.logaddexp.reduce(-moved.reshape(*moved.shape[: len(kept)], -1) / kt, axis=-1)


def _families(table: Columns, facts: Mapping[str, Any]) -> Iterator[_Family]:
    periods = dict(zip(facts["arguments"], facts["periods"], strict=True))
    steps, times, d = table["step"], table["time"], len(facts["families"][0]["names"])
    shape = len(steps), len(periods) // d
    centres, heights = table["centre"].reshape(*shape, d), table["height"].reshape(shape)
    widths = table["width"][:, None] if d > 1 else plain_width(table["sigma"][..., None])
    for family in facts["families"]:
        rows, places = np.nonzero(~np.isnan(heights[:, family["members"]]))
        own = rows, np.array(family["members"])[places]
        hills = Hills(times[rows], centres[own], widths[own], heights[own])
        yield _Family(family["file"], {n: periods[n] for n in family["names"]}, family["interval"], hills, steps[rows])


def _axes(family: _Family) -> list[Axis]:
    hills, bins = family.hills, _BINS.get(len(family.periods), 12)
    ends = zip((hills.centre - hills.sigma).min(axis=0), (hills.centre + hills.sigma).max(axis=0), strict=True)
    axes = []
    for (name, period), (lower, upper) in zip(family.periods.items(), ends, strict=True):
        if family.interval and max(lower, family.interval[0]) < min(upper, family.interval[1]):
            lower, upper = max(lower, family.interval[0]), min(upper, family.interval[1])
        axes.append(Axis(name, period[0], period[1], bins, True) if period else Axis(name, lower, upper, bins))
    return axes


def _surfaces(family: _Family, axes: list[Axis], facts: Mapping[str, Any], steps: Sequence[float]) -> Iterator[Floats]:
    grid, done = Grid(axes, family.interval), 0
    rows = packed(family.hills, facts.get("stretched", True))
    for count in np.searchsorted(family.steps, steps, side="right"):
        grid.add_within(rows[done:count])
        done = max(done, count)
        if "opes" in facts:
            # Kernels estimate a density: the unbiased one or, when exploring, that of the well-tempered ensemble.
            scale = facts["kt"] * (facts["bias_factor"] if facts["kind"] == "OPES_METAD_EXPLORE" else 1.0)
            with np.errstate(divide="ignore"):
                surface = -scale * np.log(grid.values.clip(0.0) / (grid.values.max() or 1.0))
            yield np.minimum(surface, 2.0 * facts["barrier"] or math.inf)
        else:
            yield -height_factor(facts["bias_factor"]) * grid.values


def _from_zero(history: Floats) -> Floats:
    return history - history.min(axis=tuple(range(1, history.ndim)), keepdims=True)
