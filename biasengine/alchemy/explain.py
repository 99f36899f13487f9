"""`check` for a free-energy job: everything is built up to the pilot run."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from biasengine.alchemy.cycle import dual_set_of, method_name
from biasengine.alchemy.hybrid import build_hybrid
from biasengine.alchemy.molecule import axis
from biasengine.alchemy.problem import blamed_on_job, pose
from biasengine.alchemy.sampling import FreeEnergyMethod
from biasengine.runs.job import Job
from biasengine.runs.method import Options
from biasengine.runs.systems import build_system


def explain(job: Job, options: Options, add_ons: Sequence[Any]) -> Iterator[str]:
    settings = FreeEnergyMethod(job, options, False, add_ons).settings
    plain = build_system(job, seed=1)
    with blamed_on_job(job):
        problem = pose(plain, settings)
        dual = dual_set_of(problem)
        build_hybrid(plain.system, dual, problem.ends, np.zeros((2, len(dual.atoms))), settings.kappa)
    label = problem.molecule.label
    yield f"System: {plain.system.getNumParticles():,} atoms"
    yield f"{method_name(dual)} with a dual set of {len(dual.atoms)} atoms: {' '.join(label([a]) for a in dual.atoms)}"
    yield from (f"Cut: {label(sorted(cut))}" for cut in dual.cuts)
    for torsion in filter(dual.turns_about, problem.ends.changed):
        yield f"{label(torsion)} turns by {np.degrees(problem.ends.turns[axis(torsion)]):.0f}°"
