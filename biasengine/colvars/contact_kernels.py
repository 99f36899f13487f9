"""Sums of a switching function over pairs of atoms.

For all pairs between groups, the atoms of one cell meet those within its reach, in lanes. A first pass writes
their squared distances to a tile, and leaves out the lanes that are all beyond the cutoff. A second turns the tile into
values and pulls, and a third adds up the gradients.
"""

from __future__ import annotations

import math

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.colvars.cell_kernels import (
    COUNT,
    FAR,
    GRADIENT,
    PLACE,
    ROW,
    TABLE_ROWS,
    WEIGHT,
    WRAPS,
    column_of,
    gather_near,
    sort_atoms,
)
from biasengine.colvars.switch_tile_kernel import PULL, SQUARE, VALUE, switch_tile
from biasengine.colvars.switching_kernels import CUTOFF, switch_one
from biasengine.core.geometry import Vector, dot, mix, row_of
from biasengine.core.lanes import WIDTH, Lanes, aligned_table, all_of, filled, load, rounded, store, sum_of, where
from biasengine.core.periodic import INFO, INVERSE, TRICLINIC, separation
from biasengine.jit import brief_kernel, inline, kernel, unsigned

TILE = 768  # pairs; it is full once it has this many, and so stays in the first-level cache
_STEPS = 6  # the rows of a lattice: the cell's vectors, their inverse, and from here the steps to nearer images


