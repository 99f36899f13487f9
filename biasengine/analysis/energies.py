"""The Coulomb and Lennard-Jones energy between two domains, by residue."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.errors import InputError
from biasengine.kernels.residue_energies import add_residue_energies

COULOMB = 138.935457644382  # kJ/mol nm/e²


@dataclass(frozen=True)
class Nonbonded:
    """A force field's parameters for all atoms, combined by the Lorentz–Berthelot rules."""

    atoms: Floats  # charge, σ, ε
    exception_pairs: Ints  # the excluded and the scaled pairs
    exceptions: Floats  # their charge product, σ, ε


class DomainEnergies:
    """Plain pair energies between the atoms `first` and `second`: no solvent, no screening, no periodic images."""

    def __init__(self, field: Nonbonded, first: Ints, second: Ints, residues: Ints, cutoff: float = np.inf) -> None:
        if np.intersect1d(first, second).size:
            raise InputError("the two domains share atoms")
        self._cutoff = cutoff
        self._rows, self._columns = (np.unique(residues[atoms], return_inverse=True)[1] for atoms in (first, second))
        a, b = field.atoms[first].T[:, :, None], field.atoms[second].T[:, None]
        pairs = np.array([a[0] * b[0], (a[1] + b[1]) / 2, np.sqrt(a[2] * b[2])])
        places = np.full((2, len(field.atoms)), -1)
        places[0, first], places[1, second] = np.arange(len(first)), np.arange(len(second))
        for one, other in (field.exception_pairs.T, field.exception_pairs.T[::-1]):
            across = (places[0, one] >= 0) & (places[1, other] >= 0)
            pairs[:, places[0, one[across]], places[1, other[across]]] = field.exceptions[across].T
        self._parameters = np.array([COULOMB * pairs[0], pairs[1] ** 2, 4 * pairs[2]])

    def __call__(self, first: Floats, second: Floats) -> Floats:
        """From one frame of each domain: Coulomb and Lennard-Jones × residues × residues, in kJ/mol."""
        if (len(first), len(second)) != self._parameters.shape[1:]:
            raise InputError("the positions are not those of the two domains")
        energies = np.zeros((2, self._rows.max() + 1, self._columns.max() + 1))
        first, second = np.ascontiguousarray(first, dtype=float), np.ascontiguousarray(second, dtype=float)
        add_residue_energies(first, second, self._rows, self._columns, self._parameters, self._cutoff, energies)
        return energies
