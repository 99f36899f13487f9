"""Lowers the barriers of the dual set's free torsions, with a bias that the pilot run learns.

Switching a torsion's own terms off would not do: what is left, from the atoms that pass each other, has wells as deep.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import openmm
from scipy.special import softmax

from biasengine.alchemy.copies import Copy
from biasengine.alchemy.dualset import DualSet
from biasengine.alchemy.endstates import EndStates
from biasengine.alchemy.molecule import Quad, axis
from biasengine.alchemy.pilot import Walker
from biasengine.alchemy.switches import Parameters, Switch, Switchboard
from biasengine.analysis.geometry import dihedrals
from biasengine.arrays import Floats

_ORDERS = np.arange(1, 7)
_HILLS, _HEIGHT, _WIDTH = 400, 2.0, 0.35  # kJ/mol and radians
_TEMPERING = 17.0  # kJ/mol; hills shrink by e with each such rise of the bias, so no rotamer is forced where none fits


def free_torsions(dual: DualSet, ends: EndStates) -> list[Quad]:
    """Those of the dual set, hydroxyls included, that have several rotamers, all of which belong to both states."""
    molecule = dual.molecule
    held = {axis(wall.atoms) for wall in ends.walls}.union(*dual.loops)
    of_hydrogens = [r.atoms for r in dual.restraints if r.moves and not molecule.is_heavy(r.atoms[-1])]
    torsions = molecule.torsions | {axis(t): t for t in of_hydrogens if axis(t) not in molecule.torsions}
    bonds = [bond for bond in torsions if bond in dual.turning_axes and bond not in held]
    return [torsions[bond] for bond in bonds if molecule.symmetry(bond) == 1 and not molecule.is_flat(bond)]


def add_flattening(board: Switchboard, copy: Copy, torsions: Sequence[Quad], series: Floats | None) -> Any:
    """Add a Fourier series on each torsion, with a row of coefficients or else zeros, and return the force."""
    name, terms = copy.parameter("flat"), [(f"{wave[0]}{n}", wave, n) for wave in ("cos", "sin") for n in _ORDERS]
    force = openmm.CustomTorsionForce(f"{name}*({'+'.join(f'{c}*{wave}({n}*theta)' for c, wave, n in terms)})")
    for coefficient, _, _ in terms:
        force.addPerTorsionParameter(coefficient)
    for place, torsion in enumerate(torsions):
        force.addTorsion(*copy.atoms(torsion), [0.0] * len(terms) if series is None else series[place].tolist())
    board.add(force, Switch((name,)))
    return force


def learn_flattening(walker: Walker, force: Any, steps: int) -> Floats:
    """Well-tempered metadynamics on each torsion. The mean bias of its second half is smoother than the last."""
    torsions = [force.getTorsionParameters(place)[:4] for place in range(force.getNumTorsions())]
    shape = np.tile(2 * np.exp(-0.5 * (_ORDERS * _WIDTH) ** 2), 2)
    series, level, history = np.zeros((len(torsions), len(shape))), np.zeros(len(torsions)), []
    hills = min(_HILLS, steps // 10)
    for _ in range(hills):
        walker.step(steps // hills)
        waves = _waves(dihedrals(walker.frame().positions, torsions))
        means = _HEIGHT * _WIDTH / np.sqrt(2 * np.pi) * np.exp(-(level + np.vecdot(series, waves)) / _TEMPERING)
        series, level = series + means[:, None] * shape * waves, level + means
        history.append(series)
        for place, torsion in enumerate(torsions):
            force.setTorsionParameters(place, *torsion, series[place].tolist())
        force.updateParametersInContext(walker.context)
    return np.mean(history[hills // 2 :], axis=0)


def deepest_well(series: Floats) -> float:
    """The angle at which one torsion's learned bias is highest."""
    angles = np.radians(np.arange(-180.0, 180.0))
    return float(angles[np.argmax(_waves(angles) @ series)])


def rotamer_variances(
    copy: Copy, series: Floats, centres: Floats, kappa: float, kt: float, states: Sequence[Parameters]
) -> Floats:
    """The variance of the work, in kT², that the free torsions do from the first of these states to each other one.

    A short run stays in one rotamer and sees little of it. The learned bias shows all rotamers, and so does this.
    """
    angles = np.radians(np.arange(360.0))
    bias, restraint = _waves(angles) @ series.T, kappa * (1 - np.cos(angles[:, None] - centres))
    added = np.array([s[copy.parameter("flat")] * bias + s[copy.parameter("restraints")] * restraint for s in states])
    own = -(1 + kt / _TEMPERING) * bias
    weights, work = softmax(-(own + added[0]) / kt, axis=0), (added[1:] - added[0]) / kt
    work -= (weights * work).sum(axis=1, keepdims=True)
    return (weights * work**2).sum(axis=(1, 2))


def _waves(angles: Floats) -> Floats:
    phases = np.outer(angles, _ORDERS)
    return np.hstack([np.cos(phases), np.sin(phases)])
