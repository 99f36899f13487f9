"""Periodic images in any cell, and moving coordinates in and out of a frame.

A cell is one (10, 3) array, so that it costs a kernel one argument: the reduced lattice vectors,
their inverse, the box as given, and a row of (shape, squared safe radius, unused).
"""

from __future__ import annotations

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.jit import brief_kernel, inline, kernel, unsigned

INVERSE, BOX, INFO = 3, 6, 9
OPEN, RECTANGULAR, TRICLINIC = 0.0, 1.0, 2.0


def new_cell() -> Floats:
    """A cell without periodicity."""
    return np.zeros((10, 3))


def set_cell(cell: Floats, box: Floats | None) -> None:
    """Fill `cell` from box vectors in rows; no box, or one without volume, means no periodicity."""
    if box is None:
        cell.fill(0.0)
    else:
        fill_cell(cell, box)


@inline
def _dot(cell: Floats, i: int, j: int) -> float:
    return cell[i, 0] * cell[j, 0] + cell[i, 1] * cell[j, 1] + cell[i, 2] * cell[j, 2]


@inline
def _shorten(cell: Floats, i: int, j: int, k: int) -> bool:
    """Subtract from lattice vector i a combination of the other two, if that makes it shorter."""
    near_j, near_k = np.rint(_dot(cell, i, j) / _dot(cell, j, j)), np.rint(_dot(cell, i, k) / _dot(cell, k, k))
    for a, b in ((near_j, 0.0), (0.0, near_k), (1.0, 1.0), (1.0, -1.0), (-1.0, 1.0), (-1.0, -1.0)):
        length2 = 0.0
        for x in range(3):
            length2 += (cell[i, x] - a * cell[j, x] - b * cell[k, x]) ** 2
        if length2 < _dot(cell, i, i) * (1.0 - 1e-12):
            for x in range(3):
                cell[i, x] -= a * cell[j, x] + b * cell[k, x]
            return True
    return False


@inline
def _cofactor(cell: Floats, i: int, x: int) -> float:
    j, k, y, z = (i + 1) % 3, (i + 2) % 3, (x + 1) % 3, (x + 2) % 3
    return cell[j, y] * cell[k, z] - cell[j, z] * cell[k, y]


@inline
def _volume(cell: Floats) -> float:
    return cell[0, 0] * _cofactor(cell, 0, 0) + cell[0, 1] * _cofactor(cell, 0, 1) + cell[0, 2] * _cofactor(cell, 0, 2)


@kernel
def fill_cell(cell: Floats, box: Floats) -> None:
    skew = 0.0
    for i in range(3):
        for x in range(3):
            cell[i, x] = cell[BOX + i, x] = box[i, x]
            skew += abs(box[i, x]) if i != x else 0.0
    if not abs(_volume(cell)) > 1e-30:
        cell[INFO, 0] = OPEN
        return
    # In a Minkowski-reduced basis, steps to the 26 neighbouring cells lead to the nearest image.
    shortened = skew > 0.0
    while shortened:
        shortened = False
        for i in range(3):
            shortened |= _shorten(cell, i, (i + 1) % 3, (i + 2) % 3)
    volume = _volume(cell)
    for i in range(3):
        for x in range(3):
            cell[INVERSE + x, i] = _cofactor(cell, i, x) / volume
    cell[INFO, 0] = TRICLINIC if skew > 0.0 else RECTANGULAR
    cell[INFO, 1] = 0.25 * min(_dot(cell, 0, 0), _dot(cell, 1, 1), _dot(cell, 2, 2))


@kernel
def _nearest_triclinic(x: float, y: float, z: float, cell: Floats) -> tuple[float, float, float]:
    a = np.rint(x * cell[3, 0] + y * cell[4, 0] + z * cell[5, 0])
    b = np.rint(x * cell[3, 1] + y * cell[4, 1] + z * cell[5, 1])
    c = np.rint(x * cell[3, 2] + y * cell[4, 2] + z * cell[5, 2])
    x -= a * cell[0, 0] + b * cell[1, 0] + c * cell[2, 0]
    y -= a * cell[0, 1] + b * cell[1, 1] + c * cell[2, 1]
    z -= a * cell[0, 2] + b * cell[1, 2] + c * cell[2, 2]
    best = x * x + y * y + z * z
    moved = True
    while moved and best > cell[INFO, 1]:
        moved = False
        for neighbour in range(27):
            i, j, k = neighbour // 9 - 1, neighbour // 3 % 3 - 1, neighbour % 3 - 1
            u = x + i * cell[0, 0] + j * cell[1, 0] + k * cell[2, 0]
            v = y + i * cell[0, 1] + j * cell[1, 1] + k * cell[2, 1]
            w = z + i * cell[0, 2] + j * cell[1, 2] + k * cell[2, 2]
            if u * u + v * v + w * w < best * (1.0 - 1e-12):
                x, y, z, best, moved = u, v, w, u * u + v * v + w * w, True
    return x, y, z


