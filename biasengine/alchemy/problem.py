"""What both methods start from, a plain system with two end states, and what they make of it, a ladder of states."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from biasengine.alchemy.endstates import EndStates, compare
from biasengine.alchemy.ladder import Plan, PlannedSystem
from biasengine.alchemy.molecule import Molecule
from biasengine.alchemy.pilot import Frame, Pilot, Walker, place_states
from biasengine.alchemy.settings import RfeprTable
from biasengine.analysis.legs import Leg
from biasengine.arrays import Floats
from biasengine.errors import InputError
from biasengine.runs.job import Job
from biasengine.runs.systems import Prepared
from biasengine.runs.systems.coordinates import read_conformations


@dataclass(frozen=True)
class Problem:
    plain: Prepared
    settings: RfeprTable
    molecule: Molecule
    ends: EndStates

    @property
    def start(self) -> Frame:
        return Frame(*self.plain.starts[0])


@contextmanager
def blamed_on_job(job: Job) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise error if error.file else job.error(error.cause, "rfepr") from None


def pose(plain: Prepared, settings: RfeprTable) -> Problem:
    if settings.release and not settings.basin:
        raise InputError("release needs basins to release")
    molecule = Molecule(plain.topology)
    final = read_final(settings.final, molecule) if settings.final else None
    basins, targets = [b.from_zero() for b in settings.basin], [t.from_zero() for t in settings.target]
    ends = compare(molecule, plain.starts[0][0], final, basins, targets)
    return Problem(plain, settings, molecule, ends)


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
    pilot: Pilot, walker: Walker, topology: Any, masses: Floats, setup: dict[str, Any], backward: bool
) -> PlannedSystem:
    """Run the pilot along the walker's path, and put states on it."""
    path = walker.path
    places, frames = place_states(walker, pilot, backward)
    meetings = pairwise(places.index(place) for place in path.boundaries())
    legs = [Leg(s.name, s.symbol, *ends, s.counted) for s, ends in zip(path.stretches, meetings, strict=True)]
    setup = {**setup, "stages": path.stages, "places": places}
    plan = Plan(walker.board.switches, [walker.state(place) for place in places], legs, setup)
    return PlannedSystem(walker.board.system, topology, [(f.positions, f.box) for f in frames], masses, plan)
