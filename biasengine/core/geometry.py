"""Distances, angles, torsions and centres, many in one call.

The first three fill values[slots[t]] and derivatives[t] for each row t of `rows`.
"""

from __future__ import annotations

import math

from biasengine.arrays import Floats, Ints
from biasengine.core.periodic import nearest_image, separation
from biasengine.jit import brief_kernel, inline

Pair = tuple[float, float]
Vector = tuple[float, float, float]


@inline
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def mix(s: float, a: Vector, t: float, b: Vector) -> Vector:
    return s * a[0] + t * b[0], s * a[1] + t * b[1], s * a[2] + t * b[2]


@inline
def row_of(array: Floats, i: int) -> Vector:
    return array[i, 0], array[i, 1], array[i, 2]


@inline
def add_to_row(array: Floats, i: int, factor: float, v: Vector) -> None:
    array[i, 0], array[i, 1], array[i, 2] = mix(1.0, row_of(array, i), factor, v)


@inline
def _store_pair(derivatives: Floats, t: int, k: int, by_vector: Vector) -> None:
    """Store the derivative by the vector from atom k to atom k + 1."""
    for x in range(3):
        derivatives[t, k, x], derivatives[t, k + 1, x] = -by_vector[x], by_vector[x]


@brief_kernel
def distances(
    positions: Floats, cell: Floats, rows: Ints, periodic: Ints, slots: Ints, values: Floats, derivatives: Floats
) -> None:
    for t in range(len(rows)):
        d = separation(positions, rows[t, 0], rows[t, 1], cell, periodic[t] != 0)
        values[slots[t]] = length = math.sqrt(dot(d, d))
        _store_pair(derivatives, t, 0, mix(1.0 / length if length > 0.0 else 0.0, d, 0.0, d))


@brief_kernel
def angles(
    positions: Floats, cell: Floats, rows: Ints, periodic: Ints, slots: Ints, values: Floats, derivatives: Floats
) -> None:
    """The angle between two vectors, each given by its start and end."""
    for t in range(len(rows)):
        a = separation(positions, rows[t, 0], rows[t, 1], cell, periodic[t] != 0)
        b = separation(positions, rows[t, 2], rows[t, 3], cell, periodic[t] != 0)
        normal = cross(a, b)
        sine, cosine = math.sqrt(dot(normal, normal)), dot(a, b)
        values[slots[t]] = math.atan2(sine, cosine)
        # A straight angle has no gradient; the force there is taken as zero.
        by_sine = 1.0 / sine if sine > 1e-12 * abs(cosine) else 0.0
        _store_pair(derivatives, t, 0, mix(by_sine * cosine / dot(a, a) if by_sine else 0.0, a, -by_sine, b))
        _store_pair(derivatives, t, 2, mix(by_sine * cosine / dot(b, b) if by_sine else 0.0, b, -by_sine, a))


@inline
def _torsion(positions: Floats, cell: Floats, rows: Ints, t: int, periodic: bool, derivatives: Floats) -> Pair:
    """Returns the sine and the cosine, both times one factor, and stores the angle's derivatives."""
    a = separation(positions, rows[t, 0], rows[t, 1], cell, periodic)
    axis = separation(positions, rows[t, 2], rows[t, 3], cell, periodic)
    b = separation(positions, rows[t, 4], rows[t, 5], cell, periodic)
    m, n, length = cross(a, axis), cross(axis, b), math.sqrt(dot(axis, axis))
    if dot(m, m) > 0.0 and dot(n, n) > 0.0:
        by_a, by_b = mix(length / dot(m, m), m, 0.0, m), mix(length / dot(n, n), n, 0.0, n)
        _store_pair(derivatives, t, 0, by_a)
        _store_pair(derivatives, t, 2, mix(-dot(a, axis) / length**2, by_a, -dot(b, axis) / length**2, by_b))
        _store_pair(derivatives, t, 4, by_b)
    else:
        for k in (0, 2, 4):
            _store_pair(derivatives, t, k, (0.0, 0.0, 0.0))
    return length * dot(a, n), dot(m, n)