@inline
def nearest_image(x: float, y: float, z: float, cell: Floats) -> tuple[float, float, float]:
    """The shortest vector that differs from (x, y, z) by a lattice vector."""
    if cell[INFO, 0] == OPEN or x * x + y * y + z * z < cell[INFO, 1]:
        return x, y, z
    if cell[INFO, 0] == TRICLINIC:
        return _nearest_triclinic(x, y, z, cell)
    return (
        x - cell[0, 0] * np.rint(x * cell[3, 0]),
        y - cell[1, 1] * np.rint(y * cell[4, 1]),
        z - cell[2, 2] * np.rint(z * cell[5, 2]),
    )


@inline
def separation(positions: Floats, start: int, end: int, cell: Floats, periodic: bool) -> tuple[float, float, float]:
    """The vector from row `start` to row `end`."""
    x = positions[end, 0] - positions[start, 0]
    y = positions[end, 1] - positions[start, 1]
    z = positions[end, 2] - positions[start, 2]
    return nearest_image(x, y, z, cell) if periodic else (x, y, z)


@inline
def wrapped(difference: float, period: float) -> float:
    """A difference of two values of a variable, taken the short way round if `period` is not 0."""
    return difference - period * np.floor(difference / period + 0.5) if period else difference


@inline
def _move_next_to(positions: Floats, row: int, x: float, y: float, z: float, cell: Floats) -> None:
    u, v, w = positions[row, 0] - x, positions[row, 1] - y, positions[row, 2] - z
    # An atom that is in place is left alone, to the last bit.
    if u * u + v * v + w * w >= cell[INFO, 1]:
        p, q, r = nearest_image(u, v, w, cell)
        positions[row, 0] += p - u
        positions[row, 1] += q - v
        positions[row, 2] += r - w


@kernel
def join(positions: Floats, cell: Floats, rows: Ints, anchors: Ints) -> None:
    """Move each of `rows`, in order, to the image nearest its anchor row."""
    if cell[INFO, 0] != OPEN:
        for i in range(len(rows)):
            anchor = anchors[i]
            _move_next_to(positions, rows[i], positions[anchor, 0], positions[anchor, 1], positions[anchor, 2], cell)


@kernel
def follow(positions: Floats, cell: Floats, previous: Floats) -> None:
    """Move each position to the image nearest the same row of `previous`."""
    if cell[INFO, 0] != OPEN:
        for i in range(len(positions)):
            _move_next_to(positions, i, previous[i, 0], previous[i, 1], previous[i, 2], cell)


@brief_kernel
def keep_following(positions: Floats, cell: Floats, previous: Floats) -> None:
    """As `follow`, and then `previous` takes the positions."""
    for i in range(unsigned(len(positions))):
        if cell[INFO, 0] != OPEN:
            _move_next_to(positions, i, previous[i, 0], previous[i, 1], previous[i, 2], cell)
        previous[i, 0], previous[i, 1], previous[i, 2] = positions[i, 0], positions[i, 1], positions[i, 2]


@kernel
def gather_whole(positions: Floats, cell: Floats, rows: Ints, periodic: bool, out: Floats) -> None:
    """Copy `rows` into `out`; if `periodic`, each goes to the image nearest the one before it."""
    for i in range(len(rows)):
        for x in range(3):
            out[i, x] = positions[rows[i], x]
        if i and periodic and cell[INFO, 0] != OPEN:
            _move_next_to(out, i, out[i - 1, 0], out[i - 1, 1], out[i - 1, 2], cell)


@kernel
def copy_rows(target: Floats, target_rows: Ints, source: Floats, source_rows: Ints, scale: float) -> float:
    """Copy scaled rows. Returns their sum, which is finite only if all of them are."""
    total = 0.0
    for i in range(len(target_rows)):
        to, origin = np.uint64(target_rows[i]), np.uint64(source_rows[i])
        x, y, z = scale * source[origin, 0], scale * source[origin, 1], scale * source[origin, 2]
        target[to, 0], target[to, 1], target[to, 2] = x, y, z
        total += x + y + z
    return total
