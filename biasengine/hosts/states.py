"""Plain arrays from an `openmm.State`, without the cost of units."""

from __future__ import annotations

import ctypes
from functools import cache
from typing import Any

import numpy as np
import openmm

from biasengine.arrays import Floats

_extension: Any = getattr(openmm, "_openmm", None)
# Private, and ten times faster than the public calls that are the fallback.
_fill = getattr(_extension, "State__getVectorAsNumpy", None)
_box_vectors = getattr(_extension, "State_getPeriodicBoxVectors", None)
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


@cache
def position_readers() -> tuple[Any, Any] | None:
    """The two functions of OpenMM's C API that lead from `int(state.this)` to its positions, if the build has them."""
    try:
        library = ctypes.CDLL(_extension.__file__)
        array_of, element_of = library.OpenMM_State_getPositions, library.OpenMM_Vec3Array_get
    except (AttributeError, OSError):
        return None
    array_of.argtypes, array_of.restype = [ctypes.c_ssize_t], ctypes.c_ssize_t
    element_of.argtypes, element_of.restype = [ctypes.c_ssize_t, ctypes.c_int], ctypes.POINTER(ctypes.c_double)
    return array_of, element_of
