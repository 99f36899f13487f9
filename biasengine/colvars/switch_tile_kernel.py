"""A switching function of many distances at once, in flat loops that vectorise. See `switching_kernels`."""

from __future__ import annotations

import math

from biasengine.arrays import Floats, Ints
from biasengine.colvars import switching_kernels as kinds
from biasengine.colvars.custom_switch_kernel import POINTS, run_tape_at
from biasengine.colvars.switching_kernels import Shape, finish, plain_function, rational, shape_of, switch_one
from biasengine.core.lanes import aligned_table
from biasengine.core.vector_math import MAX_POWER, exp, log, power, sine_and_cosine
from biasengine.jit import inline, kernel, unsigned

SQUARE, VALUE, PULL = 0, 0, 1  # the rows of a tile; the values replace the squared distances


@inline
def _even_rational(y: float, n: int, m: int, known: bool) -> tuple[float, float]:
    """(1 − yⁿ)/(1 − yᵐ) and its derivative. If the exponents are `known` constants, 1 − y is divided out."""
    if not known or m == 2 * n:
        return rational(y, power(y, n - 1), power(y, m - 1), n, m)
    top, top_slope, bottom, bottom_slope = 1.0, 0.0, 1.0, 0.0
    for k in range(1, m):
        bottom, bottom_slope = 1.0 + y * bottom, bottom + y * bottom_slope
        if k < n:
            top, top_slope = bottom, bottom_slope
    inverse = 1.0 / bottom
    return top * inverse, (top_slope - top * inverse * bottom_slope) * inverse


@inline
def _of_squares(tile: Floats, count: int, shape: Shape, n: int, m: int, known: bool) -> float:
    """With even exponents 2n and 2m and no offset, no square root is needed."""
    _, rate, _, cutoff, stretch, shift = shape
    total, limit, scale = 0.0, cutoff * cutoff, 2.0 * rate * rate * stretch
    for k in range(unsigned(count)):
        square = tile[SQUARE, k]
        value, slope = _even_rational(min(square, limit) * (rate * rate), n, m, known)
        value, pull = (0.0, 0.0) if square > limit else (value * stretch + shift, slope * scale)
        tile[VALUE, k], tile[PULL, k] = value, pull
        total += value
    return total


@inline
def _function(kind: int, x: float, n: int, m: int, parameter: float) -> tuple[float, float]:
    if kind == kinds.RATIONAL:
        return rational(x, power(x, n - 1), power(x, m - 1), n, m)
    if kind == kinds.SMAP:
        below = parameter * power(x, n - 1)
        value = exp(-m / n * log(1.0 + below * x))
        return value, -m * below * value / (1.0 + below * x)
    if kind == kinds.COSINUS:
        sine, cosine = sine_and_cosine(math.pi * min(x, 1.0))
        return (0.0, 0.0) if x > 1.0 else (0.5 + 0.5 * cosine, -0.5 * math.pi * sine)
    return plain_function(kind, x, parameter)


@inline
def _of_distances(tile: Floats, count: int, row: Floats, kind: int) -> float:
    total, shape, n, m, parameter = 0.0, shape_of(row), int(row[kinds.N]), int(row[kinds.M]), row[kinds.PARAMETER]
    for k in range(unsigned(count)):
        r = math.sqrt(tile[SQUARE, k])
        value, slope = _function(kind, (r - shape[0]) * shape[1], n, m, parameter)
        value, tile[PULL, k] = finish(r, value, slope, shape)
        tile[VALUE, k] = value
        total += value
    return total


@inline
def _one_by_one(tile: Floats, columns: range, row: Floats, tape: Ints, work: Floats) -> float:
    total = 0.0
    for k in columns:
        tile[VALUE, k], tile[PULL, k] = switch_one(math.sqrt(tile[SQUARE, k]), row, tape, work)
        total += tile[VALUE, k]
    return total


@inline
def _custom(tile: Floats, count: int, row: Floats, tape: Ints, work: Floats) -> float:
    first, last, shape, total = int(row[kinds.N]), int(row[kinds.M]), shape_of(row), 0.0
    table, result = aligned_table(2 * (last - first) + 1, POINTS), 2 * (last - first - 1)
    for start in range(0, count, POINTS):
        size, check = min(POINTS, count - start), 0.0
        squares, pulls = tile[SQUARE, start:], tile[PULL, start:]
        for k in range(unsigned(size)):
            pulls[k] = math.sqrt(squares[k])
            table[result + 2, k] = (min(pulls[k], shape[3]) - shape[0]) * shape[1]
        if run_tape_at(tape[first:last], work[first:], table, size):
            for k in range(unsigned(size)):
                table[result, k], pulls[k] = finish(pulls[k], table[result, k], table[result + 1, k], shape)
            for k in range(unsigned(size)):
                check += table[result, k] + pulls[k]
            if abs(check) < math.inf:  # `isfinite` subtracts the sum from itself, which fast math takes for 0
                for k in range(unsigned(size)):
                    squares[k] = table[result, k]
                for k in range(unsigned(size)):
                    total += table[result, k]
                continue
        total += _one_by_one(tile, range(start, start + size), row, tape, work)
    return total


@kernel
def switch_tile(tile: Floats, count: int, row: Floats, tape: Ints, work: Floats) -> float:
    """Turn the first `count` squared distances of a tile into values and pulls. Returns the sum of the values."""
    kind, n, m = int(row[kinds.KIND]), int(row[kinds.N]), int(row[kinds.M])
    if kind == kinds.RATIONAL and max(n, m) <= MAX_POWER:
        if n % 2 or m % 2 or row[kinds.ORIGIN] != 0.0:
            return _of_distances(tile, count, row, kinds.RATIONAL)
        # The two commonest pairs of exponents are compiled as constants.
        if n == 6 and m == 12:
            return _of_squares(tile, count, shape_of(row), 3, 6, True)
        if n == 6 and m == 10:
            return _of_squares(tile, count, shape_of(row), 3, 5, True)
        return _of_squares(tile, count, shape_of(row), n // 2, m // 2, False)
    if kind == kinds.SMAP and n <= MAX_POWER // 2:
        return _of_distances(tile, count, row, kinds.SMAP)
    if kind == kinds.COSINUS:
        return _of_distances(tile, count, row, kinds.COSINUS)
    if kind == kinds.CUSTOM:
        return _custom(tile, count, row, tape, work)
    if kind in (kinds.RATIONAL, kinds.SMAP):
        return _one_by_one(tile, range(count), row, tape, work)
    if kind in (kinds.EXP, kinds.GAUSSIAN):
        return _of_distances(tile, count, row, kinds.EXP if kind == kinds.EXP else kinds.GAUSSIAN)
    if kind in (kinds.Q, kinds.TANH):
        return _of_distances(tile, count, row, kinds.Q if kind == kinds.Q else kinds.TANH)
    if kind == kinds.SCREENED:
        return _of_distances(tile, count, row, kinds.SCREENED)
    return _of_distances(tile, count, row, kinds.CUBIC if kind == kinds.CUBIC else kinds.PARABOLAS)