@kernel
def _lattice(cell: Floats, grid: Ints, cutoff: float) -> Floats:
    """What `_apart` needs to find nearest images. It is empty if no atom is within the cutoff of an image."""
    if not grid[WRAPS, 0] | grid[WRAPS, 1] | grid[WRAPS, 2]:
        return cell[:0]
    lattice, count, narrow = np.empty((_STEPS + 13, 3)), _STEPS, False
    for i in range(3):
        lattice[i, 0], lattice[i, 1], lattice[i, 2] = row_of(cell, i)
        lattice[3 + i, 0], lattice[3 + i, 1], lattice[3 + i, 2] = column_of(cell, INVERSE, i)
        narrow |= 4.0 * cutoff**2 * dot(row_of(lattice, 3 + i), row_of(lattice, 3 + i)) >= 1.0
    # The cell is reduced, so after rounding, the nearest image is at most one step away along each of its vectors.
    a, b, c = row_of(cell, 0), row_of(cell, 1), row_of(cell, 2)
    for n in range(13 if narrow and cell[INFO, 0] == TRICLINIC else 0):
        step = mix(1.0, mix(n // 9 - 1.0, a, n // 3 % 3 - 1.0, b), n % 3 - 1.0, c)
        if abs(dot(a, step)) + abs(dot(b, step)) + abs(dot(c, step)) > dot(step, step) * (1.0 + 1e-12):
            lattice[count, 0], lattice[count, 1], lattice[count, 2] = step
            count += 1
    return lattice[:count]


@inline
def _apart(own: Vector, near: Floats, j: int, lattice: Floats, wraps: bool) -> tuple[Lanes, Lanes, Lanes]:
    """The vectors from `own` to the atoms from column j on. Those beyond the cutoff may be longer than need be."""
    d = load(near, 0, j) - own[0], load(near, 1, j) - own[1], load(near, 2, j) - own[2]
    if not wraps:
        return d
    turns = (
        rounded(dot(d, row_of(lattice, 3))),
        rounded(dot(d, row_of(lattice, 4))),
        rounded(dot(d, row_of(lattice, 5))),
    )
    d = (
        d[0] - dot(turns, column_of(lattice, 0, 0)),
        d[1] - dot(turns, column_of(lattice, 0, 1)),
        d[2] - dot(turns, column_of(lattice, 0, 2)),
    )
    best, best_gain = d, filled(0.0)
    for n in range(_STEPS, len(lattice)):
        step = row_of(lattice, n)
        sign = where(dot(d, step) > 0.0, 1.0, -1.0)
        gain = sign * dot(d, step) - 0.5 * dot(step, step)
        better = gain > best_gain
        best = (
            where(better, d[0] - sign * step[0], best[0]),
            where(better, d[1] - sign * step[1], best[1]),
            where(better, d[2] - sign * step[2], best[2]),
        )
        best_gain = where(better, gain, best_gain)
    return best


# The squared distances of some atoms, in lanes; the first column of `near` for each; and where each atom's end.
Tile = tuple[Floats, Ints, Ints]


@inline
def _new_tile(n: int) -> Tile:
    return aligned_table(2, TILE + n + WIDTH), np.empty((TILE + n) // WIDTH + 2, np.int64), np.zeros(n + 1, np.int64)


@inline
def _measure_one(
    atoms: Floats,
    i: int,
    near: Floats,
    start: int,
    count: int,
    lattice: Floats,
    limit: float,
    tile: Tile,
    used: int,
    plain: bool,
) -> int:
    own, row, wraps = column_of(atoms, 0, unsigned(i)), atoms[ROW, unsigned(i)], not plain and len(lattice) > 0
    for lanes in range(unsigned(start) // unsigned(WIDTH), unsigned(count + WIDTH - 1) // unsigned(WIDTH)):
        j: int = WIDTH * np.int64(lanes)  # type: ignore[assignment]
        d = _apart(own, near, j, lattice, wraps)
        square = dot(d, d)
        if not plain:  # no atom pairs with itself, and within one group a pair counts once
            square = where((load(near, ROW, j) == row) | (load(near, PLACE, j) < i), FAR * FAR, square)
        store(tile[0], SQUARE, WIDTH * used, square)
        tile[1][unsigned(used)] = j
        used += not all_of(square > limit)
    return used


@brief_kernel
def _measure(
    atoms: Floats,
    first: int,
    end: int,
    near: Floats,
    count: int,
    lattice: Floats,
    overlap: bool,
    limit: float,
    tile: Tile,
) -> int:
    """Fill the tile for the atoms from `first` on, and return how many it took."""
    used, taken = 0, 0
    # In a single cell of a single group, the atoms before the own one need not be looked at.
    triangle = count == end and near[PLACE, 0] == 0.0
    while first + taken < end and WIDTH * used < TILE:
        i = first + taken
        if overlap or len(lattice):
            used = _measure_one(atoms, i, near, i if triangle else 0, count, lattice, limit, tile, used, False)
        else:
            used = _measure_one(atoms, i, near, 0, count, lattice, limit, tile, used, True)
        taken += 1
        tile[2][taken] = used
    return taken


@brief_kernel
def _weigh(atoms: Floats, first: int, taken: int, near: Floats, tile: Tile) -> float:
    """Multiply the pulls by both atoms' weights, and return the sum of the values with the same factors."""
    table, columns, ends = tile
    total = filled(0.0)
    for i in range(taken):
        for k in range(ends[i], ends[i + 1]):
            weights = atoms[WEIGHT, first + i] * load(near, WEIGHT, columns[k])
            total += weights * load(table, VALUE, WIDTH * k)
            store(table, PULL, WIDTH * k, weights * load(table, PULL, WIDTH * k))
    return sum_of(total)


@inline
def _pull_all(atoms: Floats, first: int, taken: int, near: Floats, lattice: Floats, tile: Tile, wraps: bool) -> None:
    table, columns, ends = tile
    for i in range(unsigned(first), unsigned(first + taken)):
        start, end = ends[unsigned(i - first)], ends[unsigned(i - first + 1)]
        if start == end:
            continue
        own, x, y, z = column_of(atoms, 0, i), filled(0.0), filled(0.0), filled(0.0)
        for k in range(start, end):
            j, pull = columns[unsigned(k)], load(table, PULL, WIDTH * k)
            u, v, w = _apart(own, near, j, lattice, wraps)
            x, y, z = x + pull * u, y + pull * v, z + pull * w
            store(near, 3, j, load(near, 3, j) + pull * u)
            store(near, 4, j, load(near, 4, j) + pull * v)
            store(near, 5, j, load(near, 5, j) + pull * w)
        atoms[3, i] -= sum_of(x)
        atoms[4, i] -= sum_of(y)
        atoms[5, i] -= sum_of(z)


@brief_kernel
def _pull(atoms: Floats, first: int, taken: int, near: Floats, lattice: Floats, tile: Tile) -> None:
    if len(lattice):
        _pull_all(atoms, first, taken, near, lattice, tile, True)
    else:
        _pull_all(atoms, first, taken, near, lattice, tile, False)


@kernel
def all_pairs(
    positions: Floats,
    cell: Floats,
    rows: Ints,
    n_first: int,
    overlap: bool,
    periodic: bool,
    weights: Floats,
    switch: Floats,
    tape: Ints,
    work: Floats,
    gradient: Floats,
) -> float:
    """The sum over pairs between rows[:n_first] and the rest, or within `rows` if there is no rest.

    `overlap` says that an atom may meet itself. A pair counts times both its `weights`, unless they are empty.
    `gradient` is filled, unless it is empty.
    """
    n, cutoff, grid, total = len(rows), switch[CUTOFF], np.empty((3, 3), np.int64), 0.0
    atoms, order, starts = sort_atoms(positions, cell, rows, n_first, periodic, cutoff, grid)
    for i in range(len(order) if len(weights) else 0):
        atoms[WEIGHT, i] = weights[order[i]]
    near, tile, lattice = aligned_table(TABLE_ROWS, n), _new_tile(n), _lattice(cell, grid, cutoff)
    n_cells = grid[COUNT, 0] * grid[COUNT, 1] * grid[COUNT, 2]
    for home in range(n_cells):
        first, end = starts[home], starts[home + 1]
        if first == end:
            continue
        count = gather_near(atoms, starts, grid, home, n_cells * (n_first < n), FAR if len(lattice) else cutoff, near)
        while first < end and count:
            taken = _measure(atoms, first, end, near, count, lattice, overlap, cutoff * cutoff, tile)
            plain = switch_tile(tile[0], WIDTH * tile[2][taken], switch, tape, work)
            total += _weigh(atoms, first, taken, near, tile) if len(weights) else plain
            if len(gradient):
                _pull(atoms, first, taken, near, lattice, tile)
            first += taken
        for j in range(unsigned(count)):
            place = unsigned(near[PLACE, j])
            for x in range(GRADIENT, GRADIENT + 3):
                atoms[x, place] += near[x, j]
    for i in range(unsigned(len(gradient) if len(order) < n else 0)):
        gradient[i, 0], gradient[i, 1], gradient[i, 2] = 0.0, 0.0, 0.0
    for i in range(unsigned(len(order) if len(gradient) else 0)):
        index = unsigned(order[i])
        gradient[index, 0], gradient[index, 1], gradient[index, 2] = column_of(atoms, GRADIENT, i)
    return total


@kernel
def pairs_within(
    positions: Floats, cell: Floats, rows: Ints, n_first: int, overlap: bool, periodic: bool, cutoff: float
) -> np.ndarray:
    """Those pairs of `all_pairs` that are at most `cutoff` apart, as indices in `rows` with the lower one first."""
    n, grid, found, pairs = len(rows), np.empty((3, 3), np.int64), 0, np.empty((1024, 2), np.int32)
    atoms, order, starts = sort_atoms(positions, cell, rows, n_first, periodic, cutoff, grid)
    near, tile, lattice = aligned_table(TABLE_ROWS, n), _new_tile(n), _lattice(cell, grid, cutoff)
    table, columns, ends = tile
    n_cells = grid[COUNT, 0] * grid[COUNT, 1] * grid[COUNT, 2]
    for home in range(n_cells):
        first, end = starts[home], starts[home + 1]
        if first == end:
            continue
        count = gather_near(atoms, starts, grid, home, n_cells * (n_first < n), FAR if len(lattice) else cutoff, near)
        while first < end and count:
            taken = _measure(atoms, first, end, near, count, lattice, overlap, cutoff * cutoff, tile)
            if found + WIDTH * ends[taken] > len(pairs):
                earlier, pairs = pairs, np.empty((2 * (found + WIDTH * ends[taken]), 2), np.int32)
                for k in range(found):
                    pairs[k, 0], pairs[k, 1] = earlier[k, 0], earlier[k, 1]
            for i in range(taken):
                own = order[first + i]
                for k in range(WIDTH * ends[i], WIDTH * ends[i + 1]):
                    other = order[int(near[PLACE, columns[k // WIDTH] + k % WIDTH])]
                    pairs[found, 0], pairs[found, 1] = min(own, other), max(own, other)
                    found += table[SQUARE, k] <= cutoff * cutoff
            first += taken
    return pairs[:found]


@kernel
def squared_distances(positions: Floats, cell: Floats, rows: Ints, pairs: np.ndarray, periodic: bool) -> Floats:
    """Of pairs of indices in `rows`."""
    squares = np.empty(len(pairs))
    for t in range(len(pairs)):
        d = separation(positions, rows[pairs[t, 0]], rows[pairs[t, 1]], cell, periodic)
        squares[t] = dot(d, d)
    return squares


@kernel
def pair_sum(
    positions: Floats,
    cell: Floats,
    rows: Ints,
    pairs: np.ndarray,
    periodic: bool,
    weights: Floats,
    switch: Floats,
    tape: Ints,
    work: Floats,
    gradient: Floats,
) -> float:
    """The sum over pairs of indices in `rows`, each times its weight. The rest is as in `all_pairs`."""
    table, vectors, total = aligned_table(2, TILE), np.empty((TILE, 3)), 0.0
    for i in range(len(gradient)):
        gradient[i, 0], gradient[i, 1], gradient[i, 2] = 0.0, 0.0, 0.0
    for start in range(0, len(pairs), TILE):
        own = pairs[start : start + TILE]
        for k in range(unsigned(len(own))):
            first, second = unsigned(rows[unsigned(own[k, 0])]), unsigned(rows[unsigned(own[k, 1])])
            d = separation(positions, first, second, cell, periodic)
            (vectors[k, 0], vectors[k, 1], vectors[k, 2]), table[SQUARE, k] = d, dot(d, d)
        plain = switch_tile(table, len(own), switch, tape, work)
        total += 0.0 if len(weights) else plain
        for k in range(len(own) if len(weights) else 0):
            total += weights[start + k] * table[VALUE, k]
        for k in range(len(own) if len(weights) else 0):
            table[PULL, k] *= weights[start + k]
        for k in range(unsigned(len(own) if len(gradient) else 0)):
            first, second, pull = unsigned(own[k, 0]), unsigned(own[k, 1]), table[PULL, k]
            for x in range(3):
                gradient[first, x] -= pull * vectors[k, x]
                gradient[second, x] += pull * vectors[k, x]
    return total


@kernel
def listed_pairs(
    positions: Floats,
    cell: Floats,
    rows: Ints,
    periodic: bool,
    switches: Floats,
    tape: Ints,
    work: Floats,
    values: Floats,
    derivatives: Floats,
) -> None:
    """The value of each pair rows[t] under switches[t], and its derivatives by both atoms."""
    for t in range(len(rows)):
        vector = separation(positions, rows[t, 0], rows[t, 1], cell, periodic)
        r = math.sqrt(vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2)
        values[t], pull = switch_one(r, switches[t], tape, work)
        for x in range(3):
            derivatives[t, 0, x], derivatives[t, 1, x] = -pull * vector[x], pull * vector[x]
