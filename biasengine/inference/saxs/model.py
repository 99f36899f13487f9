"""From the positions of atoms to intensities, and back to forces."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from biasengine.arrays import Floats
from biasengine.core.frame import Frame
from biasengine.core.kernel_chain import KernelCall, Place
from biasengine.core.passes import Work
from biasengine.core.periodic import gather_whole
from biasengine.errors import InputError
from biasengine.inference.saxs.debye import DebyeSum, Scattering
from biasengine.inference.saxs.debye_inputs import NO_LAYER
from biasengine.inference.saxs.debye_sites import add_to_atoms, place_sites
from biasengine.inference.saxs.model_kernels import fill_points, pull_to_nodes, sum_over_nodes
from biasengine.inference.saxs.sites import Sites


class ForwardModel:
    """Each intensity is a weighted sum over a row of `nodes` (1/Å), relative to I(0) unless `absolute` is set.

    Its methods list work for `kernel_calls`. After `scattering`, the intensities follow for any `contrast` at no cost.
    """

    def __init__(
        self, sites: Sites, nodes: Floats, weights: Floats, absolute: bool, length: float, threads: int
    ) -> None:
        self._q, self._absolute, self._threads = 10 * nodes.ravel(), absolute, threads
        # Each row belongs to one site, with a weight in its position.
        count, beads, self._rows = len(sites.rows), sites.beads, sites.rows
        members = (beads.scatterers.sites, beads.weights) if beads else (np.arange(count), np.ones(count))
        self._members = *members, length
        self._atoms = np.zeros((count, 3))  # the positions of the sites' rows, in one piece and in the input's unit
        positions = np.zeros((len(beads.names) if beads else count, 3))
        self._clouds = clouds = sites.layer.around(self._atoms, length) if sites.layer else None
        self._heavy_rows = sites.rows[clouds.heavy] if clouds else sites.rows[:0]
        self.contrast, self._amplitude, self._by_volume = np.zeros((3, 1))  # of the layer; and at q = 0, without it
        self.terms = np.zeros((3, len(nodes) + 1))  # as `predicted_with_layer` takes them
        self._scattering = scattering = Scattering(
            self._sum(sites.form_factors), positions, clouds.layer if clouds else None
        )
        # A larger layer also raises I(0).
        volumes = (clouds.layer if clouds and not absolute else NO_LAYER).volumes
        self._relative = (
            np.array(np.broadcast_to(weights, nodes.shape), dtype=float, order="C"),
            self._amplitude,
            volumes,
        )
        self._from_atoms: list[Work] = [
            KernelCall(place_sites, self._atoms, np.arange(count), *self._members, positions),
            *(clouds.placing if clouds else ()),
            scattering.conformation.measure,
            scattering.sum_as_measured,
            KernelCall(sum_over_nodes, scattering.terms, *self._relative, self.terms),
        ]

    def use(self, form_factors: Callable[[Floats], Floats]) -> None:
        self._scattering.use(self._sum(form_factors))

    def _sum(self, form_factors: Callable[[Floats], Floats]) -> DebyeSum:
        self._amplitude[0] = 1.0 if self._absolute else form_factors(np.zeros(1)).sum()
        if abs(self._amplitude[0]) < 1e-12:
            raise InputError("the form factors add up to zero at q = 0, so intensities cannot be relative to I(0)")
        return DebyeSum(self._q, form_factors, self._threads)

    def scattering(self, frame: Frame, periodic: bool) -> list[Work]:
        """It fills `terms`."""
        whole = KernelCall(gather_whole, frame.positions, frame.cell, self._rows, periodic, self._atoms)
        return [whole, *self._from_atoms]

    def filling(self, intensities: Floats, contrast_into: Place | None = None) -> Work:
        return KernelCall(fill_points, self.terms, self.contrast, intensities, into=contrast_into)

    def curve_like(self, other: ForwardModel) -> Floats:
        """The intensities at the atoms and the contrast that the other model saw last."""
        self._atoms[:], self.contrast[:], intensities = other._atoms, other.contrast, np.empty(self.terms.shape[1] - 1)
        for work in [*self._from_atoms, self.filling(intensities)]:
            work()
        return intensities

    def pulling(self, adjoints: Floats, intensities: Floats, gradient: Floats) -> list[Work]:
        """It adds the gradient of adjoints @ intensities to the rows of `gradient`."""
        scattering, conformation = self._scattering, self._scattering.conformation
        at_nodes = scattering.curve.weights, conformation.contrast, self._by_volume
        to_nodes = KernelCall(pull_to_nodes, adjoints, intensities, self.contrast, *self._relative, *at_nodes)
        works: list[Work] = [to_nodes, scattering.differentiate]
        if clouds := self._clouds:
            works.append(clouds.pulling(conformation.by_cloud, self._by_volume))
            works.append(KernelCall(add_to_atoms, clouds.by_centre, self._heavy_rows, *clouds.members, gradient))
        return [*works, KernelCall(add_to_atoms, conformation.by_site, self._rows, *self._members, gradient)]
