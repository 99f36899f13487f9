"""The definition of the two states, as result.json has it and as it is printed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from biasengine.alchemy.molecule import Quad
from biasengine.alchemy.naming import torsion_name, torsion_title
from biasengine.alchemy.problem import Problem
from biasengine.arrays import Floats


def describe_states(problem: Problem, free: Sequence[Quad] = (), free_values: Floats | None = None) -> dict[str, Any]:
    """`free_values` has a row for each structure. Atoms count from 1 here, as in the job file."""
    molecule, ends = problem.molecule, problem.ends

    def entry(torsion: Quad, initial: float, final: float) -> dict[str, Any]:
        names = {"name": torsion_name(molecule, torsion), "title": torsion_title(molecule, torsion)}
        return {**names, "atoms": [atom + 1 for atom in torsion], "initial": float(initial), "final": float(final)}

    walled = problem.settings.release or not ends.basins
    definition = [
        entry(wall.atoms, wall.initial, wall.final)
        | {"half_width": wall.flat if walled else None, "kappa": ends.basins[k].kappa if ends.basins else None}
        for k, wall in enumerate(ends.walls)
    ]
    return {
        "definition": definition,
        "free_torsions": [entry(torsion, *np.asarray(free_values)[:, k]) for k, torsion in enumerate(free)],
        "walls": [
            {key: one[key] for key in ("atoms", "initial", "final", "half_width")} for one in definition if walled
        ],
    }


def definition_lines(setup: Mapping[str, Any]) -> Iterator[str]:
    definition, free = setup.get("definition", []), setup.get("free_torsions", [])
    if not definition:
        return
    width = max(len(torsion["title"]) for torsion in definition)
    yield f"{'The states are defined by':<{width + 2}}".ljust(27) + f"{'initial':>9}{'final':>9}"
    for torsion in definition:
        limits = [] if torsion["kappa"] is None else [f"held with κ = {torsion['kappa']:g} kJ/mol/rad²"]
        if torsion["half_width"] is not None:
            limits.append(f"walls at ± {np.degrees(torsion['half_width']):.0f}°" + " once released" * bool(limits))
        degrees = (180 - (180 - round(np.degrees(torsion[state]))) % 360 for state in ("initial", "final"))
        centres = "".join(f"{angle:>8}°" for angle in degrees)
        yield f"  {torsion['title']:<{max(width, 25)}}{centres}   {'; '.join(limits)}"
    yield "All other torsions are free in both states."
    for torsion in free:
        counts = torsion.get("changes")
        seen = (
            f" changed rotamer {counts['initial']} times in the initial copy and {counts['final']} in the final"
            if counts
            else ""
        )
        yield f"  {torsion['title']}{seen or ' has its barriers lowered on the way'}"
    if tempering := setup.get("tempering"):
        yield f"Tempered to {tempering['temperature']:g} K on the way: {' '.join(tempering['residues'])}"
