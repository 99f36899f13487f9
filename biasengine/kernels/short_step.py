"""A whole evaluation in one call, for graphs that are only biases on distances, angles and torsions."""

from __future__ import annotations

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.kernels.adjoints import pull_to_atoms, pull_to_values
from biasengine.kernels.geometry import angles, distances, torsions
from biasengine.kernels.hills import bias_at, parallel_bias
from biasengine.kernels.jit import kernel
from biasengine.kernels.power_terms import power_sums


@kernel
def short_step(
    positions: Floats,
    forces: Floats,
    cell: Floats,
    rows: Ints,
    variables: Ints,
    links: Ints,
    terms: Floats,
    places: Ints,
    data: Floats,
    layout: Floats,
    rule: int,
    kt: float,
) -> float:
    """Returns the energy, or NaN if it or a force is not finite. `hosts.short_cut` describes the arguments."""
    n = len(rows)
    values, adjoints = np.zeros(n + 1), np.zeros(n + 1)  # the variables, and then the energy
    derivatives = np.zeros((n, 6, 3))
    periodic, slots = variables[0], variables[1]
    a = t = 0  # where the angles and the torsions begin
    for k in range(n):
        a, t = a + (variables[2, k] < 1), t + (variables[2, k] < 2)
    if a:
        distances(positions, cell, rows[:a], periodic[:a], slots[:a], values, derivatives[:a])
    if t > a:
        angles(positions, cell, rows[a:t], periodic[a:t], slots[a:t], values, derivatives[a:t])
    if n > t:
        torsions(positions, cell, rows[t:], periodic[t:], slots[t:], values, derivatives[t:])

    adjoints[n] = -1.0
    if len(terms):
        rates = np.empty(len(terms))
        power_sums(values, links[0], links[1], links[2], terms, rates)
        pull_to_values(adjoints, links[0], rates, links[1])
    energy = values[n]
    if places.shape[1]:
        parts = np.empty((3, places.shape[1]))
        if kt:
            energy += parallel_bias(values, places, data, layout, rule, kt, parts)
        else:
            energy += bias_at(values, places[0], data, layout, rule, parts[0])
        for k in range(places.shape[1]):
            adjoints[places[0, k]] -= parts[0, k]

    forces.fill(0.0)
    pull_to_atoms(forces, rows, derivatives, adjoints, slots)
    return energy + 0.0 * forces.sum() if np.isfinite(energy) else np.nan