@inline
def _chain(derivatives: Floats, t: int, rate: float) -> None:
    for k in range(derivatives.shape[1]):
        for x in range(3):
            derivatives[t, k, x] *= rate


@brief_kernel
def torsions(
    positions: Floats, cell: Floats, rows: Ints, periodic: Ints, slots: Ints, values: Floats, derivatives: Floats
) -> None:
    """The torsion of three successive bond vectors, each given by its start and end."""
    for t in range(len(rows)):
        sine, cosine = _torsion(positions, cell, rows, t, periodic[t] != 0, derivatives)
        angle = math.atan2(sine, cosine)
        values[slots[t]] = angle if angle < math.pi else -math.pi


@brief_kernel
def cosine_sums(
    angles: Floats, references: Floats, weights: Floats, slots: Ints, values: Floats, derivatives: Floats
) -> None:
    """Sum weight·(1 + cos(angle − reference))/2 into the slots, and chain the angles' derivatives in place."""
    for t in range(len(slots)):
        values[slots[t]] = 0.0
    for t in range(len(slots)):
        values[slots[t]] += 0.5 * weights[t] * (1.0 + math.cos(angles[t] - references[t]))
        _chain(derivatives, t, -0.5 * weights[t] * math.sin(angles[t] - references[t]))


@brief_kernel
def torsion_similarities(
    positions: Floats,
    cell: Floats,
    rows: Ints,
    periodic: Ints,
    slots: Ints,
    values: Floats,
    derivatives: Floats,
    terms: Floats,
) -> None:
    """`torsions` and `cosine_sums` in one, with no angle. terms[t]: the weight, the reference's sine and cosine."""
    for t in range(len(slots)):
        values[slots[t]] = 0.0
    for t in range(len(slots)):
        sine, cosine = _torsion(positions, cell, rows, t, periodic[t] != 0, derivatives)
        size = math.sqrt(sine * sine + cosine * cosine)
        sine, cosine = (0.0, 1.0) if size == 0.0 else (sine / size, cosine / size)
        values[slots[t]] += 0.5 * terms[t, 0] * (1.0 + cosine * terms[t, 2] + sine * terms[t, 1])
        _chain(derivatives, t, -0.5 * terms[t, 0] * (sine * terms[t, 2] - cosine * terms[t, 1]))


@brief_kernel
def centres(
    positions: Floats, cell: Floats, targets: Ints, starts: Ints, rows: Ints, weights: Floats, periodic: Ints
) -> None:
    """Row targets[c] becomes the weighted mean of rows[starts[c]:starts[c + 1]], made whole if periodic[c]."""
    for c in range(len(targets)):
        total = (0.0, 0.0, 0.0)
        last = (0.0, 0.0, 0.0)
        for k in range(starts[c], starts[c + 1]):
            here = (positions[rows[k], 0], positions[rows[k], 1], positions[rows[k], 2])
            if periodic[c] and k > starts[c]:
                here = mix(1.0, last, 1.0, nearest_image(here[0] - last[0], here[1] - last[1], here[2] - last[2], cell))
            total, last = mix(1.0, total, weights[k], here), here
        positions[targets[c], 0], positions[targets[c], 1], positions[targets[c], 2] = total


@brief_kernel
def spread_from_centres(gradient: Floats, targets: Ints, starts: Ints, rows: Ints, weights: Floats) -> None:
    for c in range(len(targets)):
        x, y, z = gradient[targets[c], 0], gradient[targets[c], 1], gradient[targets[c], 2]
        for k in range(starts[c], starts[c + 1]):
            gradient[rows[k], 0] += weights[k] * x
            gradient[rows[k], 1] += weights[k] * y
            gradient[rows[k], 2] += weights[k] * z
