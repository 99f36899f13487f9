"""Plain arrays from an `openmm.State`, without the cost of units."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import openmm

from biasengine.arrays import Floats

_extension: Any = getattr(openmm, "_openmm", None)
# Private, and ten times faster than the public calls that are the fallback.
_fill = getattr(_extension, "State__getVectorAsNumpy", None)
_box_vectors = getattr(_extension, "State_getPeriodicBoxVectors", None)
_energy = getattr(_extension, "State_getPotentialEnergy", None)
step_of: Callable[[Any], int] = getattr(_extension, "State_getStepCount", openmm.State.getStepCount)
_POSITIONS = openmm.State.Positions


def fill_positions(state: Any, out: Floats) -> Floats:
    """`out` must have exactly one row per particle of the state."""
    if _fill:
        _fill(state, _POSITIONS, out)
    else:
        out[:] = state.getPositions(asNumpy=True).value_in_unit(openmm.unit.nanometer)
    return out


def energy_of(state: Any) -> float:
    """The potential energy, in kJ/mol."""
    return _energy(state) if _energy else state.getPotentialEnergy().value_in_unit(openmm.unit.kilojoule_per_mole)


def box_of(state: Any) -> Floats:
    if _box_vectors:
        a, b, c = _box_vectors(state)
        return np.array((*a, *b, *c)).reshape(3, 3)
    return np.array(state.getPeriodicBoxVectors(asNumpy=True).value_in_unit(openmm.unit.nanometer))
