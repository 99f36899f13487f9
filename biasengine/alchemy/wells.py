"""Parabolic restraints on torsions: basins, the walls around a free state, and umbrella windows."""

from __future__ import annotations

from collections.abc import Sequence
from math import pi
from typing import Any

import openmm

from biasengine.alchemy.molecule import wrap
from biasengine.alchemy.switches import Switch, Switchboard

Well = tuple[Sequence[int], float, float]  # atoms, κ and centre


def distance_from(centre: str) -> str:
    """An expression for the short way round from a torsion to a centre between −π and π."""
    return f"({pi}-abs({pi}-abs(theta-{centre})))"


def torsion_force(energy: str, wells: Sequence[Well]) -> Any:
    """`energy` may use `kappa` and `centre`."""
    force = openmm.CustomTorsionForce(energy)
    force.addPerTorsionParameter("kappa")
    force.addPerTorsionParameter("centre")
    for atoms, kappa, centre in wells:
        force.addTorsion(*atoms, [kappa, wrap(centre)])
    return force


def add_wells(board: Switchboard, wells: Sequence[Well], factors: tuple[str, ...], flat: float) -> None:
    """Wells that are flat within `flat` radians of their centres, times some global parameters."""
    energy = f"{'*'.join(factors)}*0.5*kappa*max(0, {distance_from('centre')}-{flat})^2"
    board.add(torsion_force(energy, wells), Switch(factors))
