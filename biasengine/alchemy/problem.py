"""What both methods start from, a plain system with two end states, and what they make of it, a ladder of states."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from openmm import unit

from biasengine.alchemy.endstates import EndStates, compare
from biasengine.alchemy.molecule import Molecule
from biasengine.alchemy.pilot import Frame, Walker, place_states
from biasengine.alchemy.settings import RfeprTable
from biasengine.alchemy.switches import Parameters, Switch
from biasengine.analysis.legs import Leg
from biasengine.arrays import Floats
from biasengine.errors import InputError
from biasengine.runs.systems import Prepared
from biasengine.runs.systems.coordinates import read_conformations


@dataclass(frozen=True)
class Problem:
    plain: Prepared
    settings: RfeprTable
    molecule: Molecule
    ends: EndStates
    new_context: Callable[[Any], Any]  # for a System, with a thermostat

    @property
    def start(self) -> Frame:
        return Frame(*self.plain.starts[0])


@dataclass(frozen=True)
class Ladder:
    prepared: Prepared  # with a start for each state
    switches: list[Switch]
    states: list[Parameters]
    legs: list[Leg]
    setup: dict[str, Any]  # what was chosen, for result.json


def pose(plain: Prepared, settings: RfeprTable, new_context: Callable[[Any], Any]) -> Problem:
    if settings.release and not settings.basin:
        raise InputError("release needs basins to release")
    molecule = Molecule(plain.topology)
    final = read_final(settings.final, molecule) if settings.final else None
    basins, targets = [b.from_zero() for b in settings.basin], [t.from_zero() for t in settings.target]
    return Problem(
        plain, settings, molecule, compare(molecule, plain.starts[0][0], final, basins, targets), new_context
    )


def read_final(path: Path, molecule: Molecule) -> Floats:
    """The positions that a file gives the system's atoms. It need not have their solvent or their hydrogens."""
    final = read_conformations(path)[0]
    if final.topology is None:
        if len(final.positions) != len(molecule):
            raise InputError(f"there are {len(final.positions)} atoms here, but {len(molecule)} in the system", path)
        return final.positions
    residues = list(final.topology.residues())
    positions = np.full((len(molecule), 3), np.nan)
    for atom in filter(molecule.is_solute, range(len(molecule))):
        name, place = molecule.atoms[atom].name, molecule.atoms[atom].residue.index
        matches = [a.index for residue in residues[place : place + 1] for a in residue.atoms() if a.name == name]
        if not matches:
            raise InputError(
                f"the atom {molecule.label([atom])} is missing. The two structures must have the same residues in "
                "the same order, and the same heavy atoms",
                path,
            )
        positions[atom] = final.positions[matches[0]]
    return positions


def build_ladder(
    problem: Problem, walker: Walker, topology: Any, masses: Floats, setup: dict[str, Any], backward: bool
) -> Ladder:
    """Run the pilot along the walker's path, and put states on it."""
    temperature = walker.context.getIntegrator().getTemperature()
    kt = (unit.MOLAR_GAS_CONSTANT_R * temperature).value_in_unit(unit.kilojoule_per_mole)
    places, frames = place_states(walker, problem.settings.pilot_steps, kt, backward)
    meetings = pairwise(places.index(place) for place in walker.path.boundaries())
    legs = [Leg(s.name, s.symbol, *ends, s.counted) for s, ends in zip(walker.path.stretches, meetings, strict=True)]
    prepared = Prepared(walker.board.system, topology, [(frame.positions, frame.box) for frame in frames], masses)
    setup = {**setup, "stages": walker.path.stages, "places": places}
    return Ladder(prepared, walker.board.switches, [walker.state(place) for place in places], legs, setup)
