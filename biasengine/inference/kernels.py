"""The metainference energy of all replicas together, and Monte Carlo on its parameters.

`table[replica, row, point]` holds what each replica has for each data point; where one σ serves all points,
only its first column counts. `shared[replica]` holds the predicted values and, last, the bias that weights them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.jit import inline, kernel

GAUSSIAN, LONG_TAILED, GENERIC, GENERIC_LOG_NORMAL = range(4)
TABLE_ROWS = MEASURED, SIGMA, SIGMA_MIN, SIGMA_MAX, SIGMA_STEP, SIGMA_MEAN, FIRST_SIGMA_MEAN, FTILDE = range(8)
# `chain` holds the parameters that all replicas have in common, and this replica's counts of moves.
CHAIN_ENTRIES = SCALE, OFFSET, TRIALS, TAKEN_SCALE, TAKEN_FTILDE, TAKEN_SIGMA = range(6)

# What `score` can report: these, and then the others for each σ in turn.
TOTALS = ("score", "biasDer", "weight", "neff", "scale", "offset", "acceptScale", "acceptFT", "acceptSigma")
PER_SIGMA = ("sigmaMean", "sigma", "ftilde")


class Model(NamedTuple):
    noise: int
    sigmas: int  # 1, or the number of data points
    priors: int  # how many Jeffreys terms each σ has
    kt: float
    decay: float  # the share of the present bias in its running average; 0 for equal weights


class Walk(NamedTuple):
    """How the scale or the offset moves: between bounds, or else under a Gaussian prior that is `step` wide."""

    step: float
    bounded: bool
    lower: float
    upper: float
    centre: float


@kernel
def replica_average(shared: Floats, memory: Floats, model: Model, mean: Floats) -> Floats:
    """Fill `mean` and return the weights. `memory` is the past's part in the running average of each bias."""
    points, weights, top, total = len(mean), np.empty(len(shared)), -math.inf, 0.0
    for r in range(len(shared)):
        weights[r] = (memory[r] + model.decay * shared[r, points]) / model.kt if model.decay else 0.0
        top = max(top, weights[r])
    for r in range(len(shared)):
        weights[r] = math.exp(weights[r] - top)
        total += weights[r]
    for i in range(points):
        mean[i] = 0.0
    for r in range(len(shared)):
        weights[r] /= total
        for i in range(points):
            mean[i] += weights[r] * shared[r, i]
    return weights


@kernel
def weigh_anew(shared: Floats, memory: Floats, running: Floats, model: Model, mean: Floats, weights: Floats) -> None:
    """Take the present biases into their `running` averages, and fill `mean` and `weights`."""
    for r in range(len(shared) if model.decay else 0):
        memory[r] = (1 - model.decay) * running[r]
        running[r] = memory[r] + model.decay * shared[r, len(mean)]
    found = replica_average(shared, memory, model, mean)
    for r in range(len(found)):
        weights[r] = found[r]


@inline
def _power(x: float, exponent: int) -> float:
    """For exponents up to 3, without a call of `pow`."""
    return (1.0, x, x * x, x * x * x)[exponent]


@inline
def _point(
    noise: int, priors: int, data: tuple[float, float, float, float], mean: float, scale: float, offset: float
) -> tuple[float, float, float]:
    """(u, f, slope), where a point has the energy u + ln(f)/2 in kT, and slope is its derivative by the mean."""
    sigma2, error2, measured, true = data
    if noise >= GENERIC:
        miss, gap = scale * true + offset - measured, mean - true
        factor = 4 * math.pi**2 * sigma2 * error2 * _power(sigma2 / 2, priors)
        if noise == GENERIC_LOG_NORMAL:
            miss, factor = math.log(scale * true / measured), factor * measured**2
        return (miss**2 / sigma2 + gap**2 / error2) / 2, factor, gap / error2
    miss, variance = scale * mean + offset - measured, sigma2 + scale**2 * error2
    if noise == GAUSSIAN:
        pull = miss / variance
        return miss * pull / 2, 2 * math.pi * variance * _power((sigma2 + error2) / 2, priors), scale * pull
    width = miss**2 / 2 + variance
    kept, rate = 1.0, 1 / width
    if width < 40 * error2:  # beyond this the exponential is lost in rounding
        kept = -math.expm1(-width / error2)
        rate -= (1 - kept) / (kept * error2)
    return 0.0, 2 * (math.pi * width / kept) ** 2 / variance * _power(sigma2 + error2, priors), scale * miss * rate


