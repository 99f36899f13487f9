"""Sums of Gaussian hills, kept as a list or on a grid.

A hill is a row: scale, offset, centre (d), reach (d), and the inverse of its width's Cholesky factor (d × d). Its
value is scale·exp(−e) + offset while the exponent e is below CUTOFF, and 0 beyond. A grid node is a row: the value
and its d derivatives; the last axis runs fastest. `layout` has one row per variable, with the columns below.
"""

from __future__ import annotations

import math

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.core.periodic import wrapped
from biasengine.jit import brief_kernel, inline, kernel

CUTOFF = 6.25
SCALE, OFFSET, CENTRE = range(3)
# The variable is clamped to LOW..HIGH. Node n is at ORIGIN + n·SPACING; COUNT are stored, from node FIRST on.
# Nodes START to STOP span the grid's range, without the margin. A list of hills uses COUNT for its length.
PERIOD, LOW, HIGH, ORIGIN, SPACING, FIRST, COUNT, START, STOP = range(9)
LAYOUT_COLUMNS = 9
# How a bias is evaluated.
SUM, SPLINE, NODE_BELOW = range(3)
# The columns of the scratch space, which has a row for each variable.
_X, _OFF_CENTRE, _Z, _BELOW, _ABOVE, _BETWEEN, _INSIDE, _FACTOR, _RATE = range(9)
WORK_COLUMNS = 9


@inline
def off_centre(layout: Floats, i: int, x: float, centre: float) -> tuple[float, float]:
    """How far variable i is from a hill's centre once it is clamped, and the derivative of that."""
    low, high = layout[i, LOW], layout[i, HIGH]
    return wrapped(min(max(x, low), high) - centre, layout[i, PERIOD]), 1.0 if low <= x <= high else 0.0


@inline
def _add_hill(hills: Floats, h: int, layout: Floats, work: Floats, gradient: Floats) -> float:
    """The value of hill h at the point in `work`. Its derivatives are added to `gradient`."""
    d = len(work)
    matrix, exponent = CENTRE + 2 * d, 0.0
    for i in range(d):
        work[i, _OFF_CENTRE], work[i, _INSIDE] = off_centre(layout, i, work[i, _X], hills[h, CENTRE + i])
        z = 0.0
        for j in range(i + 1):
            z += hills[h, matrix + i * d + j] * work[j, _OFF_CENTRE]
        work[i, _Z] = z
        exponent += 0.5 * z * z
        if exponent >= CUTOFF:
            return 0.0
    gaussian = hills[h, SCALE] * math.exp(-exponent)
    for j in range(d):
        for i in range(j, d):
            gradient[j] -= work[j, _INSIDE] * gaussian * work[i, _Z] * hills[h, matrix + i * d + j]
    return gaussian + hills[h, OFFSET]


@inline
def _locate(layout: Floats, i: int, x: float) -> tuple[int, int, float, float]:
    """The stored nodes on both sides of x, how far x is between them, and 0 instead of 1 if x is beyond all nodes."""
    count = int(layout[i, COUNT])
    position = (x - layout[i, ORIGIN]) / layout[i, SPACING]
    if not abs(position) < 1e15:
        return 0, 0, math.nan, math.nan
    cell = math.floor(position)
    below = int(cell - layout[i, FIRST])
    if layout[i, PERIOD]:
        return below % count, (below + 1) % count, position - cell, 1.0
    if below < 0 or below >= count - 1:
        edge = min(max(below, 0), count - 1)
        return edge, edge, 0.0, 0.0
    return below, below + 1, position - cell, 1.0


@inline
def _hermite(u: float, value: float, slope: float) -> tuple[float, float]:
    """The cubic that starts with this value and slope at u = 0 and dies out flat at u = 1, and its derivative."""
    v = 1.0 - u
    return v * v * (value * (1.0 + 2.0 * u) + slope * u), v * (slope * (1.0 - 3.0 * u) - 6.0 * value * u)


@inline
def _on_line(nodes: Floats, start: int, layout: Floats, i: int, x: float, rule: int) -> tuple[float, float]:
    below, above, t, inside = _locate(layout, i, x)
    if rule == NODE_BELOW:
        return nodes[start + below, 0] + 0.0 * t, nodes[start + below, 1] * inside
    spacing = layout[i, SPACING]
    left, left_rate = _hermite(t, nodes[start + below, 0], nodes[start + below, 1] * spacing)
    right, right_rate = _hermite(1.0 - t, nodes[start + above, 0], -nodes[start + above, 1] * spacing)
    return left + right, inside * (left_rate - right_rate) / spacing


