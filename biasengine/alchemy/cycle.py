"""R-FEP-R (Arasteh, Zhang and Levy, 2021): from two end states to one ladder through all legs of the cycle."""

from __future__ import annotations

from typing import Any

import numpy as np

from biasengine.alchemy.dualset import DualSet, choose_dual_set
from biasengine.alchemy.endstates import BASIN_HALF_WIDTH
from biasengine.alchemy.hybrid import build_hybrid, hybrid_topology, two_copies, walls_of
from biasengine.alchemy.ladder import PlannedSystem
from biasengine.alchemy.molecule import wrap
from biasengine.alchemy.path import rfepr_path
from biasengine.alchemy.pilot import Frame, Pilot, Walker, most_populated
from biasengine.alchemy.problem import Problem, build_ladder
from biasengine.analysis.geometry import dihedrals
from biasengine.arrays import Floats
from biasengine.errors import RunError
from biasengine.structures.selections import select_mdtraj
from biasengine.structures.structure import Structure


def dual_set_of(problem: Problem) -> DualSet:
    text = problem.settings.dual
    chosen = None if text is None else select_mdtraj(Structure.from_topology(problem.plain.topology), text)
    return choose_dual_set(problem.molecule, problem.ends, problem.start.positions, chosen)


def method_name(dual: DualSet) -> str:
    return "R-FEP-R 2.0" if dual.cuts else "R-FEP-R 1.0"


def rfepr_ladder(problem: Problem, pilot: Pilot) -> PlannedSystem:
    dual, start = dual_set_of(problem), problem.start
    turned = dual.turned(start.positions, problem.ends.turns)
    guess = np.array([dihedrals(x, [r.atoms for r in dual.restraints]) for x in (start.positions, turned)])
    scout = _walker(problem, pilot, dual, guess, Frame(np.vstack([start.positions, turned[dual.atoms]]), start.box))
    references = _find_references(problem, pilot, dual, scout)
    walker = _walker(problem, pilot, dual, references, scout.frame())
    walker.begin(len(walker.path.stages))
    masses = np.concatenate([problem.plain.masses, problem.plain.masses[dual.atoms]])
    topology = hybrid_topology(problem.plain.topology, dual)
    return build_ladder(pilot, walker, topology, masses, _describe(problem, dual, references), backward=True)


def _walker(problem: Problem, pilot: Pilot, dual: DualSet, references: Floats, start: Frame) -> Walker:
    board = build_hybrid(problem.plain.system, dual, problem.ends, references, problem.settings.kappa)
    path = rfepr_path(bool(dual.cuts), bool(problem.ends.basins), problem.settings.release)
    return Walker(pilot.new_context(board.system), board, path, start)


def _find_references(problem: Problem, pilot: Pilot, dual: DualSet, scout: Walker) -> Floats:
    """The most populated value of each restrained dihedral, in a short run of each end state."""
    steps, margin = pilot.steps, int(problem.settings.release)
    first, last = margin, len(scout.path.stages) - margin
    symmetries = [restraint.symmetry for restraint in dual.restraints]
    initial, final = ([copy.atoms(r.atoms) for r in dual.restraints] for copy in two_copies(dual))
    scout.begin(first, pilot.minimize)
    before = most_populated(scout, initial, symmetries, steps)
    scout.walk(first, last, steps // 8)
    after = most_populated(scout, final, symmetries, steps)
    _check_arrival(problem, dual, scout.frame().positions)
    # A restraint that holds a local shape must be the same in both copies, or their virtual terms would not cancel.
    return np.array([before, np.where([bool(r.moves) for r in dual.restraints], after, before)])


def _check_arrival(problem: Problem, dual: DualSet, positions: Floats) -> None:
    """A loop that cannot close in its final torsions is torn out of them."""
    copy = two_copies(dual)[1]
    for wall in walls_of(dual, problem.ends):
        distance = abs(wrap(dihedrals(positions, copy.atoms(wall.atoms)) - wall.final))
        if distance > 1.5 * BASIN_HALF_WIDTH:
            raise RunError(
                f"the final state cannot be reached: {problem.molecule.label(wall.atoms)} stays "
                f"{np.degrees(distance):.0f}° from its value there. The dual set may be too small for this change"
            )


def _describe(problem: Problem, dual: DualSet, references: Floats) -> dict[str, Any]:
    """With atoms from 1, as in the job file."""
    return {
        "method": method_name(dual),
        "flags": dual.doubts(),
        "dual_set": [atom + 1 for atom in dual.atoms],
        "cuts": [[atom + 1 for atom in sorted(cut)] for cut in dual.cuts],
        "walls": [
            {"atoms": [atom + 1 for atom in wall.atoms], "initial": wall.initial, "final": wall.final}
            for wall in walls_of(dual, problem.ends)
            if problem.settings.release or not problem.ends.basins
        ],
        "restraints": [
            {"atoms": [atom + 1 for atom in restraint.atoms], "initial": initial, "final": final}
            for restraint, (initial, final) in zip(dual.restraints, references.T.tolist(), strict=True)
        ],
    }
