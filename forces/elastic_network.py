"""An elastic-network restraint: a bias written as an OpenMM force, so that it can stay on a GPU."""

from pathlib import Path

import mdtraj
import numpy as np
import openmm
from scipy.spatial import KDTree

import biasengine


@biasengine.bias
def elastic_network(atoms: list[int], reference: Path, kappa: float = 500.0, cutoff: float = 0.9) -> openmm.Force:
    """V = KAPPA/2 Σ (r − r₀)² over the pairs of ATOMS that are within CUTOFF in the REFERENCE structure.

    The reference must have the system's atoms in order.

    Example:
        LOAD FILE=elastic_network.py
        MOLINFO STRUCTURE=protein.pdb
        ELASTIC_NETWORK ATOMS=@mdt:{name CA} REFERENCE=protein.pdb KAPPA=300
    """
    structure = mdtraj.load(reference)
    if max(atoms) >= structure.n_atoms:
        raise biasengine.InputError(f"{reference} has only {structure.n_atoms} atoms")
    native = structure.xyz[0, atoms].astype(float)
    strain = openmm.CustomCompoundBondForce(2, "(distance(p1,p2)-r0)^2")
    strain.addPerBondParameter("r0")
    for i, j in sorted(KDTree(native).query_pairs(cutoff)):
        strain.addBond([atoms[i], atoms[j]], [np.linalg.norm(native[j] - native[i])])
    if not strain.getNumBonds():
        raise biasengine.InputError(f"no two of these atoms are within {cutoff:g} nm in {reference}")
    force = openmm.CustomCVForce(f"{kappa / 2!r}*strain")
    force.addCollectiveVariable("strain", strain)
    return force
