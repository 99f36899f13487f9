"""The sums over sites of the series in `debye_multipoles`, which take most of the time of SAXS.

For a BLOCK of sites, the radial functions of all q are tabulated first. The harmonics then follow one order l at a
time, and each order is used for all q while it is in the first-level cache. Both tables are flat, with a row of BLOCK
numbers for each function.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.core.lanes import WIDTH, Lanes, add_sums_at, aligned_table, filled, load_at, store_at
from biasengine.inference.saxs.debye_multipoles import BLOCK, GROUP
from biasengine.jit import inline, kernel, unsigned

_SERIES_TERMS = 14
_X, _Y, _Z, _SQUARE = (BLOCK * row for row in range(4))  # where these begin in a block of sites

Group = tuple[Lanes, Lanes, Lanes, Lanes]  # one for each q
# Two orders of harmonics; the radial functions; and for those, their series, its length and order, and the steps down.
Tables = tuple[Floats, Floats, Floats, Ints, Floats]


@lru_cache(maxsize=8)
def recurrence(order: int) -> Floats:
    """[l, m] has the factors of (l − 1, m) and (l − 2, m) in the harmonic (l, m); for m = l, of (l − 1, l − 1)."""
    factors = np.zeros((order + 1, order + 1, 2))
    for n in range(1, order + 1):
        m = np.arange(n)
        factors[n, :n, 0] = up = np.sqrt((4 * n * n - 1) / (n * n - m * m))
        factors[n, :n, 1] = up * np.sqrt(((n - 1) ** 2 - m * m) / abs(4 * (n - 1) ** 2 - 1))
        factors[n, n, 0] = math.sqrt(3.0 if n == 1 else 1 + 0.5 / n)
    return factors


@kernel
def _new_tables(x: Floats, orders: Ints) -> Tables:
    """g_l is found by downward recurrence, from an order at which its power series converges quickly."""
    series, limits = np.empty((len(x), _SERIES_TERMS, 2, GROUP)), np.empty((len(x), 2), np.int64)
    top = highest = 0
    for group in range(len(x)):
        start, terms = orders[group], 1
        for k in range(GROUP):
            start = max(start, int(x[group, k] ** 2 / 4))
        for k in range(GROUP):
            square, lower, upper = x[group, k] ** 2, 1.0, 1.0
            for term in range(_SERIES_TERMS):
                series[group, term, 0, k], series[group, term, 1, k] = lower, upper
                terms = max(terms, term + 1) if abs(lower) > 1e-17 else terms
                lower *= -square / (2 * (term + 1) * (2 * start + 2 * term + 3))
                upper *= -square / (2 * (term + 1) * (2 * start + 2 * term + 5))
        limits[group, 0], limits[group, 1] = terms, start
        top, highest = max(top, orders[group]), max(highest, start)
    steps = np.empty(highest + 1)
    for n in range(highest + 1):
        steps[n] = 1.0 / ((2 * n + 1) * (2 * n + 3))
    harmonics, radial = aligned_table(2, (2 * top + 2) * BLOCK), aligned_table(len(x), (top + 1) * GROUP * BLOCK)
    return harmonics, radial, series, limits, steps


@inline
def _group_at(flat: Floats, start: int) -> Group:
    return (
        load_at(flat, start),
        load_at(flat, start + BLOCK),
        load_at(flat, start + 2 * BLOCK),
        load_at(flat, start + 3 * BLOCK),
    )


@inline
def _numbers_at(flat: Floats, start: int) -> Group:
    """Four successive numbers, each in all lanes."""
    return (
        filled(flat[unsigned(start)]),
        filled(flat[unsigned(start + 1)]),
        filled(flat[unsigned(start + 2)]),
        filled(flat[unsigned(start + 3)]),
    )


@inline
def _plus_times(total: Group, factor: Lanes, a: Group) -> Group:
    return total[0] + factor * a[0], total[1] + factor * a[1], total[2] + factor * a[2], total[3] + factor * a[3]


@inline
def _times(a: Group, b: Group) -> Group:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3]


@inline
def _add_product(field: Floats, place: int, a: Group, b: Group) -> None:
    store_at(field, place, load_at(field, place) + (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3]))


@kernel
def _fill_radial(sites: Floats, factors: Floats, x: Floats, orders: Ints, tables: Tables) -> None:
    """Row GROUP·l + k of a group's radial table gets f g_l(x[k] r)."""
    _, radial, all_series, limits, steps = tables
    series = all_series.ravel()
    for group in range(len(orders)):
        terms, start, first = limits[group, 0], limits[group, 1], 2 * GROUP * _SERIES_TERMS * group
        wavenumbers = _numbers_at(x.ravel(), GROUP * group)
        squares = _times(wavenumbers, wavenumbers)
        for b in range(0, BLOCK, WIDTH):
            r2, last = load_at(sites, _SQUARE + b), first + 2 * GROUP * (terms - 1)
            here, above = _numbers_at(series, last), _numbers_at(series, last + GROUP)
            for term in range(terms - 2, -1, -1):
                here = _plus_times(_numbers_at(series, first + 2 * GROUP * term), r2, here)
                above = _plus_times(_numbers_at(series, first + 2 * GROUP * term + GROUP), r2, above)
            f = _group_at(factors, group * GROUP * BLOCK + b)
            here, above = _times(here, f), _times(above, f)
            for n in range(start, -1, -1):
                if n <= orders[group]:
                    place = group * radial.shape[1] + n * GROUP * BLOCK + b
                    for k in range(GROUP):
                        store_at(radial, place + k * BLOCK, here[k])
                here, above = _plus_times(here, -steps[unsigned(n)] * r2, _times(squares, above)), here


