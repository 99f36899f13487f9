"""R-FEP-R (Arasteh, Zhang and Levy, 2021): from two end states to one ladder through all legs of the cycle."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from biasengine.alchemy.definition import describe_states
from biasengine.alchemy.dualset import DualSet, choose_dual_set, moves_enough
from biasengine.alchemy.flattening import (
    add_flattening,
    deepest_well,
    free_torsions,
    learn_flattening,
    rotamer_variances,
)
from biasengine.alchemy.hybrid import build_hybrid, hybrid_topology, two_copies
from biasengine.alchemy.ladder import PlannedSystem
from biasengine.alchemy.molecule import axis, wrap
from biasengine.alchemy.naming import residue_title, torsion_title
from biasengine.alchemy.path import rfepr_path
from biasengine.alchemy.pilot import Frame, Pilot, most_populated
from biasengine.alchemy.pilot_store import Piece
from biasengine.alchemy.placement import Survey
from biasengine.alchemy.problem import Problem, check_final_covers, neighbours_of
from biasengine.alchemy.switches import Switchboard
from biasengine.analysis.geometry import dihedrals
from biasengine.arrays import Floats
from biasengine.errors import InputError, RunError

_TORN = np.radians(30)  # beyond a wall
_LEARNING = 4  # stages; a bias that is learned faster overfills the first well and traps the torsion in another


def dual_set_of(problem: Problem) -> DualSet:
    molecule, chosen = problem.molecule, problem.chosen
    if chosen is None and len(problem.residues) > 1 and not moves_enough(molecule, problem.ends.changed):
        chosen = {atom.index for residue in problem.residues for atom in residue.atoms()}
    dual = choose_dual_set(molecule, problem.ends, problem.start.positions, chosen)
    check_final_covers(problem, dual)
    return dual


class Cycle:
    """All that is settled before the pilot run."""

    def __init__(self, problem: Problem, temperature: float) -> None:
        self.problem, self.dual = problem, dual_set_of(problem)
        dual, settings, start = self.dual, problem.settings, problem.start
        both = np.array([start.positions, dual.turned(start.positions, problem.ends.turns)])
        self.structures = dihedrals(both, [restraint.atoms for restraint in dual.restraints])
        self.start = Frame(np.vstack([both[0], both[1, dual.atoms]]), start.box)
        self.free = free_torsions(dual, problem.ends)
        self._free_values = dihedrals(both, np.array(self.free, dtype=np.int64).reshape(-1, 4))
        turning = {axis(restraint.atoms): k for k, restraint in enumerate(dual.restraints) if restraint.moves}
        self._free_restraints = [turning[axis(torsion)] for torsion in self.free]
        # The bonds whose rotamer each structure shows. None shows a hydroxyl, and targets show only themselves.
        self._shown = set(dual.molecule.torsions), set(problem.ends.turns)
        hot = temperature if settings.tempering is None else settings.tempering
        if hot < temperature:
            raise InputError(f"tempering must not be below the temperature of the run, {temperature:g} K")
        self.hot = hot
        self.neighbours = neighbours_of(problem, dual.atoms, both[:, dual.atoms]) if hot > temperature else []
        basins = bool(problem.ends.basins)
        self.path = rfepr_path(bool(dual.cuts), basins, settings.release, bool(self.free), temperature / hot)

    def hybrid(self, references: Floats) -> Switchboard:
        problem = self.problem
        tempered = [atom.index for residue in self.neighbours for atom in residue.atoms()]
        return build_hybrid(problem.plain.system, self.dual, problem.ends, references, problem.settings.kappa, tempered)

    def ladder(self, pilot: Pilot) -> PlannedSystem:
        plain, dual = self.problem.plain, self.dual
        scouts = pilot.complete({f"end-{end}": partial(self._scout, pilot, end) for end in (0, 1)})
        self._check_arrival(scouts[1]["positions"])
        before, after = (scout["peaks"] for scout in scouts)
        # A restraint that holds a local shape must be the same in both copies, or their virtual terms would not cancel.
        references = np.array([before, np.where([bool(r.moves) for r in dual.restraints], after, before)])
        masses = np.concatenate([plain.masses, plain.masses[dual.atoms]])
        board, kappa, unseen = self.hybrid(references), self.problem.settings.kappa, []
        wells = self._free_wells(references)
        for copy, scout, centres in zip(two_copies(dual), scouts, wells, strict=True) if self.free else ():
            add_flattening(board, copy, self.free, scout["flattening"])
            unseen.append(partial(rotamer_variances, copy, scout["flattening"], centres, kappa))
        survey, ends = Survey(pilot, board, self.path, unseen), list(map(Frame.of_piece, scouts))
        return survey.ladder(ends, hybrid_topology(plain.topology, dual), masses, self.describe(references))

    def _scout(self, pilot: Pilot, end: int) -> Piece:
        """A short run of one end state: the peak of each restrained dihedral, a frame, and the bias of its copy."""
        dual, margin = self.dual, int(self.problem.settings.release)
        board, copy = self.hybrid(self.structures), two_copies(dual)[end]
        bias = add_flattening(board, copy, self.free, None) if self.free else None
        walker = pilot.walker(f"end-{end}", board, self.path, self.start)
        walker.begin(margin, pilot.minimize)
        if end:
            walker.walk(margin, len(self.path.stages) - margin, pilot.steps // 8)
        # Where a structure shows the well, the run only finds its bottom. It may have strayed into a minor one.
        shown = [bool(r.moves) and axis(r.atoms) in self._shown[end] for r in dual.restraints]
        wells = np.where(shown, self.structures[end], np.nan)
        torsions = [copy.atoms(restraint.atoms) for restraint in dual.restraints]
        peaks = most_populated(walker, torsions, [r.symmetry for r in dual.restraints], wells, pilot.steps)
        found = {"peaks": peaks, **walker.frame().as_piece()}
        if bias is not None:
            walker.move_to(self.path.loosest()[end])
            found["flattening"] = learn_flattening(walker, bias, _LEARNING * pilot.steps)
            turns = np.array([deepest_well(series) for series in found["flattening"]]) - self._free_values[end]
            for restraint, turn in zip(self._free_restraints, turns, strict=True):
                if not shown[restraint]:
                    peaks[restraint] = wrap(self.structures[end, restraint] + turn)
        return found

    def _free_wells(self, references: Floats) -> Floats:
        """For each copy, the rotamer of each free torsion that its restraint holds."""
        turns = (references - self.structures)[:, self._free_restraints]
        shown = np.array([[axis(torsion) in bonds for torsion in self.free] for bonds in self._shown], dtype=bool)
        return np.where(shown, self._free_values, wrap(self._free_values + turns))

    def _check_arrival(self, positions: Floats) -> None:
        """A loop that cannot close in its final torsions is torn out of them."""
        copy = two_copies(self.dual)[1]
        for wall in self.problem.ends.walls:
            distance = abs(wrap(dihedrals(positions, copy.atoms(wall.atoms)) - wall.final))
            if distance > wall.flat + _TORN:
                raise RunError(
                    f"the final state cannot be reached: {torsion_title(self.dual.molecule, wall.atoms)} stays "
                    f"{np.degrees(distance):.0f}° from its value there. The dual set may be too small for this change"
                )

    def describe(self, references: Floats) -> dict[str, Any]:
        """With atoms from 1, as in the job file."""
        dual = self.dual
        return {
            "method": "R-FEP-R 2.0" if dual.cuts else "R-FEP-R 1.0",
            "flags": dual.doubts(),
            **describe_states(self.problem, self.free, self._free_wells(references)),
            "dual_set": [atom + 1 for atom in dual.atoms],
            "cuts": [[atom + 1 for atom in sorted(cut)] for cut in dual.cuts],
            "restraints": [
                {"atoms": [atom + 1 for atom in restraint.atoms], "initial": initial, "final": final}
                for restraint, (initial, final) in zip(dual.restraints, references.T.tolist(), strict=True)
            ],
            "tempering": {"temperature": self.hot, "residues": list(map(residue_title, self.neighbours))}
            if self.neighbours
            else None,
        }
