"""State i has the reduced potential u_i(s) = Σ_j slope_ij s_j + ½ ((s_j − centre_ij) / σ_ij)²."""

from __future__ import annotations

import math

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.jit import kernel

# The last index of `terms[state, variable]`. A one-sided umbrella is 0 above its centre.
SLOPE, CENTRE, INVERSE_SIGMA, PERIOD, ONE_SIDED = range(5)
COLUMNS = 5


@kernel
def reduced_potentials(point: Floats, terms: Floats, parts: Floats, slopes: Floats) -> None:
    """Fill `parts` and `slopes`, both by state and variable, with the terms of u and their derivatives."""
    for i in range(terms.shape[0]):
        for j in range(terms.shape[1]):
            term = terms[i, j]
            offset = point[j] - term[CENTRE]
            if term[PERIOD]:
                offset -= term[PERIOD] * math.floor(offset / term[PERIOD] + 0.5)
            scaled = 0.0 if term[ONE_SIDED] and offset >= 0.0 else offset * term[INVERSE_SIGMA]
            parts[i, j] = term[SLOPE] * point[j] + 0.5 * scaled * scaled
            slopes[i, j] = term[SLOPE] + scaled * term[INVERSE_SIGMA]


@kernel
def expanded_bias(values: Floats, inputs: Ints, terms: Floats, free: Floats, kt: float, gradient: Floats) -> float:
    """−kT ln of the mean of exp(free_i / kT − u_i), with its gradient."""
    n, d = terms.shape[0], terms.shape[1]
    point, exponents, parts, slopes = np.empty(d), np.empty(n), np.empty((n, d)), np.empty((n, d))
    for j in range(d):
        point[j], gradient[j] = values[inputs[j]], 0.0
    reduced_potentials(point, terms, parts, slopes)
    highest, total = -1e300, 0.0
    for i in range(n):
        exponent = free[i] / kt
        for j in range(d):
            exponent -= parts[i, j]
        exponents[i] = exponent
        highest = max(highest, exponents[i])
    for i in range(n):
        share = math.exp(exponents[i] - highest)
        total += share
        for j in range(d):
            gradient[j] += share * slopes[i, j]
    for j in range(d):
        gradient[j] *= kt / total
    return -kt * (highest + math.log(total / n))