@inline
def _next_harmonics(sites: Floats, n: int, factors: Floats, table: Floats) -> int:
    """Replace the harmonics of order n − 2 by those of order n, and return where they begin."""
    new, last = n % 2 * table.shape[1], (n + 1) % 2 * table.shape[1]
    if n == 0:
        for b in range(0, BLOCK, WIDTH):
            store_at(table, b, filled(1.0))
            store_at(table, BLOCK + b, filled(0.0))
        return new
    for m in range(n - 1):
        up, down = factors[unsigned(n), unsigned(m), 0], factors[unsigned(n), unsigned(m), 1]
        for b in range(0, BLOCK, WIDTH):
            z, square, c = up * load_at(sites, _Z + b), down * load_at(sites, _SQUARE + b), 2 * m * BLOCK + b
            store_at(table, new + c, z * load_at(table, last + c) - square * load_at(table, new + c))
            s = c + BLOCK
            store_at(table, new + s, z * load_at(table, last + s) - square * load_at(table, new + s))
    up, norm = factors[n, n - 1, 0], factors[n, n, 0]
    for b in range(0, BLOCK, WIDTH):
        x, y, z = norm * load_at(sites, _X + b), norm * load_at(sites, _Y + b), up * load_at(sites, _Z + b)
        place = (2 * n - 2) * BLOCK + b
        cosine, sine = load_at(table, last + place), load_at(table, last + place + BLOCK)
        store_at(table, new + place, z * cosine)
        store_at(table, new + place + BLOCK, z * sine)
        store_at(table, new + place + 2 * BLOCK, x * cosine - y * sine)
        store_at(table, new + place + 3 * BLOCK, x * sine + y * cosine)
    return new


@inline
def _highest(orders: Ints) -> int:
    top = 0
    for order in orders:
        top = max(top, order)
    return top


@inline
def _share_of(bounds: Ints, share: int, shares: int) -> tuple[int, int]:
    count = bounds[1] - bounds[0]
    return bounds[0] + share * count // shares, bounds[0] + (share + 1) * count // shares


