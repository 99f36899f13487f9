"""Numbers from whatever users write: floats, text, or `openmm.unit` quantities."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from biasengine.errors import InputError
from biasengine.graph.expressions import parse_number


@dataclass(frozen=True)
class Units:
    """The units in which an input is written, and its graph computes, as multiples of nm, kJ/mol, ps, u and e."""

    length: float = 1.0
    energy: float = 1.0
    time: float = 1.0
    mass: float = 1.0
    charge: float = 1.0

    def spell(self, unit: str) -> str:
        """The true unit of an output that is declared in the standard ones."""
        for standard, factor in (("kJ/mol", self.energy), ("nm", self.length), ("ps", self.time)):
            if factor != 1.0:
                unit = unit.replace(standard, f"({factor:.12g} {standard})")
        return unit


def is_quantity(given: Any) -> bool:
    return hasattr(given, "value_in_unit_system")


def to_number(given: Any, unit: str = "") -> float:
    """A finite float. A quantity is converted to `unit`, or to OpenMM's units if that is empty."""
    if isinstance(given, str):
        return parse_number(given)
    try:
        number = float(_strip_unit(given, unit) if is_quantity(given) else given)
    except (TypeError, ValueError):
        raise InputError(f"{given!r} is not a number" + (f" in {unit}" if unit else "")) from None
    if not math.isfinite(number):
        raise InputError(f"{given!r} is not a finite number")
    return number


def _strip_unit(quantity: Any, unit: str) -> Any:
    from openmm import unit as u

    if not unit:
        return quantity.value_in_unit_system(u.md_unit_system)
    known = {"K": u.kelvin, "kJ/mol": u.kilojoule_per_mole, "nm": u.nanometer, "ps": u.picosecond, "rad": u.radian}
    return quantity.value_in_unit((known | {"Å": u.angstrom, "1/Å": u.angstrom**-1})[unit])