@kernel
def _energy(
    own: Floats, points: Ints, mean: Floats, scale: float, offset: float, model: Model, slopes: Floats
) -> float:
    """One replica's energy for some points, in kT. Its derivatives by their means are added to `slopes`."""
    total, product = 0.0, 1.0
    for i in points:
        j = i if model.sigmas > 1 else 0
        data = (own[SIGMA, j] ** 2, own[SIGMA_MEAN, j] ** 2, own[MEASURED, i], own[FTILDE, i])
        energy, factor, slope = _point(model.noise, model.priors if i == j else 0, data, mean[i], scale, offset)
        total += energy
        slopes[i] += slope
        product *= factor  # a logarithm for each point would be most of the cost
        if not 1e-100 < product < 1e100:
            total, product = total + math.log(product) / 2, 1.0
    return total + math.log(product) / 2


@kernel
def score(
    values: Floats,
    inputs: Ints,
    known: Ints,
    shared: Floats,
    memory: Floats,
    table: Floats,
    chain: Floats,
    model: Model,
    reported: Ints,
    first_slot: int,
    derivatives: Floats,
) -> None:
    """The total energy, with values[inputs] in place of what this replica shared, and its derivatives by them.

    `known` holds the number of rows that count, and then the row of this replica.
    """
    n, now, replica = table.shape[2], shared[: known[0]].copy(), known[1]
    for k in range(len(inputs)):
        now[replica, k] = values[inputs[k]]
    mean, slopes, points = np.empty(n), np.zeros(n), np.arange(n)
    weights = replica_average(now, memory, model, mean)
    energy = squares = by_bias = 0.0
    for r in range(len(now)):
        energy += _energy(table[r], points, mean, chain[SCALE], chain[OFFSET], model, slopes)
        squares += weights[r] ** 2
    for i in range(n):
        derivatives[i] = model.kt * slopes[i] * weights[replica]
        by_bias += slopes[i] * weights[replica] * (now[replica, i] - mean[i]) * model.decay
    if len(inputs) > n:
        derivatives[n] = by_bias

    trials = max(chain[TRIALS], 1.0)
    taken = (chain[TAKEN_SCALE] / trials, chain[TAKEN_FTILDE] / trials, chain[TAKEN_SIGMA] / trials)
    totals = (model.kt * energy, by_bias, weights[replica], 1 / squares, chain[SCALE], chain[OFFSET], *taken)
    for k in range(len(reported)):
        j, kind = divmod(reported[k] - len(totals), 3)
        values[first_slot + k] = totals[reported[k]] if j < 0 else table[replica, (SIGMA_MEAN, SIGMA, FTILDE)[kind], j]


@inline
def _at_most(random: np.random.Generator, highest: int) -> int:
    """As NumPy draws for a shuffle. numba's own shuffle takes seconds to compile."""
    mask, drawn = 1, highest + 1
    while mask < highest:
        mask += mask + 1
    while drawn > highest:
        drawn = int(random.integers(0, 2**32 - 1, dtype=np.uint32, endpoint=True)) & mask
    return drawn


@kernel
def draw(random: np.random.Generator, order: Ints, normals: Floats, allowed: Floats) -> None:
    """A permutation, normal deviates and exponential ones: the same as NumPy's own, in far less time."""
    for i in range(len(order)):
        order[i] = i
    for i in range(len(order) - 1, 0, -1):
        j = _at_most(random, i)
        order[i], order[j] = order[j], order[i]
    for k in range(len(normals)):
        normals[k] = random.standard_normal()
    for k in range(len(allowed)):
        allowed[k] = random.standard_exponential()


@inline
def _reflected(x: float, lower: float, upper: float) -> float:
    """Mirrored at the bounds as often as it takes, which keeps a proposal symmetric."""
    if lower <= x <= upper:
        return x
    width = upper - lower
    return upper - abs((x - lower) % (2 * width) - width) if width > 0.0 else lower


@inline
def _proposed(x: float, walk: Floats, normal: float) -> float:
    step, bounded, lower, upper, centre = walk[0], walk[1], walk[2], walk[3], walk[4]
    if bounded:
        return _reflected(x + step * normal, lower, upper)
    # This step is in detailed balance with the Gaussian prior, so the prior stays out of the acceptance test.
    return (x + centre) / 2 + math.sqrt(0.75) * step * normal


@inline
def _swap(row: Floats, points: Ints, trial: Floats) -> None:
    for k in range(len(trial)):
        row[points[k]], trial[k] = trial[k], row[points[k]]