@kernel
def moments_of(
    sites: Floats,
    factors: Floats,
    bounds: Ints,
    share: int,
    shares: int,
    x: Floats,
    orders: Ints,
    steps: Floats,
    moments: Floats,
) -> None:
    """moments[group, row, k] = Σ_sites f g_l r^l Y_lm, over one share of the blocks between `bounds`.

    `steps` is a `recurrence` of at least the highest order.
    """
    tables, zero, flat = _new_tables(x, orders), filled(0.0), moments.ravel()
    harmonics, radial = tables[0], tables[1]
    for k in range(len(flat)):
        flat[k] = 0.0
    for block in range(*_share_of(bounds, share, shares)):
        own = sites[block]
        _fill_radial(own, factors[block], x, orders, tables)
        for n in range(_highest(orders) + 1):
            level = _next_harmonics(own, n, steps, harmonics)
            for group in range(len(orders)):
                first = group * radial.shape[1] + n * GROUP * BLOCK
                for m in range(n + 1 if n <= orders[group] else 0):
                    cosines = sines = zero, zero, zero, zero
                    for b in range(0, BLOCK, WIDTH):
                        g, place = _group_at(radial, first + b), level + 2 * m * BLOCK + b
                        cosines = _plus_times(cosines, load_at(harmonics, place), g)
                        sines = _plus_times(sines, load_at(harmonics, place + BLOCK), g)
                    add_sums_at(moments, GROUP * (group * moments.shape[1] + n * (n + 1) + 2 * m), cosines + sines)


@kernel
def field_at(
    sites: Floats,
    factors: Floats,
    bounds: Ints,
    share: int,
    shares: int,
    x: Floats,
    orders: Ints,
    steps: Floats,
    series: Floats,
    field: Floats,
) -> None:
    """field[block, axis] = Σ series[group, row, axis, k] f g_l r^l Y_lm: the transpose of `moments_of`.

    The fourth axis is left out if `field` has none.
    """
    tables, zero, flat, stride = _new_tables(x, orders), filled(0.0), series.ravel(), series.shape[2] * GROUP
    harmonics, radial = tables[0], tables[1]
    for block in range(*_share_of(bounds, share, shares)):
        own, out = sites[block], block * field.shape[1] * BLOCK
        for b in range(0, field.shape[1] * BLOCK, WIDTH):
            store_at(field, out + b, zero)
        _fill_radial(own, factors[block], x, orders, tables)
        for n in range(_highest(orders) + 1):
            level = _next_harmonics(own, n, steps, harmonics)
            for group in range(len(orders)):
                first = (group * series.shape[1] + n * (n + 1)) * stride
                for b in range(0, BLOCK if n <= orders[group] else 0, WIDTH):
                    h = load_at(harmonics, level + b)
                    u = _times((h, h, h, h), _numbers_at(flat, first))
                    v = _times((h, h, h, h), _numbers_at(flat, first + GROUP))
                    w = _times((h, h, h, h), _numbers_at(flat, first + 2 * GROUP))
                    for row in range(2, 2 * n + 2):  # m = 0 has no sine part
                        h, place = load_at(harmonics, level + row * BLOCK + b), first + row * stride
                        u = _plus_times(u, h, _numbers_at(flat, place))
                        v = _plus_times(v, h, _numbers_at(flat, place + GROUP))
                        w = _plus_times(w, h, _numbers_at(flat, place + 2 * GROUP))
                    g = _group_at(radial, group * radial.shape[1] + n * GROUP * BLOCK + b)
                    _add_product(field, out + b, u, g)
                    _add_product(field, out + BLOCK + b, v, g)
                    _add_product(field, out + 2 * BLOCK + b, w, g)
                    if field.shape[1] > 3:
                        u = zero, zero, zero, zero
                        for row in range(2 * n + 2):
                            h = load_at(harmonics, level + row * BLOCK + b)
                            u = _plus_times(u, h, _numbers_at(flat, first + row * stride + 3 * GROUP))
                        _add_product(field, out + 3 * BLOCK + b, u, g)
