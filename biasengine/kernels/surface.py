"""Solvent-accessible areas, by counting the uncovered points on each atom's sphere (Shrake and Rupley, 1973)."""

from __future__ import annotations

import math

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.kernels.jit import kernel

_POINTS = 256


def accessible_areas(positions: Floats, radii: Floats) -> Floats:
    """The area of each sphere that lies in no other. The radii include the probe's."""
    heights = (2 * np.arange(_POINTS) + 1) / _POINTS - 1
    ring = np.sqrt(1 - heights**2) * np.exp(1j * math.pi * (3 - math.sqrt(5)) * np.arange(_POINTS))
    order = np.argsort(positions[:, 0], kind="stable")
    along, reach = positions[order, 0], 2 * radii.max()
    windows = np.searchsorted(along, np.column_stack([along - reach, along + reach]))
    fractions = np.empty(len(radii))
    fractions[order] = _uncovered(positions[order], radii[order], windows, np.array([ring.real, ring.imag, heights]))
    return 4 * math.pi * radii**2 * fractions


@kernel
def _uncovered(positions: Floats, radii: Floats, windows: Ints, directions: Floats) -> Floats:
    fractions, exposed = np.empty(len(radii)), np.empty(_POINTS)
    for i in range(len(radii)):
        for p in range(_POINTS):
            exposed[p] = 1.0
        for j in range(windows[i, 0], windows[i, 1]):
            x, y = positions[j, 0] - positions[i, 0], positions[j, 1] - positions[i, 1]
            z = positions[j, 2] - positions[i, 2]
            square = x * x + y * y + z * z
            if square < (radii[i] + radii[j]) ** 2 and j != i:
                rim = (square + radii[i] ** 2 - radii[j] ** 2) / (2 * radii[i])
                for p in range(_POINTS):
                    exposed[p] *= x * directions[0, p] + y * directions[1, p] + z * directions[2, p] <= rim
        total = 0.0
        for p in range(_POINTS):
            total += exposed[p]
        fractions[i] = total / _POINTS
    return fractions