@kernel
def _try_row(
    own: Floats, row: Floats, trial: Floats, points: Ints, mean: Floats, chain: Floats, model: Model, allowed: float
) -> bool:
    """Put `trial` in a row of `own`, and take it out again if the energy rises by more than is allowed."""
    unused = np.empty(len(mean))
    before = _energy(own, points, mean, chain[SCALE], chain[OFFSET], model, unused)
    _swap(row, points, trial)
    if _energy(own, points, mean, chain[SCALE], chain[OFFSET], model, unused) - before <= allowed:
        return True
    _swap(row, points, trial)
    return False


@kernel
def monte_carlo(
    table: Floats,
    chain: Floats,
    replica: int,
    mean: Floats,
    model: Model,
    walks: Floats,
    ftilde_step: float,
    order: Ints,
    chunk: int,
    normals: Floats,
    allowed: Floats,
) -> None:
    """Metropolis moves for every replica. Each step moves the next `chunk` of the σ, taken in `order`.

    normals[step, r] and allowed[step, r] (exponential deviates) serve replica r; their last row, scale and offset.
    These two have a `Walk` each, in a row of `walks`.
    """
    n, chunks = len(mean), -(-model.sigmas // chunk)
    unused = np.empty(n)
    for step in range(len(normals)):
        chain[TRIALS] += 1
        scale = _proposed(chain[SCALE], walks[0], normals[step, -1, 0])
        offset = _proposed(chain[OFFSET], walks[1], normals[step, -1, 1])
        rise = 0.0
        if scale != chain[SCALE] or offset != chain[OFFSET]:
            for r in range(len(table)):
                rise += _energy(table[r], order, mean, scale, offset, model, unused)
                rise -= _energy(table[r], order, mean, chain[SCALE], chain[OFFSET], model, unused)
        if rise <= allowed[step, -1, 0]:
            chain[SCALE], chain[OFFSET] = scale, offset
            chain[TAKEN_SCALE] += 1

        start = step % chunks * chunk
        points = order[start : start + chunk if model.sigmas > 1 else n]
        for r in range(len(table)):
            own, trial = table[r], np.empty(min(chunk, len(points)))
            for k in range(len(trial)):
                j = points[k]
                moved = own[SIGMA, j] + own[SIGMA_STEP, j] * normals[step, r, k]
                trial[k] = _reflected(moved, own[SIGMA_MIN, j], own[SIGMA_MAX, j])
            if _try_row(own, own[SIGMA], trial, points, mean, chain, model, allowed[step, r, 0]) and r == replica:
                chain[TAKEN_SIGMA] += 1
            if model.noise >= GENERIC:
                trial = np.empty(n)
                for k in range(n):
                    i = order[k]
                    trial[k] = own[FTILDE, i] + ftilde_step * own[SIGMA_MEAN, i] * normals[step, r, chunk + k]
                if _try_row(own, own[FTILDE], trial, order, mean, chain, model, allowed[step, r, 1]) and r == replica:
                    chain[TAKEN_FTILDE] += 1


@kernel
def predicted_with_layer(terms: Floats, contrast: float, predicted: Floats) -> None:
    """terms[:, i] is a quadratic in the contrast for point i, and the last column is that by which all are divided."""
    divisor = terms[0, -1] + contrast * (terms[1, -1] + contrast * terms[2, -1])
    for i in range(terms.shape[1] - 1):
        predicted[i] = (terms[0, i] + contrast * (terms[1, i] + contrast * terms[2, i])) / divisor


@kernel
def move_contrast(
    terms: Floats,
    shared: Floats,
    memory: Floats,
    table: Floats,
    chain: Floats,
    model: Model,
    held: Floats,
    lower: float,
    upper: float,
    widths: Floats,
    normals: Floats,
    allowed: Floats,
) -> None:
    """Metropolis moves of the contrast, held[0], under a flat prior. `shared` is left with the new predictions."""
    n, before, contrast = table.shape[2], 0.0, held[0]
    mean, unused, points = np.empty(n), np.empty(n), np.arange(n)
    for move in range(-1, len(widths)):
        trial = contrast if move < 0 else _reflected(contrast + widths[move] * normals[move], lower, upper)
        for r in range(len(terms)):
            predicted_with_layer(terms[r], trial, shared[r])
        replica_average(shared, memory, model, mean)
        energy = 0.0
        for r in range(len(table)):
            energy += _energy(table[r], points, mean, chain[SCALE], chain[OFFSET], model, unused)
        if move < 0 or energy - before <= allowed[move]:
            contrast, before = trial, energy
    for r in range(len(terms)):
        predicted_with_layer(terms[r], contrast, shared[r])
    held[0] = contrast
