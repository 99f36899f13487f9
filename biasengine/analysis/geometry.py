"""Distances and torsions in one frame, or in each of a chunk of frames."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from biasengine.arrays import Floats, Ints


def pair_distances(positions: Floats, pairs: Ints) -> Floats:
    vectors = positions[..., pairs[:, 1], :] - positions[..., pairs[:, 0], :]
    return np.sqrt(np.einsum("...x,...x->...", vectors, vectors))


def dihedrals(positions: Floats, torsions: ArrayLike) -> Floats:
    """The angles, in radians, of one torsion or of an array of them."""
    first, second, third = np.moveaxis(np.diff(positions[..., np.asarray(torsions), :], axis=-2), -2, 0)
    before, after = np.cross(first, second), np.cross(second, third)
    return np.arctan2(np.linalg.norm(second, axis=-1) * np.vecdot(first, after), np.vecdot(before, after))
