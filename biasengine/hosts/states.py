"""Plain arrays from an `openmm.State`, without the cost of units."""

from __future__ import annotations

from typing import Any

import numpy as np
import openmm

from biasengine.arrays import Floats

# Private, and ten times faster than the public calls that are the fallback.
_fill = getattr(getattr(openmm, "_openmm", None), "State__getVectorAsNumpy", None)
_box_vectors = getattr(getattr(openmm, "_openmm", None), "State_getPeriodicBoxVectors", None)
_POSITIONS = openmm.State.Positions


def fill_positions(state: Any, out: Floats) -> Floats:
    """`out` must have exactly one row per particle of the state."""
    if _fill:
        _fill(state, _POSITIONS, out)
    else:
        out[:] = state.getPositions(asNumpy=True).value_in_unit(openmm.unit.nanometer)
    return out


def box_of(state: Any) -> Floats:
    if _box_vectors:
        a, b, c = _box_vectors(state)
        return np.array((*a, *b, *c)).reshape(3, 3)
    return np.array(state.getPeriodicBoxVectors(asNumpy=True).value_in_unit(openmm.unit.nanometer))
