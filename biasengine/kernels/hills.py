"""Sums of Gaussian hills, kept as a list or on a grid.

A hill is a row: scale, offset, centre (d), reach (d), and the inverse of its width's Cholesky factor (d × d). Its
value is scale·exp(−e) + offset while the exponent e is below CUTOFF, and 0 beyond. A grid node is a row: the value
and its d derivatives; the last axis runs fastest. `layout` has one row per variable, with the columns below.
"""

from __future__ import annotations

import math

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.kernels.jit import inline, kernel
from biasengine.kernels.periodic import wrapped

CUTOFF = 6.25
SCALE, OFFSET, CENTRE = range(3)
# The variable is clamped to LOW..HIGH. Node n is at ORIGIN + n·SPACING; COUNT are stored, from node FIRST on.
# Nodes START to STOP span the grid's range, without the margin. A list of hills uses COUNT for its length.
PERIOD, LOW, HIGH, ORIGIN, SPACING, FIRST, COUNT, START, STOP = range(9)
LAYOUT_COLUMNS = 9
# How a bias is evaluated.
SUM, SPLINE, NODE_BELOW = range(3)


@inline
def _add_hill(hills: Floats, h: int, layout: Floats, x: Floats, work: Floats, gradient: Floats) -> float:
    """The value of hill h at x. Its derivatives are added to `gradient`."""
    d = len(x)
    matrix, exponent = CENTRE + 2 * d, 0.0
    for i in range(d):
        work[i] = wrapped(min(max(x[i], layout[i, LOW]), layout[i, HIGH]) - hills[h, CENTRE + i], layout[i, PERIOD])
        z = 0.0
        for j in range(i + 1):
            z += hills[h, matrix + i * d + j] * work[j]
        work[d + i] = z
        exponent += 0.5 * z * z
        if exponent >= CUTOFF:
            return 0.0
    gaussian = hills[h, SCALE] * math.exp(-exponent)
    for j in range(d):
        if layout[j, LOW] <= x[j] <= layout[j, HIGH]:
            for i in range(j, d):
                gradient[j] -= gaussian * work[d + i] * hills[h, matrix + i * d + j]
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
def _on_grid(nodes: Floats, layout: Floats, x: Floats, rule: int, work: Floats, gradient: Floats) -> float:
    """Each corner of the cell gives its value times one cubic per axis, as if the bias were a product there."""
    d, total = len(x), 0.0
    for corner in range(1 if rule == NODE_BELOW else 1 << d):
        node = 0
        for i in range(d):
            below, above, t, inside = _locate(layout, i, x[i])
            upper = corner >> i & 1
            node = node * int(layout[i, COUNT]) + (above if upper else below)
            work[i], work[d + i] = (1.0 - t, -inside) if upper else (t, inside)
        value = nodes[node, 0]
        if rule == NODE_BELOW:
            for i in range(d):
                gradient[i] = nodes[node, 1 + i] * work[d + i]
            return value
        for i in range(d):
            direction, spacing = -1.0 if corner >> i & 1 else 1.0, layout[i, SPACING]
            slope = direction * spacing * nodes[node, 1 + i] / value if abs(value) >= 1e-7 else 0.0
            work[i], rate = _hermite(work[i], 1.0, slope)
            work[d + i] *= rate / spacing
        product = value
        for i in range(d):
            product *= work[i]
            derivative = value * work[d + i]
            for j in range(d):
                if j != i:
                    derivative *= work[j]
            gradient[i] += derivative
        total += product
    return total


@kernel
def bias_at(values: Floats, inputs: Ints, data: Floats, layout: Floats, rule: int, gradient: Floats) -> float:
    """One bias at values[inputs], from its hills or its nodes. Fills `gradient`."""
    d = len(inputs)
    if rule != SUM and d == 1:
        total, gradient[0] = _on_line(data, 0, layout, 0, values[inputs[0]], rule)
        return total
    x, work, total = np.empty(d), np.empty(2 * d), 0.0
    for i in range(d):
        x[i], gradient[i] = values[inputs[i]], 0.0
    if rule != SUM:
        return _on_grid(data, layout, x, rule, work, gradient)
    for h in range(int(layout[0, COUNT])):
        total += _add_hill(data, h, layout, x, work, gradient)
    return total


