"""The structures under inputs/, and the pieces of R-FEP-R set up on them."""

from functools import cache
from pathlib import Path

import numpy as np
from openmm import app, unit

from biasengine.alchemy.dualset import choose_dual_set
from biasengine.alchemy.endstates import Basin, compare
from biasengine.alchemy.molecule import Molecule

INPUTS = Path(__file__).parents[2] / "inputs"
TURN_DUAL = range(8, 21)
TURN_BASINS = [
    Basin((4, 6, 8, 10), *np.radians([-60, -60]), 100),
    Basin((6, 8, 10, 16), *np.radians([-30, 120]), 100),
    Basin((10, 16, 18, 21), *np.radians([-90, 80]), 100),
    Basin((16, 18, 21, 23), 0, 0, 100),
]
DIPEPTIDE_BASINS = [
    Basin((4, 6, 8, 10), *np.radians([-80, 60]), 100),
    Basin((6, 8, 10, 16), *np.radians([60, -45]), 100),
]

forcefield = cache(app.ForceField)


@cache
def structure(name, state="initial"):
    file = app.PDBFile(str(INPUTS / name / f"{state}.pdb"))
    return file.topology, file.getPositions(asNumpy=True).value_in_unit(unit.nanometer)


def dual_set(topology, initial, final=None, basins=(), targets=(), chosen=None):
    molecule = Molecule(topology)
    ends = compare(molecule, initial, final, basins, targets)
    return choose_dual_set(molecule, ends, initial, chosen), ends


def index(topology, number, name):
    return next(atom.index for atom in topology.atoms() if (atom.residue.id, atom.name) == (str(number), name))
