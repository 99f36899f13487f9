"""Where the hydration layer is: one cloud of water for each residue, as a smooth function of its neighbours.

With x the centres of the residues, m their numbers of heavy atoms and w(r) = (1 − r²/reach²)²:

    n = Σ m w                 how buried a residue is
    v = Σ m w (x − x')        which way is out; u = v/√(v² + softness²)

The cloud sits at x + lift u, and its volume is volume m max(0, 1 − n/buried + flatness u²)².
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.jit import inline, kernel

_BLOCK = 8  # residues that follow each other are near each other, so a block of them is passed over at once


class Shape(NamedTuple):
    reach: float  # nm
    buried: float  # heavy atoms
    softness: float  # heavy atoms times nm
    flatness: float
    lift: float  # nm
    volume: float  # Å³ for each heavy atom


@inline
def _block_bounds(x: Floats) -> Floats:
    bounds = np.empty((-(-len(x) // _BLOCK), 2, 3))
    for i in range(len(x)):
        for axis in range(3):
            low, high = (
                (x[i, axis], x[i, axis])
                if i % _BLOCK == 0
                else (bounds[i // _BLOCK, 0, axis], bounds[i // _BLOCK, 1, axis])
            )
            bounds[i // _BLOCK, 0, axis], bounds[i // _BLOCK, 1, axis] = min(low, x[i, axis]), max(high, x[i, axis])
    return bounds


@kernel
def _list_pairs(x: Floats, reach: float, pairs: Ints) -> int:
    """The number of pairs within reach. If `pairs` has room for more than that, it holds them."""
    bounds, count, last = _block_bounds(x), 0, len(pairs) - 1
    for i in range(len(x)):
        for block in range(i // _BLOCK + 1):
            gap = 0.0
            for axis in range(3):
                gap += max(bounds[block, 0, axis] - x[i, axis], x[i, axis] - bounds[block, 1, axis], 0.0) ** 2
            if gap < reach * reach:
                for j in range(block * _BLOCK, min(i, (block + 1) * _BLOCK)):
                    square = (x[i, 0] - x[j, 0]) ** 2 + (x[i, 1] - x[j, 1]) ** 2 + (x[i, 2] - x[j, 2]) ** 2
                    pairs[min(count, last), 0], pairs[min(count, last), 1] = i, j
                    count += square < reach * reach
    return count


@inline
def _listed_pairs(x: Floats, reach: float, room: Ints) -> Ints:
    count, pairs = room[0, 0], room[1:]
    if count >= len(pairs):
        pairs = np.empty((count + 1, 2), dtype=np.int64)
        _list_pairs(x, reach, pairs)
    return pairs[:count]


@inline
def _separation(x: Floats, i: int, j: int, reach: float) -> tuple[tuple[float, float, float], float]:
    """The vector from j to i, and the root of w."""
    d = (x[i, 0] - x[j, 0], x[i, 1] - x[j, 1], x[i, 2] - x[j, 2])
    return d, 1 - (d[0] ** 2 + d[1] ** 2 + d[2] ** 2) / reach**2


@inline
def _exposure(sums: Floats, i: int, shape: Shape) -> tuple[float, float]:
    """What is squared in the volume, and what v is divided by."""
    square = sums[i, 0] ** 2 + sums[i, 1] ** 2 + sums[i, 2] ** 2
    size = square + shape.softness**2
    return 1 - sums[i, 3] / shape.buried + shape.flatness * square / size, math.sqrt(size)


@kernel
def place_clouds(
    x: Floats, sizes: Floats, shape: Shape, sums: Floats, room: Ints, positions: Floats, volumes: Floats
) -> None:
    """Fill the positions and volumes of the clouds that are not empty, and the other volumes with 0.

    `sums` gets v and n. `room` gets the number of pairs of neighbours, and then these pairs if they fit.
    """
    room[0, 0] = count = _list_pairs(x, shape.reach, room[1:])
    pairs = _listed_pairs(x, shape.reach, room)
    for i in range(len(x)):
        sums[i, 0], sums[i, 1], sums[i, 2], sums[i, 3] = 0.0, 0.0, 0.0, sizes[i]
    for pair in range(count):
        i, j = pairs[pair, 0], pairs[pair, 1]
        d, root = _separation(x, i, j, shape.reach)
        from_i, from_j = sizes[i] * root**2, sizes[j] * root**2
        for axis in range(3):
            sums[i, axis] += from_j * d[axis]
            sums[j, axis] -= from_i * d[axis]
        sums[i, 3] += from_j
        sums[j, 3] += from_i
    clouds = 0
    for i in range(len(x)):
        exposure, size = _exposure(sums, i, shape)
        if exposure > 0:
            for axis in range(3):
                positions[clouds, axis] = x[i, axis] + shape.lift * sums[i, axis] / size
            volumes[clouds] = shape.volume * sizes[i] * exposure**2
            clouds += 1
    for i in range(clouds, len(x)):
        volumes[i] = 0.0


@kernel
def pull_clouds(
    x: Floats, sizes: Floats, shape: Shape, sums: Floats, room: Ints, by_cloud: Floats, by_all: Floats, gradient: Floats
) -> None:
    """Fill the gradient by x, from that by each cloud's position and, in the last column, by its volume.

    `by_all` holds the derivative by the volume of the whole layer.
    """
    pairs, by_sums, cloud = _listed_pairs(x, shape.reach, room), np.zeros((len(x), 4)), 0
    for i in range(len(x)):
        gradient[i, 0] = gradient[i, 1] = gradient[i, 2] = 0.0
        exposure, size = _exposure(sums, i, shape)
        if exposure > 0:
            by_exposure, along = 2 * shape.volume * sizes[i] * exposure * (by_cloud[cloud, 3] + by_all[0]), 0.0
            for axis in range(3):
                gradient[i, axis] = by_cloud[cloud, axis]
                by_direction = (
                    shape.lift * by_cloud[cloud, axis] + 2 * shape.flatness * by_exposure * sums[i, axis] / size
                )
                by_sums[i, axis] = by_direction / size
                along += by_direction * sums[i, axis]
            for axis in range(3):
                by_sums[i, axis] -= along * sums[i, axis] / size**3
            by_sums[i, 3] = -by_exposure / shape.buried
            cloud += 1
    for pair in range(len(pairs)):
        i, j = pairs[pair, 0], pairs[pair, 1]
        d, root = _separation(x, i, j, shape.reach)
        by_w = sizes[j] * by_sums[i, 3] + sizes[i] * by_sums[j, 3]
        for axis in range(3):
            by_w += (sizes[j] * by_sums[i, axis] - sizes[i] * by_sums[j, axis]) * d[axis]
        for axis in range(3):
            by_d = sizes[j] * by_sums[i, axis] - sizes[i] * by_sums[j, axis]
            pull = root * (root * by_d - 4 * by_w * d[axis] / shape.reach**2)
            gradient[i, axis] += pull
            gradient[j, axis] -= pull
