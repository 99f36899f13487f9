"""A bias as a function of its variables: a list of hills, or a grid that holds their sum."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.core.history import Stateful
from biasengine.core.kernel_chain import KernelCall, Place
from biasengine.errors import InputError
from biasengine.metad import deposit_kernels
from biasengine.metad import hill_kernels as kernels
from biasengine.metad.grid_file import Axis, GridNodes, check_grid_size, grid_text
from biasengine.metad.hill_kernels import COUNT, FIRST, HIGH, LOW, ORIGIN, PERIOD, SPACING, START, STOP
from biasengine.metad.hills_file import Hills

Interval = tuple[float, float] | None


def packed(hills: Hills, stretched: bool = True) -> Floats:
    """Hills as the kernels take them. A stretched Gaussian is shifted and scaled to end at 0 without a step."""
    n, d = hills.centre.shape
    rows = np.zeros((n, kernels.CENTRE + 2 * d + d * d))
    centres, widths, heights = map(np.ascontiguousarray, (hills.centre, hills.width, hills.height))
    deposit_kernels.pack(centres, widths, heights, math.exp(-kernels.CUTOFF) if stretched else 0.0, rows)
    return rows


class BiasFunction(Stateful):
    """`data`, `layout` and `rule` are as `metad.hill_kernels` describes them."""

    state_fields: ClassVar[tuple[str, ...]] = ("data", "layout")
    data: Floats
    rule: int

    def __init__(self, periods: Sequence[float], interval: Interval) -> None:
        self.layout = np.zeros((len(periods), kernels.LAYOUT_COLUMNS))
        self._work = np.zeros((len(periods), kernels.WORK_COLUMNS))
        self.layout[:, PERIOD] = periods
        self.layout[:, LOW], self.layout[:, HIGH] = interval or (-math.inf, math.inf)

    def add(self, hills: Floats) -> None:
        """Add `packed` hills."""
        raise NotImplementedError

    def evaluation(self, values: Floats, inputs: Ints, gradient: Floats, into: Place | None = None) -> KernelCall:
        """Of the bias at values[inputs]. Its derivatives go to `gradient`."""
        stored = self.data, self.layout, self.rule
        return KernelCall(kernels.bias_using, self._work, values, inputs, *stored, gradient, into=into)

    def evaluate(self, values: Floats, inputs: Ints, gradient: Floats) -> float:
        call = self.evaluation(values, inputs, gradient)
        return call.kernel(*call.arguments)

    def at(self, point: Sequence[float] | Floats) -> float:
        return self.evaluate(np.array(point, dtype=float), np.arange(len(point)), np.empty(len(point)))


class HillList(BiasFunction):
    """The exact sum, at a cost that grows with the number of hills."""

    rule = kernels.SUM

    def __init__(self, periods: Sequence[float], interval: Interval = None) -> None:
        super().__init__(periods, interval)
        self.data = packed(Hills.none(len(periods)))

    def add(self, hills: Floats) -> None:
        count = int(self.layout[0, COUNT])
        if count + len(hills) > len(self.data):
            self.data = np.pad(self.data, ((0, count // 2 + len(hills)), (0, 0)))
        self.data[count : count + len(hills)] = hills
        self.layout[0, COUNT] += len(hills)


class Grid(BiasFunction):
    """Values and derivatives at regular nodes.

    `axes` is the grid's range: the one it was made with, grown to hold the centre of every hill. The hills' tails are
    stored beyond it too, so no part of a hill is lost.

    In one dimension the function between two nodes is the cubic with their values and derivatives. In more, each
    corner of a cell contributes its value v times, for each axis, the cubic that starts at 1 with slope (∂v/∂x)/v
    and dies out at the opposite side. Without `spline` it has the value and derivatives of the node below.
    """

    def __init__(self, axes: Sequence[Axis], interval: Interval) -> None:
        super().__init__([axis.upper - axis.lower if axis.periodic else 0.0 for axis in axes], interval)
        self._first_axes = list(axes)
        for row, axis in zip(self.layout, axes, strict=True):
            row[[ORIGIN, SPACING, COUNT, STOP]] = axis.lower, axis.spacing, axis.size, axis.size - 1
        self._needed = np.zeros((len(axes), 4))

    @property
    def axes(self) -> list[Axis]:
        return self._axes_between(self.layout[:, START], self.layout[:, STOP])

    @property
    def values(self) -> Floats:
        """Those of the stored nodes that lie on `axes`."""
        raise NotImplementedError

    @property
    def size(self) -> float:
        """The number of nodes on `axes`. Those that are not among `values` are 0."""
        return float((self.layout[:, STOP] - self.layout[:, START] + 1).prod())

    def highest(self) -> float:
        values = self.values
        return float(values.max(initial=0.0 if values.size < self.size else -math.inf))

    def outside(self, point: Floats) -> str:
        """Words about a variable that is beyond the grid's range; empty if none is."""
        for axis, x in zip(self.axes, point, strict=True):
            if not axis.periodic and (x < axis.lower or x > axis.upper):
                return f"{axis.name} = {x:g} is outside the grid, which spans {axis.lower:g} to {axis.upper:g}"
        return ""

    def holds(self, hills: Floats) -> bool:
        """Whether it has room for these `packed` hills as it is."""
        raise NotImplementedError

    def add_within(self, hills: Floats) -> None:
        """Add `packed` hills without growing."""
        raise NotImplementedError

    def text(self, field: str) -> str:
        """As a grid file, with the values in the column `field`."""
        raise NotImplementedError

    def fill(self, nodes: GridNodes) -> None:
        """Take over the nodes of a grid that is like this one, or has grown from one like it."""
        raise NotImplementedError

    def _axes_between(self, first: Floats, last: Floats) -> list[Axis]:
        return [
            axis
            if (i, j) == (0, axis.size - 1)
            else replace(
                axis, lower=axis.lower + i * axis.spacing, upper=axis.lower + j * axis.spacing, bins=int(j - i)
            )
            for axis, i, j in zip(self._first_axes, first.tolist(), last.tolist(), strict=True)
        ]

    def _take_range(self, axes: Sequence[Axis]) -> None:
        for row, own, other in zip(self.layout, self._first_axes, axes, strict=True):
            ends = (np.array([other.lower, other.upper]) - own.lower) / own.spacing
            start, stop = np.rint(ends)
            aligned = np.allclose(ends, (start, stop), rtol=0, atol=1e-2) and stop - start == other.bins
            covers = (start, stop) == (0, own.bins) if own.periodic else start <= 0 and stop >= own.bins
            if not (aligned and covers and own.periodic == other.periodic):
                found, wanted = (
                    f"{axis.bins}{' periodic' * axis.periodic} bins from {axis.lower:g} to {axis.upper:g}"
                    for axis in (other, own)
                )
                raise InputError(f"{own.name} has {found} here, but {wanted} in the input")
            row[[FIRST, COUNT, START, STOP]] = start, other.size, start, start + other.size - 1


