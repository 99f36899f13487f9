"""The Debye sum as a series in spherical harmonics, in time linear in the number of sites.

With real harmonics Y of mean square 1 and spherical Bessel functions j,

    I(q) = Σ_lm a_lm²,    a_lm = Σ_sites f(q) j_l(qr) Y_lm(r/|r|).

Positions are scaled into the unit ball of radius R. Each term is then a product of two functions that
need no square root and no sine: the solid harmonic r^l Y_lm, and g_l(x) = (2l+1)!! j_l(x) / x^l.

Sites come in BLOCKs and q values in GROUPs. Row l(l+1) + 2m of a table holds the cosine part of (l, m), the next row
the sine part. This file works on those tables, and `debye_harmonics` has the sums over sites.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.core.geometry import Vector
from biasengine.jit import inline, kernel, unsigned

BLOCK = 56  # a multiple of every vector length, and short enough for its tables to stay in the cache
GROUP = 4
TOLERANCE = 1e-5  # of each intensity

Four = tuple[float, float, float, float]


@inline
def _widened(low: Vector, high: Vector, positions: Floats, count: int) -> tuple[Vector, Vector]:
    for i in range(unsigned(count)):
        x, y, z = positions[i, 0], positions[i, 1], positions[i, 2]
        low, high = (
            (min(low[0], x), min(low[1], y), min(low[2], z)),
            (max(high[0], x), max(high[1], y), max(high[2], z)),
        )
    return low, high


@inline
def _to_blocks(positions: Floats, count: int, middle: Vector, sites: Floats, first: int) -> int:
    """Returns the block after the last. That one is filled up with sites in the middle."""
    blocks = -(-count // BLOCK)
    for block in range(blocks):
        start, own = BLOCK * block, sites[first + block]
        for b in range(unsigned(min(BLOCK, count - start))):
            for axis in range(3):
                own[axis, b] = positions[unsigned(start) + b, axis] - middle[axis]
        for b in range(count - start, BLOCK):
            own[0, b] = own[1, b] = own[2, b] = 0.0
    return first + blocks


@kernel
def fit_in_ball(positions: Floats, clouds: Floats, volumes: Floats, sites: Floats, bounds: Ints, size: Floats) -> None:
    """Fill `sites[block]` with x, y, z and r² about the middle, in units of the radius. See `Conformation`."""
    count, first = 0, (positions[0, 0], positions[0, 1], positions[0, 2])
    for volume in volumes:
        count += volume != 0.0
    low, high = _widened(first, first, positions, len(positions))
    low, high = _widened(low, high, clouds, count)
    middle = 0.5 * (low[0] + high[0]), 0.5 * (low[1] + high[1]), 0.5 * (low[2] + high[2])
    bounds[1] = _to_blocks(positions, len(positions), middle, sites, bounds[0])
    bounds[2] = _to_blocks(clouds, count, middle, sites, bounds[1])
    largest, total = 1e-12, 0.0
    for block in range(bounds[2]):
        for b in range(BLOCK):
            square = sites[block, 0, b] ** 2 + sites[block, 1, b] ** 2 + sites[block, 2, b] ** 2
            sites[block, 3, b] = square
            largest = max(largest, square)
            total += square
    for block in range(bounds[2]):
        for row in range(4):
            scale = 1 / largest if row == 3 else 1 / math.sqrt(largest)
            for b in range(BLOCK):
                sites[block, row, b] *= scale
    size[0], size[1] = math.sqrt(largest) if total < math.inf else math.nan, len(positions) + count


@kernel
def from_blocks(field: Floats, bounds: Ints, rows: Floats) -> None:
    """Copy the columns of some blocks to rows, as far as there are any."""
    for i in range(min(len(rows), BLOCK * (bounds[1] - bounds[0]))):
        for axis in range(rows.shape[1]):
            rows[i, axis] = field[bounds[0] + i // BLOCK, axis, i % BLOCK]


@kernel
def spread(volumes: Floats, profile: Floats, factors: Floats, bounds: Ints) -> None:
    """Fill the form factors of the layer's blocks, whose sites all have the same `profile`, each times its volume."""
    for block in range(bounds[1], bounds[2]):
        for group in range(len(profile)):
            for k in range(GROUP):
                for b in range(BLOCK):
                    site = (block - bounds[1]) * BLOCK + b
                    factors[block, group, k, b] = profile[group, k] * volumes[site] if site < len(volumes) else 0.0


@kernel
def to_volumes(contrast: Floats, highest: float, volumes: Floats, by_cloud: Floats) -> None:
    """`by_cloud` was found with form factors of the `highest` contrast, and its last column is by their logarithm."""
    for i in range(len(volumes)):
        scale = contrast[0] / highest if volumes[i] else 0.0
        for axis in range(4):
            by_cloud[i, axis] *= scale / volumes[i] if axis == 3 and volumes[i] else scale


