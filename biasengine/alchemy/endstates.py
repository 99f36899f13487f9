"""What tells the two conformations apart: the torsions that change, and the restraints that define each state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from biasengine.alchemy.molecule import Bond, Molecule, Quad, axis, wrap
from biasengine.analysis.geometry import dihedrals
from biasengine.arrays import Floats
from biasengine.errors import InputError, warn

# Two structures differ about a bond if they are further apart than this, and a state without basin restraints
# reaches this far from its structure: the width of a rotamer well.
BASIN_HALF_WIDTH = np.radians(60)
WALL_KAPPA = 1000.0  # kJ/mol/rad²
_LEAST_SHIFT = np.radians(20)  # the shared atoms can follow a basin that moves less than this


@dataclass(frozen=True)
class Basin:
    """A restraint ½·kappa·(θ − θ₀)² that is part of both states, with θ₀ `initial` in one and `final` in the other.

    Atoms count from 0, angles are in radians and `kappa` is in kJ/mol/rad².
    """

    atoms: Quad
    initial: float
    final: float
    kappa: float


@dataclass(frozen=True)
class Target:
    """The value, in radians, that a torsion has in the final state. Atoms count from 0."""

    atoms: Quad
    final: float


@dataclass(frozen=True)
class EndStates:
    turns: dict[Bond, float]  # how far each bond turns from the initial structure to the final one
    changed: list[Quad]  # the torsions that make the difference between the states
    stated: bool  # whether basins or targets name them, rather than the structures showing them
    differing: list[Quad]  # the torsions that differ between the structures, without those that are stated
    basins: list[Basin]
    walls: list[Basin]  # flat within BASIN_HALF_WIDTH; they bound a state that has no basin restraints on


def compare(
    molecule: Molecule, initial: Floats, final: Floats | None, basins: Sequence[Basin], targets: Sequence[Target]
) -> EndStates:
    """`final` has NaN for the atoms that the final structure lacks. Basins and targets overrule it."""
    if final is None and not basins and not targets:
        raise InputError("the final state is missing: give a final structure, target torsions or basins")
    if basins and targets:
        raise InputError("give basins or targets, not both: the final centre of a basin is a target already")
    stated: list[Basin | Target] = [*targets, *basins]
    _check_torsions(molecule, stated)
    _check_inside_basins(molecule, "initial", initial, basins)
    seen: list[Target] = []
    if final is not None:
        _check_chirality(molecule, initial, final)
        _check_inside_basins(molecule, "final", final, basins)
        seen = [Target(quad, float(dihedrals(final, quad))) for quad in molecule.heavy_torsions()]
        seen = [target for target in seen if np.isfinite(target.final)]

    def turn(torsion: Basin | Target) -> float:
        return wrap(torsion.final - float(dihedrals(initial, torsion.atoms)))

    differing = [t for t in seen if abs(wrap(turn(t), molecule.symmetry(axis(t.atoms)))) > BASIN_HALF_WIDTH]
    moved = [basin for basin in basins if abs(wrap(basin.final - basin.initial)) > _LEAST_SHIFT]
    changed: Sequence[Basin | Target] = [*targets, *moved] if stated else differing
    stated_axes = {axis(torsion.atoms) for torsion in stated}
    walls = [Basin(b.atoms, b.initial, b.final, WALL_KAPPA) for b in basins]
    walls = walls or [Basin(t.atoms, float(dihedrals(initial, t.atoms)), t.final, WALL_KAPPA) for t in changed]
    return EndStates(
        turns={axis(torsion.atoms): turn(torsion) for torsion in [*seen, *stated]},
        changed=[torsion.atoms for torsion in changed],
        stated=bool(stated),
        differing=[torsion.atoms for torsion in differing if axis(torsion.atoms) not in stated_axes],
        basins=list(basins),
        walls=walls,
    )


def _check_torsions(molecule: Molecule, torsions: Sequence[Basin | Target]) -> None:
    for torsion in torsions:
        atoms = torsion.atoms
        if len(atoms) != 4 or len(set(atoms)) != 4:
            raise InputError("a torsion needs four different atoms")
        if min(atoms) < 0 or max(atoms) >= len(molecule):
            raise InputError(f"a torsion names an atom that does not exist; the system has {len(molecule)} atoms")
        if not molecule.is_chain(atoms):
            raise InputError(f"{molecule.label(atoms)} is not a torsion: each atom must be bonded to the next")


def _check_inside_basins(molecule: Molecule, state: str, positions: Floats, basins: Sequence[Basin]) -> None:
    for basin in basins:
        distance = abs(wrap(dihedrals(positions, basin.atoms) - getattr(basin, state)))
        if distance > BASIN_HALF_WIDTH:
            warn(
                f"in the {state} structure {molecule.label(basin.atoms)} is {np.degrees(distance):.0f}° from the "
                "centre of its basin; the basin, not the structure, defines the state"
            )


def _check_chirality(molecule: Molecule, initial: Floats, final: Floats) -> None:
    for centre, *around in molecule.stereocentres():
        arms = [positions[around] - positions[centre] for positions in (initial, final)]
        if np.isfinite(arms).all() and np.linalg.det(arms).prod() < 0:
            raise InputError(
                f"{molecule.label([centre])} has opposite chirality in the two structures, which no turn about bonds "
                "can bring about (or two of its neighbours have each other's names)"
            )
