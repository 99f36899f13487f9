"""The hydration layer of a molecule: the water within 3 Å of its surface, as a smooth function of its conformation."""

from __future__ import annotations

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.core.kernel_chain import KernelCall
from biasengine.errors import warn
from biasengine.inference.saxs.beads import residue_groups
from biasengine.inference.saxs.debye_inputs import Layer
from biasengine.inference.saxs.debye_sites import place_sites
from biasengine.inference.saxs.hydration_kernels import Shape, place_clouds, pull_clouds
from biasengine.structure.structure import Structure

# Fitted to the geometric shell of eight structures, and to no measured curve: see validation/hydration_layer.py.
SHAPE = Shape(reach=1.0, buried=44.7, softness=6.06, flatness=0.453, lift=0.43, volume=119.0)
WIDTH = 0.276  # nm: each cloud is a Gaussian with this standard deviation

# The layer's electron density less that of bulk water, in electrons per Å³: from 4% thinner to 18% denser.
USUAL_CONTRAST, LOWEST_CONTRAST, HIGHEST_CONTRAST = 0.02, -0.015, 0.06
_FEWEST_ATOMS = 5.5  # in the average residue: 7.8 in a protein, and 5 in its backbone with Cβ
_NEIGHBOURS = 32  # room for the pairs of each residue


class HydrationLayer:
    """Of some atoms of a structure. Positions are theirs, in the same order, with the molecule in one piece."""

    def __init__(self, structure: Structure, places: Ints, shape: Shape = SHAPE, width: float = WIDTH) -> None:
        self._shape, self._width = shape, width
        self._heavy = np.flatnonzero([structure.elements[place] != "H" for place in places])
        self._groups = residue_groups(structure, places[self._heavy])
        self._sizes = np.bincount(self._groups).astype(float)
        if len(self._sizes) >= 10 and self._sizes.mean() < _FEWEST_ATOMS:
            warn(
                f"the residues of {structure.source} have {self._sizes.mean():.1f} heavy atoms each, as in a coarse "
                "model; form factors and hydration layer need all of them, so the SAXS curve is far off"
            )

    def __call__(self, positions: Floats) -> Layer:
        clouds = self.around(np.ascontiguousarray(positions, dtype=float), 1.0)
        for call in clouds.placing:
            call()
        return clouds.layer.trimmed()

    def around(self, atoms: Floats, scale: float) -> Clouds:
        """For atoms that move within this array. `scale` turns their positions into nm."""
        return Clouds(atoms, self._heavy, self._groups, self._sizes, scale, self._shape, self._width)


class Clouds:
    """The calls in `placing` bring `layer` up to date."""

    def __init__(
        self, atoms: Floats, heavy: Ints, groups: Ints, sizes: Floats, scale: float, shape: Shape, width: float
    ) -> None:
        count = len(sizes)
        self.layer = layer = Layer(np.zeros((count, 3)), np.zeros(count), width, HIGHEST_CONTRAST)
        self.heavy, self.members = heavy, (groups, 1 / sizes[groups], scale)  # as `add_to_atoms` takes them
        centres, self.by_centre = np.zeros((count, 3)), np.zeros((count, 3))
        self._found = centres, sizes, shape, np.zeros((count, 4)), np.zeros((_NEIGHBOURS * count + 2, 2), np.int64)
        self.placing = [
            KernelCall(place_sites, atoms, heavy, *self.members, centres),
            KernelCall(place_clouds, *self._found, layer.positions, layer.volumes),
        ]

    def pulling(self, by_cloud: Floats, by_volume: Floats) -> KernelCall:
        """The call that fills `by_centre`, from the derivatives by each cloud and by the volume of all."""
        return KernelCall(pull_clouds, *self._found, by_cloud, by_volume, self.by_centre)
