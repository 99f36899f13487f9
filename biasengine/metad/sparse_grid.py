"""A grid that is too large to store whole."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.core.kernel_chain import KernelCall, Place
from biasengine.metad import deposit_kernels
from biasengine.metad import hill_kernels as kernels
from biasengine.metad.bias_functions import Grid
from biasengine.metad.grid_file import Axis, GridNodes, check_grid_size, sparse_grid_text
from biasengine.metad.hill_kernels import CENTRE, COUNT, FIRST, ORIGIN, PERIOD, SPACING, START, STOP
from biasengine.metad.sparse_kernels import add_nodes, sparse_bias_at


class SparseGrid(Grid):
    """It has the numbers of a `BiasGrid`, but stores only the nodes that a hill has reached. The others are 0.

    Row k of `data` is the node whose indices, counted from the origin of `layout`, are in row k of `places`.
    """

    state_fields: ClassVar = (*Grid.state_fields, "places")
    added_fields: ClassVar = ("places",)
    rule = -1  # none that the kernels for dense arrays know

    def __init__(self, axes: Sequence[Axis], spline: bool = True) -> None:
        super().__init__(axes, None)
        self._interpolation = kernels.SPLINE if spline else kernels.NODE_BELOW
        self._store(np.zeros((0, len(axes)), np.int64), np.zeros((0, len(axes) + 1)))

    def evaluation(self, values: Floats, inputs: Ints, gradient: Floats, into: Place | None = None) -> KernelCall:
        stored = self._table, self._places, self._data
        return KernelCall(
            sparse_bias_at, values, inputs, *stored, self.layout, self._interpolation, gradient, into=into
        )

    @property
    def values(self) -> Floats:
        return self.data[self._within_range(), 0]

    def holds(self, hills: Floats) -> bool:
        deposit_kernels.room_needed(self.layout, hills, self._needed)
        return np.array_equal(self._needed[:, :2], self.layout[:, [START, STOP]])

    def add(self, hills: Floats) -> None:
        if not self.holds(hills):
            self.layout[:, [START, STOP]] = self._needed[:, :2]
        self.add_within(hills)

    def add_within(self, hills: Floats) -> None:
        for hill in hills:
            box = self._box_around(hill)
            check_grid_size(box[:, COUNT].tolist(), "a hill that covers")
            nodes = np.zeros((int(box[:, COUNT].prod()), len(box) + 1))
            deposit_kernels.add_to_grid(nodes, box, hill[None])
            self._add_nodes(*self._reached(nodes, box))

    def text(self, field: str) -> str:
        within, start = self._within_range(), self.layout[:, START].astype(np.int64)
        return sparse_grid_text(GridNodes(self.axes, self.places[within] - start, self.data[within]), field)

    def fill(self, nodes: GridNodes) -> None:
        self._take_range(nodes.axes)
        self._store(nodes.places + self.layout[:, START].astype(np.int64), nodes.numbers)

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        super().restore(state)
        # Without `places`, it was stored as a dense grid.
        self._store(*((self.places, self.data) if "places" in state else self._reached(self.data, self.layout)))

    def _within_range(self) -> np.ndarray:
        within = (self.places >= self.layout[:, START]) & (self.places <= self.layout[:, STOP])
        return np.asarray(within.all(axis=1))

    def _box_around(self, hill: Floats) -> Floats:
        """The layout of a dense grid that just holds the hill."""
        box, d = self.layout.copy(), len(self.layout)
        centre, reach = hill[CENTRE : CENTRE + d] - box[:, ORIGIN], hill[CENTRE + d : CENTRE + 2 * d]
        first = np.floor((centre - reach) / box[:, SPACING])
        count = np.ceil((centre + reach) / box[:, SPACING]) - first + 1
        cut = (box[:, PERIOD] == 0) | (count < box[:, COUNT])  # the other axes stay periodic
        box[cut, PERIOD], box[cut, FIRST], box[cut, COUNT] = 0.0, first[cut], count[cut]
        return box

    def _reached(self, nodes: Floats, layout: Floats) -> tuple[Ints, Floats]:
        """The places and numbers of those nodes of a dense grid that are not 0."""
        rows = np.flatnonzero(nodes.any(axis=1))
        places = np.column_stack(np.unravel_index(rows, layout[:, COUNT].astype(int))) + layout[:, FIRST].astype(int)
        periodic = self.layout[:, PERIOD] > 0
        places[:, periodic] %= self.layout[periodic, COUNT].astype(int)
        return places, nodes[rows]

    def _store(self, places: Ints, nodes: Floats, spare: int = 0) -> None:
        """Hold these nodes alone, with room for `spare` more."""
        room = len(places) + spare + 1
        self._table = np.full(1 << (2 * room).bit_length(), -1)
        self._places, self._data = np.zeros((room, places.shape[1]), np.int64), np.zeros((room, nodes.shape[1]))
        self.places = self._places[:0]
        self._add_nodes(places, nodes)

    def _add_nodes(self, places: Ints, nodes: Floats) -> None:
        if len(self.places) + len(places) > len(self._places):
            self._store(self.places, self.data, len(self.places) // 2 + len(places))
        new = np.ascontiguousarray(places), np.ascontiguousarray(nodes)
        count = add_nodes(self._table, self._places, self._data, len(self.places), *new)
        self.places, self.data = self._places[:count], self._data[:count]