@inline
def _tail(x: float, order: int) -> float:
    """An upper bound on Σ (2l+1) j_l(y)² over l > order, for any y ≤ x.

    DLMF 10.14.5 bounds the first term, and the later ones fall faster than a geometric series.
    Below x the bound falls at least as fast as y^(2s - 1), where s² = (order + 3/2)² - x².
    """
    nu = order + 1.5
    if x >= nu:
        return 1.0
    root = math.sqrt(1 - (x / nu) ** 2)
    ratio = x / (nu * (1 + root))
    return math.exp(2 * nu * (math.log(ratio) + root)) / (2 * x * root * (1 - ratio * ratio))


@kernel
def choose_orders(
    sites: Floats,
    factors: Floats,
    bounds: Ints,
    size: Floats,
    q: Floats,
    allowed: Floats,
    x: Floats,
    orders: Ints,
    needs: Floats,
) -> None:
    """Fill x = qR, and for each group an order at which the terms left out add up to less than `allowed`.

    They are at most (Σ_sites |f| √tail(x r))², and √tail(x r) ≤ r⁶ √tail(x) from the first order tried.
    `needs` gets the highest order, and the cost in harmonics of one site at one q.
    """
    needs[0] = needs[1] = 0.0
    for group in range(len(orders)):
        orders[group] = 0
        for k in range(GROUP):
            x[group, k], weight = size[0] * q[group, k], 0.0
            for block in range(bounds[2]):
                for b in range(BLOCK):
                    weight += abs(factors[block, group, k, b]) * sites[block, 3, b] ** 3
            order = max(orders[group], math.ceil(math.sqrt(x[group, k] ** 2 + 6.5**2) - 1.5))
            while weight * weight * _tail(x[group, k], order) > allowed[group, k]:
                order += 1
            orders[group] = order
        needs[0] = max(needs[0], orders[group])
        needs[1] += GROUP * (orders[group] + 4) ** 2 * BLOCK * bounds[2]


@inline
def _four(flat: Floats, start: int) -> Four:
    return flat[unsigned(start)], flat[unsigned(start + 1)], flat[unsigned(start + 2)], flat[unsigned(start + 3)]


@inline
def _put(flat: Floats, start: int, values: Four) -> None:
    flat[unsigned(start)], flat[unsigned(start + 1)], flat[unsigned(start + 2)], flat[unsigned(start + 3)] = values


@inline
def _times(a: Four, b: Four, factor: float) -> Four:
    return factor * a[0] * b[0], factor * a[1] * b[1], factor * a[2] * b[2], factor * a[3] * b[3]


@inline
def _plus(a: Four, b: Four) -> Four:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]


@inline
def _product(first: Floats, second: Floats, start: int, end: int) -> Four:
    """Of two flat tables of one group, summed over some rows."""
    total = 0.0, 0.0, 0.0, 0.0
    for row in range(start, end):
        total = _plus(total, _times(_four(first, GROUP * row), _four(second, GROUP * row), 1.0))
    return total


@kernel
def fill_terms(
    own: Floats, of_layer: Floats, highest: float, orders: Ints, allowed: Floats, terms: Floats, error: Floats
) -> float:
    """Σ_lm of products of amplitudes, the layer's being at the `highest` contrast. Returns how many are inaccurate."""
    for group in range(len(orders)):
        first, second, rows = own[group].ravel(), of_layer[group].ravel(), (orders[group] + 1) * (orders[group] + 2)
        for power in range(len(terms)):
            products = _product(second if power == 2 else first, second if power else first, 0, rows)
            factor = 1.0 if power == 0 else 2.0 / highest if power == 1 else 1.0 / highest**2
            for k in range(min(GROUP, len(error) - GROUP * group)):
                terms[power, GROUP * group + k] = factor * products[k]
    misses = 0.0
    for i in range(len(error)):
        error[i] = allowed[i]
        misses += error[i] > TOLERANCE * terms[0, i]
    return misses


@inline
def _rescale(flat: Floats, axes: int, x: Floats, order: int) -> None:
    scale = 1.0, 1.0, 1.0, 1.0
    for n in range(order + 1):
        for k in range(axes * n * (n + 1), axes * (n + 1) * (n + 2)):
            _put(flat, GROUP * k, _times(_four(flat, GROUP * k), scale, 1.0))
        scale = _times(scale, _four(x, 0), 1.0 / (2 * n + 3))


