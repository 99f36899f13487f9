"""The Debye sum pair by pair, for few sites or a large qD. `xyz` is (3, sites) and `factors` is (q, sites)."""

from __future__ import annotations

import math

import numpy as np

from biasengine.arrays import Floats
from biasengine.core.vector_math import sine_and_cosine
from biasengine.jit import inline, kernel


@inline
def _fill_distances(xyz: Floats, i: int, row: Floats) -> None:
    """From site i to the earlier sites, with their inverses."""
    for j in range(i):
        square = (xyz[0, j] - xyz[0, i]) ** 2 + (xyz[1, j] - xyz[1, i]) ** 2 + (xyz[2, j] - xyz[2, i]) ** 2
        distance = math.sqrt(square + 1e-24)  # sites may coincide
        row[0, j], row[1, j] = distance, 1 / distance


@kernel
def add_intensities(xyz: Floats, q: Floats, factors: Floats, first: int, stride: int, out: Floats) -> None:
    """Add the terms in which the later site is `first`, `first + stride` and so on."""
    row = np.empty(xyz.shape)
    for i in range(first, xyz.shape[1], stride):
        _fill_distances(xyz, i, row)
        for k in range(len(q)):
            total = 0.0
            for j in range(i):
                total += factors[k, j] * sine_and_cosine(q[k] * row[0, j])[0] * row[1, j]
            out[k] += factors[k, i] * (factors[k, i] + 2 * total / q[k])


@kernel
def amplitudes_at(points: Floats, xyz: Floats, q: Floats, factors: Floats) -> Floats:
    """[k, point] = Σ_sites f sin(q r)/(q r), with r the distance from a point to a site."""
    inverses, distances = np.empty(xyz.shape[1]), np.empty(xyz.shape[1])
    out = np.empty((len(q), len(points)))
    for i in range(len(points)):
        for j in range(len(distances)):
            square = (xyz[0, j] - points[i, 0]) ** 2 + (xyz[1, j] - points[i, 1]) ** 2 + (xyz[2, j] - points[i, 2]) ** 2
            distances[j] = math.sqrt(square + 1e-24)
            inverses[j] = 1 / distances[j]
        for k in range(len(q)):
            total = 0.0
            for j in range(len(distances)):
                total += factors[k, j] * sine_and_cosine(q[k] * distances[j])[0] * inverses[j]
            out[k, i] = total / q[k]
    return out


@kernel
def add_gradient(
    xyz: Floats, q: Floats, factors: Floats, weights: Floats, first: int, stride: int, out: Floats
) -> None:
    """Add the gradient of the same terms, each q with its weight."""
    row = np.empty(xyz.shape)
    for i in range(first, xyz.shape[1], stride):
        _fill_distances(xyz, i, row)
        for j in range(i):
            row[2, j] = 0.0
        for k in range(len(q)):
            weight, wavenumber = 2 * weights[k] * factors[k, i], q[k]
            for j in range(i):
                sine, cosine = sine_and_cosine(wavenumber * row[0, j])
                row[2, j] += weight * factors[k, j] * (cosine - sine * row[1, j] / wavenumber)
        for axis in range(3):
            total, here = 0.0, xyz[axis, i]
            for j in range(i):
                row[0, j] = row[2, j] * row[1, j] ** 2 * (xyz[axis, j] - here)
                out[axis, j] += row[0, j]
            for j in range(i):
                total += row[0, j]
            out[axis, i] -= total