@kernel
def parallel_bias(
    values: Floats, places: Ints, data: Floats, layout: Floats, rule: int, kt: float, parts: Floats
) -> float:
    """−kT ln of the mean of exp(−Vᵢ/kT) over one-dimensional biases Vᵢ.

    The rows of `places` are each variable's slot, its row of `layout`, and its first row of `data`.
    Those of `parts` are filled with the derivatives of the result, the Vᵢ, and their Boltzmann weights.
    """
    n, least = places.shape[1], math.inf
    for i in range(n):
        row, start = places[1, i], places[2, i]
        if rule == SUM:
            own = layout[row : row + 1]
            parts[1, i] = bias_at(values, places[0, i : i + 1], data[start:], own, rule, parts[0, i : i + 1])
        else:
            parts[1, i], parts[0, i] = _on_line(data, start, layout, row, values[places[0, i]], rule)
        least = min(least, parts[1, i])
    total = 0.0
    for i in range(n):
        parts[2, i] = math.exp((least - parts[1, i]) / kt)
        total += parts[2, i]
    for i in range(n):
        parts[2, i] /= total
        parts[0, i] *= parts[2, i]
    return least - kt * math.log(total / n)


@inline
def _node_at(layout: Floats, i: int, x: float) -> float:
    """The position of x, once clamped, in units of the spacing."""
    return (min(max(x, layout[i, LOW]), layout[i, HIGH]) - layout[i, ORIGIN]) / layout[i, SPACING]


@kernel
def room_needed(layout: Floats, hills: Floats, needed: Floats) -> bool:
    """Whether a grid is too small for the hills. `needed` gets the START, STOP, first and last node of each axis."""
    d, lacking = len(layout), False
    for i in range(d):
        start, stop, first = layout[i, START], layout[i, STOP], layout[i, FIRST]
        last = first + layout[i, COUNT] - 1.0
        for h in range(0 if layout[i, PERIOD] else len(hills)):
            centre, reach = hills[h, CENTRE + i], hills[h, CENTRE + d + i]
            start = min(start, np.floor(_node_at(layout, i, centre) + 1e-9))
            stop = max(stop, np.ceil(_node_at(layout, i, centre) - 1e-9))
            first = min(first, np.floor(_node_at(layout, i, centre - reach)) - 1.0)
            last = max(last, np.ceil(_node_at(layout, i, centre + reach)) + 1.0)
        needed[i, 0], needed[i, 1], needed[i, 2], needed[i, 3] = start, stop, first, last
        lacking |= stop - start > layout[i, STOP] - layout[i, START] or last - first >= layout[i, COUNT]
    return lacking


@inline
def _span(layout: Floats, i: int, centre: float, reach: float) -> tuple[int, int]:
    """The first stored node that a hill touches, and how many it does."""
    count = layout[i, COUNT]
    first = np.floor(_node_at(layout, i, centre - reach)) - layout[i, FIRST]
    last = np.ceil(_node_at(layout, i, centre + reach)) - layout[i, FIRST]
    if layout[i, PERIOD]:
        return int(first % count), int(min(last - first + 1.0, count))
    # A hill that reaches the end of an interval lifts everything beyond it.
    first = 0.0 if centre - reach < layout[i, LOW] else min(max(first, 0.0), count)
    last = count - 1.0 if centre + reach > layout[i, HIGH] else max(min(last, count - 1.0), -1.0)
    return int(first), max(int(last - first) + 1, 0)


@kernel
def add_to_grid(nodes: Floats, layout: Floats, hills: Floats) -> None:
    """Add the hills' values and derivatives at the stored nodes."""
    d = len(layout)
    x, work, gradient = np.empty(d), np.empty(2 * d), np.empty(d)
    box = np.empty((3, d), np.int64)  # its first node, its size, and the place in it
    for h in range(len(hills)):
        size = 1
        for i in range(d):
            box[0, i], box[1, i] = _span(layout, i, hills[h, CENTRE + i], hills[h, CENTRE + d + i])
            box[2, i] = 0
            size *= box[1, i]
        for _ in range(size):
            node = 0
            for i in range(d):
                count, index = int(layout[i, COUNT]), box[0, i] + box[2, i]
                index -= count if index >= count else 0
                node = node * count + index
                x[i], gradient[i] = layout[i, ORIGIN] + (index + layout[i, FIRST]) * layout[i, SPACING], 0.0
            nodes[node, 0] += _add_hill(hills, h, layout, x, work, gradient)
            for i in range(d):
                nodes[node, 1 + i] += gradient[i]
            for i in range(d - 1, -1, -1):
                box[2, i] += 1
                if box[2, i] < box[1, i]:
                    break
                box[2, i] = 0


@kernel
def follow_diffusion(
    values: Floats, inputs: Ints, periods: Floats, rate: float, means: Floats, covariances: Floats
) -> None:
    """One step of exponentially decaying means, and of covariances within each group of d variables."""
    d = covariances.shape[1]
    change = np.empty(d)
    for group in range(len(covariances)):
        for i in range(d):
            k = group * d + i
            change[i] = wrapped(values[inputs[k]] - means[k], periods[k])
            means[k] += rate * change[i]
            for j in range(i + 1):
                covariances[group, i, j] += rate * (change[i] * change[j] - covariances[group, i, j])
                covariances[group, j, i] = covariances[group, i, j]