@inline
def _on_grid(nodes: Floats, layout: Floats, rule: int, work: Floats, gradient: Floats) -> float:
    """Each corner of the cell gives its value times one cubic per axis, as if the bias were a product there."""
    d, total = len(work), 0.0
    for i in range(d):
        work[i, _BELOW], work[i, _ABOVE], work[i, _BETWEEN], work[i, _INSIDE] = _locate(layout, i, work[i, _X])
    for corner in range(1 if rule == NODE_BELOW else 1 << d):
        node = 0
        for i in range(d):
            node = node * int(layout[i, COUNT]) + int(work[i, _BELOW + (corner >> i & 1)])
        value = nodes[node, 0]
        if rule == NODE_BELOW:
            for i in range(d):
                gradient[i] = nodes[node, 1 + i] * work[i, _INSIDE]
            return value
        for i in range(d):
            direction, u = (-1.0, 1.0 - work[i, _BETWEEN]) if corner >> i & 1 else (1.0, work[i, _BETWEEN])
            slope = direction * layout[i, SPACING] * nodes[node, 1 + i] / value if abs(value) >= 1e-7 else 0.0
            work[i, _FACTOR], rate = _hermite(u, 1.0, slope)
            work[i, _RATE] = direction * work[i, _INSIDE] * rate / layout[i, SPACING]
        product = value
        for i in range(d):
            product *= work[i, _FACTOR]
            derivative = value * work[i, _RATE]
            for j in range(d):
                if j != i:
                    derivative *= work[j, _FACTOR]
            gradient[i] += derivative
        total += product
    return total


@brief_kernel
def bias_using(
    work: Floats, values: Floats, inputs: Ints, data: Floats, layout: Floats, rule: int, gradient: Floats
) -> float:
    """`bias_at`, given scratch space with a row of WORK_COLUMNS for each variable."""
    d, total = len(inputs), 0.0
    if rule != SUM and d == 1:
        total, gradient[0] = _on_line(data, 0, layout, 0, values[inputs[0]], rule)
        return total
    for i in range(d):
        work[i, _X], gradient[i] = values[inputs[i]], 0.0
    if rule != SUM:
        return _on_grid(data, layout, rule, work, gradient)
    for h in range(int(layout[0, COUNT])):
        total += _add_hill(data, h, layout, work, gradient)
    return total


@kernel
def bias_at(values: Floats, inputs: Ints, data: Floats, layout: Floats, rule: int, gradient: Floats) -> float:
    """One bias at values[inputs], from its hills or its nodes. Fills `gradient`."""
    return bias_using(np.empty((len(inputs), WORK_COLUMNS)), values, inputs, data, layout, rule, gradient)


@brief_kernel
def parallel_bias(
    values: Floats, places: Ints, data: Floats, layout: Floats, rule: int, kt: float, parts: Floats, work: Floats
) -> float:
    """−kT ln of the mean of exp(−Vᵢ/kT) over one-dimensional biases Vᵢ.

    The rows of `places` are each variable's slot, its row of `layout`, and its first row of `data`.
    Those of `parts` are filled with the derivatives of the result, the Vᵢ, and their Boltzmann weights.
    `work` is as for `bias_using`.
    """
    n, least = places.shape[1], math.inf
    for i in range(n):
        row, start = places[1, i], places[2, i]
        if rule == SUM:
            own = layout[row : row + 1]
            parts[1, i] = bias_using(work, values, places[0, i : i + 1], data[start:], own, rule, parts[0, i : i + 1])
        else:
            parts[1, i], parts[0, i] = _on_line(data, start, layout, row, values[places[0, i]], rule)
        least = min(least, parts[1, i])
    total = 0.0
    for i in range(n):
        parts[2, i] = math.exp((least - parts[1, i]) / kt)
    for i in range(n):
        total += parts[2, i]
    for i in range(n):
        parts[2, i] /= total
        parts[0, i] *= parts[2, i]
    return least - kt * math.log(total / n)


@brief_kernel
def follow_diffusion(
    values: Floats, inputs: Ints, periods: Floats, rate: float, means: Floats, covariances: Floats, change: Floats
) -> None:
    """One step of exponentially decaying means, and of covariances within each group of d variables.

    `change` is scratch space for d numbers.
    """
    d = covariances.shape[1]
    for group in range(len(covariances)):
        for i in range(d):
            k = group * d + i
            change[i] = wrapped(values[inputs[k]] - means[k], periods[k])
            means[k] += rate * change[i]
            for j in range(i + 1):
                covariances[group, i, j] += rate * (change[i] * change[j] - covariances[group, i, j])
                covariances[group, j, i] = covariances[group, i, j]
