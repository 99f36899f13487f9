from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from typing import ClassVar

import numpy as np

from biasengine.actions.observables.saxs_data import ScatteringData
from biasengine.actions.observables.saxs_sites import ScatteringSites
from biasengine.arrays import Floats
from biasengine.errors import InputError
from biasengine.graph.action import Collective
from biasengine.graph.frame import Frame
from biasengine.graph.scope import Scope
from biasengine.kernels.debye import DebyeSum
from biasengine.kernels.debye_sites import add_to_atoms, place_sites

_HIGHEST_Q_FOR_BEADS = 0.3
_NO_GPU = "the sum runs on the CPU, in a fraction of the time of PLUMED's pair sum; leave it out"


class SAXS(ScatteringSites, ScatteringData, word="SAXS"):
    """Small-angle X-ray intensities q-0, q-1, ..., relative to I(0) and within 1e-5 of the plain Debye sum.

    I(q) = Σᵢ Σⱼ fᵢ(q) fⱼ(q) sin(q rᵢⱼ) / (q rᵢⱼ)

    Example:
        MOLINFO STRUCTURE=protein.pdb
        atoms: SAXS ATOMS=@protein ATOMISTIC QVALUE1=0.05 QVALUE2=0.1 QVALUE3=0.2
        beads: SAXS ATOMS=@protein AUTOBEADS QVALUE1=0.1 EXPINT1=40 QVALUE2=0.2 EXPINT2=15 SCALE_EXPINT=50
        residues: SAXS ATOMS=@protein ONEBEAD SOLVATION_CORRECTION=0.04 QVALUE1=0.1 SIGMARES1=0.01
    """

    refused: ClassVar = {
        "GPU": _NO_GPU,
        "DEVICEID": _NO_GPU,
        "DEUTER_CONC": "it bears on neutron scattering only; leave it out",
    }
    remembered: ClassVar = (*ScatteringData.remembered, "exposed")

    def prepare(self, scope: Scope) -> None:
        super().prepare(scope)
        self.sites = sites = self.find_sites(scope)
        if self.curve:
            self.confirm_curve(self.gyration_radius(scope))
        if (self.autobeads or self.martini or self.onebead) and self.points[0].max() > _HIGHEST_Q_FOR_BEADS:
            self.warn(f"beads are a poor model beyond q = {_HIGHEST_Q_FOR_BEADS} per Å; use ATOMISTIC or a lower q")
        self._nodes, self._smearing = self.resolution()
        self._length = scope.units.length
        self._threads = _threads()
        # Each row belongs to one site, with a weight in its position.
        count, beads = len(sites.rows), sites.beads
        self._members = (beads.scatterers.sites, beads.weights) if beads else (np.arange(count), np.ones(count))
        self._site_count = len(beads.names) if beads else count
        self._hydrated = sites.hydrated if self.solvation_correction else None
        self.shares = self.shares or self._hydrated is not None
        self.exposed = np.zeros(0, dtype=bool)  # by bead; empty until the first step
        self._exposure_in_use = b""
        self._use(sites.form_factors)

    def _use(self, form_factors: Callable[[Floats], Floats]) -> None:
        self._debye = DebyeSum(10 * self._nodes.ravel(), form_factors, self._threads)
        contrast = float(form_factors(np.zeros(1)).sum())
        if not self.absolute and abs(contrast) < 1e-12:
            raise InputError("the form factors add up to zero at q = 0, so intensities cannot be relative to I(0)")
        self._weights = self._smearing * (1.0 if self.absolute else self.scaleint / contrast**2)

    def share(self, frame: Frame, advancing: bool) -> Collective:
        if self._hydrated and (frame.step % self.solvation_stride == 0 or not len(self.exposed)):
            self.exposed = self._find_exposed(frame)
        if self.doscore:
            yield from super().share(frame, advancing)

    def _find_exposed(self, frame: Frame) -> np.ndarray:
        assert self._hydrated
        return self._hydrated.areas(self._length * self.whole(frame, self.sites.rows)) > self.sasa_cutoff

    def predict(self, frame: Frame) -> None:
        if self._hydrated:
            exposed = self.exposed if len(self.exposed) else self._find_exposed(frame)
            if exposed.tobytes() != self._exposure_in_use:
                self._exposure_in_use = exposed.tobytes()
                densities = self.solvdens - self.solvation_correction * exposed
                self._use(partial(self._hydrated.form_factors, densities=densities))
        positions = np.zeros((self._site_count, 3))
        place_sites(self.whole(frame, self.sites.rows), *self._members, self._length, positions)
        self._scattering = self._debye(positions)
        frame.values[self.predicted] = (self._weights * self._scattering.intensities.reshape(self.count, -1)).sum(1)

    def pull_back(self, frame: Frame) -> None:
        gradient = self._scattering.gradient((frame.adjoints[self.predicted, None] * self._weights).ravel())
        add_to_atoms(gradient, *self._members, self._length, self.sites.rows, frame.gradient)


def _threads() -> int:
    text = os.environ.get("PLUMED_NUM_THREADS", "").strip() or "1"
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"the environment variable PLUMED_NUM_THREADS must be a whole number above 0, not '{text}'")
    return int(text)