class BiasGrid(Grid):
    """A grid that stores every node of its range and of a margin. Beyond those the function stays level."""

    def __init__(self, axes: Sequence[Axis], interval: Interval = None, spline: bool = True) -> None:
        check_grid_size([axis.size for axis in axes])
        super().__init__(axes, interval)
        self.rule = kernels.SPLINE if spline else kernels.NODE_BELOW
        self.data = np.zeros((math.prod(axis.size for axis in axes), len(axes) + 1))

    @property
    def stored_nodes(self) -> Floats:
        """A view with a dimension for each axis, and a last one for the value and its derivatives."""
        return self.data.reshape(*self.layout[:, COUNT].astype(int), -1)

    @property
    def nodes(self) -> Floats:
        """The part of `stored_nodes` that lies on `axes`."""
        spans = (slice(int(row[START] - row[FIRST]), int(row[STOP] - row[FIRST]) + 1) for row in self.layout.tolist())
        return self.stored_nodes[tuple(spans)]

    @property
    def values(self) -> Floats:
        return self.nodes[..., 0]

    def holds(self, hills: Floats) -> bool:
        return not deposit_kernels.room_needed(self.layout, hills, self._needed)

    def add(self, hills: Floats) -> None:
        if not self.holds(hills):
            self._grow(*self._needed.T)
        self.add_within(hills)

    def add_within(self, hills: Floats) -> None:
        deposit_kernels.add_to_grid(self.data, self.layout, hills)

    def _grow(self, start: Floats, stop: Floats, first: Floats, last: Floats) -> None:
        counts = self.layout[:, COUNT]
        lacking = np.column_stack([self.layout[:, FIRST] - first, last + 1 - self.layout[:, FIRST] - counts])
        # Somewhat more than is needed, so that a drifting variable does not have the grid copied for every hill.
        padding = np.where(lacking > 0, lacking + counts[:, None] // 16, 0)
        check_grid_size((counts + padding.sum(axis=1)).tolist())
        if padding.any():
            nodes = np.pad(self.stored_nodes, [*padding.astype(int).tolist(), (0, 0)], mode="edge")
            for i, (before, _) in enumerate(padding.astype(int)):
                slopes = np.moveaxis(nodes[..., 1 + i], i, 0)
                slopes[:before] = slopes[before + int(counts[i]) :] = 0.0
            self.data = nodes.reshape(-1, nodes.shape[-1])
        self.layout[:, FIRST] -= padding[:, 0]
        self.layout[:, COUNT] += padding.sum(axis=1)
        self.layout[:, START], self.layout[:, STOP] = start, stop

    def text(self, field: str) -> str:
        return grid_text(self.axes, self.nodes, field)

    def fill(self, nodes: GridNodes) -> None:
        check_grid_size([axis.size for axis in nodes.axes])
        self._take_range(nodes.axes)
        self.data = np.zeros((math.prod(axis.size for axis in nodes.axes), len(nodes.axes) + 1))
        self.stored_nodes[tuple(nodes.places.T)] = nodes.numbers
