"""From the positions of atoms to intensities, and back to forces."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from biasengine.arrays import Floats
from biasengine.core.kernel_chain import KernelCall
from biasengine.core.passes import Routine
from biasengine.errors import InputError
from biasengine.inference.kernels import predicted_with_layer
from biasengine.inference.saxs.debye import DebyeSum, Scattering
from biasengine.inference.saxs.debye_inputs import NO_LAYER
from biasengine.inference.saxs.debye_sites import add_to_atoms, place_sites
from biasengine.inference.saxs.model_kernels import pull_to_nodes, sum_over_nodes
from biasengine.inference.saxs.sites import Sites


class ForwardModel:
    """Each intensity is a weighted sum over a row of `nodes` (1/Å), relative to I(0) unless `absolute` is set.

    `scatter` does the work. The intensities then follow for any contrast of the hydration layer at no cost.
    """

    def __init__(
        self, sites: Sites, nodes: Floats, weights: Floats, absolute: bool, length: float, threads: int
    ) -> None:
        self._nodes, self._weights = nodes, np.ascontiguousarray(np.broadcast_to(weights, nodes.shape), dtype=float)
        self._absolute, self._threads = absolute, threads
        # Each row belongs to one site, with a weight in its position.
        count, beads, self._rows = len(sites.rows), sites.beads, sites.rows
        members = (beads.scatterers.sites, beads.weights) if beads else (np.arange(count), np.ones(count))
        self._members = *members, length
        self.atoms = np.zeros((count, 3))  # the positions of the sites' rows, in one piece and in the input's unit
        self._positions = np.zeros((len(beads.names) if beads else count, 3))
        self._clouds = clouds = sites.layer.around(self.atoms, length) if sites.layer else None
        placing = KernelCall(place_sites, self.atoms, np.arange(count), *self._members, self._positions)
        self._place = Routine([placing, *(clouds.placing if clouds else ())])
        self._heavy_rows = sites.rows[clouds.heavy] if clouds else sites.rows[:0]
        self.terms = np.zeros((3, len(nodes) + 1))  # as `predicted_with_layer` takes them
        self.use(sites.form_factors)

    def use(self, form_factors: Callable[[Floats], Floats]) -> None:
        amplitude = 1.0 if self._absolute else float(form_factors(np.zeros(1)).sum())  # at q = 0, without the layer
        if abs(amplitude) < 1e-12:
            raise InputError("the form factors add up to zero at q = 0, so intensities cannot be relative to I(0)")
        clouds, debye = self._clouds, DebyeSum(10 * self._nodes.ravel(), form_factors, self._threads)
        self._scattering = scattering = Scattering(debye, self._positions, clouds.layer if clouds else None)
        conformation, by_volume = scattering.conformation, np.zeros(1)
        # A larger layer also raises I(0).
        relative = self._weights, amplitude, (clouds.layer if clouds and not self._absolute else NO_LAYER).volumes
        self._sum_up = Routine([KernelCall(sum_over_nodes, scattering.terms, *relative, self.terms)])
        self._to_nodes = *relative, scattering.curve.weights, conformation.contrast, by_volume
        self._pull_clouds = Routine([clouds.pulling(conformation.by_cloud, by_volume)] if clouds else [])

    def scatter(self) -> None:
        """At `atoms`."""
        self._place()
        self._scattering.update()
        self._sum_up()

    def intensities(self, contrast: float, out: Floats) -> Floats:
        predicted_with_layer(self.terms, contrast, out)
        return out

    def pull_back(self, adjoints: Floats, intensities: Floats, contrast: float, gradient: Floats) -> None:
        """Add the gradient of adjoints @ intensities to the rows of `gradient`."""
        pull_to_nodes(adjoints, intensities, contrast, *self._to_nodes)
        self._scattering.differentiate()
        if clouds := self._clouds:
            self._pull_clouds()
            add_to_atoms(clouds.by_centre, self._heavy_rows, *clouds.members, gradient)
        add_to_atoms(self._scattering.conformation.by_site, self._rows, *self._members, gradient)
