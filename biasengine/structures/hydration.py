"""Residue-sized beads with a hydration layer (Ballabio et al., J. Chem. Theory Comput. 19, 8401, 2023)."""

from __future__ import annotations

import math

import numpy as np

from biasengine.arrays import Floats
from biasengine.kernels.surface import accessible_areas
from biasengine.structures.beads import Beads
from biasengine.structures.form_factors import Scatterers

# In nm, as in the LCPO model that SASA_CUTOFF was set for: hydrogens are counted in their heavy atom's radius.
_RADII = {"C": 0.17, "N": 0.165, "O": 0.16, "P": 0.19, "S": 0.19}
_OTHER_RADIUS = 0.18
_PROBE = 0.14


class HydratedBeads:
    """A bead's form factor is the root of its own Debye sum, in a solvent whose density may differ by bead."""

    def __init__(self, beads: Beads) -> None:
        self._beads = beads
        elements = beads.scatterers.elements
        self._heavy = np.flatnonzero(np.array(elements) != "H")
        self._radii = np.array([_RADII.get(elements[atom], _OTHER_RADIUS) + _PROBE for atom in self._heavy.tolist()])
        self._sums: dict[bytes, tuple[Floats, Floats]] = {}

    def areas(self, positions: Floats) -> Floats:
        """The solvent-accessible area of each bead in nm², from the positions of its atoms."""
        areas = accessible_areas(positions[self._heavy], self._radii)
        return np.bincount(self._beads.scatterers.sites[self._heavy], areas).astype(float)

    def form_factors(self, q: Floats, densities: Floats) -> Floats:
        if q.tobytes() not in self._sums:
            self._sums[q.tobytes()] = self._partial_sums(q), self._beads.scatterers.parts(np.zeros(1))
        sums, (electrons, volumes) = self._sums[q.tobytes()]
        intensities = sums[0, 0] - 2 * densities * sums[0, 1] + densities**2 * sums[1, 1]
        return np.sign(electrons - densities * volumes) * np.sqrt(np.abs(intensities))

    def _partial_sums(self, q: Floats) -> Floats:
        """[a, b, q, bead]: the Debye sum between the parts a and b, each the atoms or the displaced volume."""
        parts, sites = Scatterers.of_atoms(self._beads.scatterers.elements).parts(q), self._beads.scatterers.sites
        sums = []
        for atoms in np.split(np.argsort(sites), np.cumsum(np.bincount(sites))[:-1]):
            offsets, own = self._beads.offsets[atoms], parts[:, :, atoms]
            phases = np.multiply.outer(q, np.linalg.norm(offsets[:, None] - offsets, axis=2))
            sums.append(np.einsum("aki,kij,bkj->abk", own, np.sinc(phases / math.pi), own))
        return np.stack(sums, axis=3)
