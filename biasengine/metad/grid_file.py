"""PLUMED's grid files: a function and its derivatives at the nodes of a regular grid."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from os import PathLike

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.errors import InputError, located
from biasengine.io.fields import Block, bound_text, header, read_blocks

MAX_GRID_NUMBERS = 2**27  # values and derivatives together: 1 GiB


@dataclass(frozen=True)
class Axis:
    name: str
    lower: float
    upper: float
    bins: int
    periodic: bool = False

    @property
    def spacing(self) -> float:
        return (self.upper - self.lower) / self.bins

    @property
    def size(self) -> int:
        """The number of nodes. A periodic axis has none at its upper end."""
        return self.bins + (not self.periodic)

    @property
    def nodes(self) -> Floats:
        return self.lower + self.spacing * np.arange(self.size)

    @property
    def period(self) -> tuple[float, float] | None:
        return (self.lower, self.upper) if self.periodic else None


@dataclass(frozen=True)
class GridNodes:
    """Some nodes of a grid, each once. The others are zero."""

    axes: Sequence[Axis]
    places: Ints  # a row for each node: its index along each axis
    numbers: Floats  # its value and derivatives


def check_grid_size(sizes: Sequence[float], what: str = "a grid of") -> None:
    if math.prod(sizes) * (len(sizes) + 1) > MAX_GRID_NUMBERS:
        shape = " × ".join(f"{size:.0f}" for size in sizes)
        raise InputError(f"{what} {shape} nodes is too large: the limit is 1 GiB. Use fewer bins, or no grid")


def grid_text(axes: Sequence[Axis], data: Floats, field: str, fmt: str = "%14.9f") -> str:
    """`data` has one dimension per axis, and a last one for the value and, if they are there, its derivatives."""
    return _header(axes, field, len(axes) + data.shape[-1]) + "\n".join(rows_by_pass(axes, data, fmt))


def rows_by_pass(axes: Sequence[Axis], data: Floats, fmt: str) -> Iterator[str]:
    """In a file the first axis runs fastest. Each text has the rows of one pass along it."""
    points = np.stack(np.meshgrid(*(axis.nodes for axis in axes), indexing="ij"), axis=-1)
    table = np.concatenate([points, data], axis=-1).transpose(*reversed(range(len(axes))), -1)
    template = (f" {fmt}" * table.shape[-1] + "\n") * axes[0].size
    return (template % tuple(numbers.tolist()) for numbers in table.reshape(-1, axes[0].size * table.shape[-1]))


def sparse_grid_text(nodes: GridNodes, field: str) -> str:
    """The given nodes alone, in the order of `grid_text`."""
    points = [axis.lower + axis.spacing * indices for axis, indices in zip(nodes.axes, nodes.places.T, strict=True)]
    table = np.column_stack([*points, nodes.numbers])[np.lexsort(nodes.places.T)]
    if not len(table):  # a file without rows could not be read back
        table = np.array([[*(axis.lower for axis in nodes.axes), *[0.0] * nodes.numbers.shape[1]]])
    template = " %14.9f" * table.shape[1] + "\n"
    return _header(nodes.axes, field, table.shape[1]) + "".join(template % tuple(row) for row in table.tolist())


def _header(axes: Sequence[Axis], field: str, columns: int) -> str:
    names = [axis.name for axis in axes]
    fields = [*names, field, *(f"der_{name}" for name in names)]
    return header(fields[:columns], axis_constants(axes, [axis.size for axis in axes]))


def axis_constants(axes: Sequence[Axis], counts: Sequence[int]) -> dict[str, object]:
    """For a header. PLUMED's `nbins` counts the nodes in the file of a bias, and the bins in that of a histogram."""
    constants: dict[str, object] = {}
    for axis, count in zip(axes, counts, strict=True):
        facts = (bound_text(axis.lower), bound_text(axis.upper), count, str(axis.periodic).lower())
        keys = (f"{key}_{axis.name}" for key in ("min", "max", "nbins", "periodic"))
        constants.update(zip(keys, facts, strict=True))
    return constants


def read_grid(path: str | PathLike[str], names: Sequence[str], field: str) -> GridNodes:
    """The last grid in a file. Of a node that is listed twice, the later row counts."""
    blocks = [block for block in read_blocks(path) if block.rows]
    if not blocks:
        raise InputError("it holds no grid", path)
    block = blocks[-1]
    derivatives = [f"der_{name}" for name in names]
    points = [block.column(name) for name in names]
    others = [name for name in block.names if name not in (*names, *derivatives)]
    numbers = np.column_stack([block.column(name) for name in (others[0] if len(others) == 1 else field, *derivatives)])
    with located(path, block.line):
        axes = [_axis(block, name) for name in names]
        if not np.isfinite(numbers).all():
            raise InputError("the grid holds a number that is not finite")
        places = np.column_stack([_indices(axis, x) for axis, x in zip(axes, points, strict=True)])
    places, rows = np.unique(places[::-1], axis=0, return_index=True)
    return GridNodes(axes, places, numbers[::-1][rows])


def _axis(block: Block, name: str) -> Axis:
    lower, upper, size = (block.number(f"{key}_{name}") for key in ("min", "max", "nbins"))
    periodic = block.flag(f"periodic_{name}")
    if not (-math.inf < lower < upper < math.inf and 2 <= size < 2**53):
        raise InputError(f"the range or the number of nodes of {name} makes no grid")
    return Axis(name, lower, upper, int(size) - (not periodic), periodic)


def _indices(axis: Axis, x: Floats) -> np.ndarray:
    positions = (x - axis.lower) / axis.spacing
    nearest = np.rint(positions)
    with np.errstate(invalid="ignore"):
        fits = (abs(positions - nearest) < 0.25) & (nearest >= 0) & (nearest < axis.size)
    if not fits.all():
        raise InputError(f"{axis.name} = {x[~fits][0]:g} is not one of the {axis.size} nodes that the header describes")
    return nearest.astype(int)
