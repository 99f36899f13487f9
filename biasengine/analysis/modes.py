"""Collective modes and their amplitudes, whichever method found them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from biasengine.analysis.moments import weighted_products
from biasengine.analysis.weights import entropy
from biasengine.arrays import Floats

_ROUNDING = 1e-11


@dataclass(frozen=True)
class Modes:
    """Orthonormal modes, largest first. Each has one component an atom (IDE, reduced) or three (PCA, network)."""

    amplitudes: Floats  # the eigenvalues of a covariance, nm²
    vectors: Floats  # modes × atoms × components

    @classmethod
    def of(cls, covariance: Floats, components: int = 1) -> Modes:
        """The modes of a covariance matrix, without those whose amplitude is rounding error."""
        amplitudes, columns = np.linalg.eigh(covariance)
        kept = np.flatnonzero(amplitudes > _ROUNDING * amplitudes[-1])[::-1]
        return cls(amplitudes[kept], signed(columns[:, kept].T).reshape(-1, len(covariance) // components, components))

    def __len__(self) -> int:
        return len(self.amplitudes)

    def __getitem__(self, modes: slice | Sequence[int]) -> Modes:
        return Modes(self.amplitudes[modes], self.vectors[modes])

    def without(self, modes: Sequence[int]) -> Modes:
        return self[[mode for mode in range(len(self)) if mode not in modes]]

    @property
    def atom_shares(self) -> Floats:
        """Modes × atoms; each row adds up to one."""
        return np.sum(self.vectors**2, axis=2)

    @property
    def collectivity(self) -> Floats:
        """The fraction of the atoms that each mode effectively moves: exp(entropy of their shares) / n."""
        return np.exp(entropy(self.atom_shares)) / self.vectors.shape[1]

    def share(self, atoms: ArrayLike) -> Floats:
        """The part of each mode that lies on some of its atoms."""
        return self.atom_shares[:, np.asarray(atoms)].sum(axis=1)

    def cross_correlations(self) -> Floats:
        """Atoms × atoms, from these modes alone; NaN for an atom that they do not move."""
        covariance = weighted_products(self.vectors, self.amplitudes)
        variances = np.diag(covariance)
        sizes = np.sqrt(np.where(variances > _ROUNDING * variances.max(initial=0), variances, np.nan))
        return covariance / np.outer(sizes, sizes)


def subspace_overlap(first: Modes, second: Modes) -> Floats:
    """For r = 1, 2, …: the overlap of the spaces that the first r modes of each span, from 0 to 1."""
    count = min(len(first), len(second))
    squares = np.tensordot(first.vectors[:count], second.vectors[:count], axes=((1, 2), (1, 2))) ** 2
    return np.diag(squares.cumsum(axis=0).cumsum(axis=1)) / np.arange(1, count + 1)


def signed(rows: Floats) -> Floats:
    """Eigenvectors with their largest element positive, so that the sign does not depend on the library."""
    return rows * np.sign(np.take_along_axis(rows, np.abs(rows).argmax(axis=1)[:, None], axis=1))