@kernel
def to_amplitudes(parts: Floats, x: Floats, orders: Ints) -> None:
    """Add all shares' moments to the first's, and multiply by x^l / (2l+1)!!, the factor between j_l and g_l."""
    total = parts[0].ravel()
    for share in range(1, len(parts)):
        part = parts[share].ravel()
        for k in range(len(total)):
            total[k] += part[k]
    for group in range(len(orders)):
        _rescale(parts[0, group].ravel(), 1, x[group], orders[group])


@inline
def _gradient_order(amplitudes: Floats, x: Floats, order: int, tolerance: float) -> int:
    """The order that gives every site's gradient to `tolerance` of its largest possible size, 2 q |f| √I.

    The amplitudes are known by now, and they are far below their bound, so fewer orders do.
    """
    intensities, beyond = _product(amplitudes, amplitudes, 0, (order + 1) * (order + 2)), (0.0, 0.0, 0.0, 0.0)
    for n in range(order, -1, -1):
        beyond = _plus(beyond, _product(amplitudes, amplitudes, n * (n + 1), (n + 1) * (n + 2)))
        for k in range(GROUP):
            if beyond[k] * _tail(x[k], n) > tolerance * tolerance * intensities[k]:
                return n + 1
    return 0


@kernel
def gradient_series(
    own: Floats,
    of_layer: Floats,
    highest: float,
    contrast: Floats,
    x: Floats,
    q: Floats,
    orders: Ints,
    weights: Floats,
    tolerance: float,
    links: Ints,
    strengths: Floats,
    series: Floats,
    needed: Ints,
) -> None:
    """Fill series[group, row, axis, k] with the derivatives of weights @ intensities, and their orders.

    The axes are a site's x, y and z, and if there are four, the logarithm of its form factor. The series of a gradient
    is one order longer than that of the amplitudes, and `ladder` gives its terms.
    """
    scales, axes = np.zeros(GROUP * len(orders)), series.shape[2]
    given, share = np.empty(GROUP * own.shape[1]), contrast[0] / highest if axes > 3 else 0.0
    for k in range(len(weights)):
        scales[k] = 2.0 * weights[k]
    for group in range(len(orders)):
        first, second, out = own[group].ravel(), of_layer[group].ravel(), series[group].ravel()
        rows, scale = (orders[group] + 2) * (orders[group] + 3), _four(scales, GROUP * group)
        for k in range(unsigned(GROUP * rows)):
            given[k] = first[k] + share * second[k]
        for k in range(unsigned(GROUP * axes * rows)):
            out[k] = 0.0
        needed[group] = _gradient_order(given, x[group], orders[group], tolerance)
        top, by_q = min(orders[group], needed[group]), _times(scale, _four(q[group], 0), 1.0)
        for link in range(unsigned(len(links))):
            lower, upper, axis = links[link, 0], links[link, 1], links[link, 2]
            if lower >= (top + 1) * (top + 2):
                break
            down, up = GROUP * (axes * lower + axis), GROUP * (axes * upper + axis)
            _put(out, up, _plus(_four(out, up), _times(by_q, _four(given, GROUP * lower), -strengths[link])))
            _put(out, down, _plus(_four(out, down), _times(by_q, _four(given, GROUP * upper), strengths[link])))
        for row in range(rows if axes > 3 else 0):
            _put(out, GROUP * (axes * row + 3), _times(scale, _four(given, GROUP * row), 1.0))
        _rescale(out, axes, x[group], needed[group])


@lru_cache(maxsize=8)
def ladder(order: int) -> tuple[Ints, Floats]:
    """Each (row of l, row of l + 1, axis) whose mean of Y Y' n_axis over directions n is not zero, and that mean."""
    links, strengths = [], []
    for n in range(order + 1):
        for m in range(n + 1):
            level = math.sqrt((n + 1) ** 2 - m * m)
            up = math.sqrt((n + m + 1) * (n + m + 2) / (2 if m == 0 else 4))
            down = math.sqrt((n - m + 1) * (n - m + 2) / (2 if m == 1 else 4))
            for sine in range(2 if m else 1):
                turn = -1 if sine else 1
                targets = [(2, m, sine, level), (0, m + 1, sine, up), (0, m - 1, sine, -down)]
                targets += [(1, m + 1, 1 - sine, turn * up), (1, m - 1, 1 - sine, turn * down)]
                for axis, new_m, new_sine, strength in targets:
                    if new_m >= new_sine:
                        links.append((n * (n + 1) + 2 * m + sine, (n + 1) * (n + 2) + 2 * new_m + new_sine, axis))
                        strengths.append(strength / math.sqrt((2 * n + 1) * (2 * n + 3)))
    return np.array(links), np.array(strengths)
