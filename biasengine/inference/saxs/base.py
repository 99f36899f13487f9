"""What SAXS and SANS have in common: a forward model, whose form factors may follow the beads that are exposed."""

from __future__ import annotations

import os
from functools import partial

import numpy as np

from biasengine.arrays import Floats
from biasengine.core.build_context import BuildContext
from biasengine.core.frame import Frame
from biasengine.core.passes import Work, kernel_calls, works_of
from biasengine.errors import InputError
from biasengine.inference.saxs.data import ScatteringData
from biasengine.inference.saxs.model import ForwardModel
from biasengine.inference.saxs.sites import ScatteringSites, Sites
from biasengine.threads import usable_cores


class SmallAngleScattering(ScatteringSites, ScatteringData):
    sites: Sites

    def start_model(self, build: BuildContext, follows_exposure: bool) -> None:
        """Call from `prepare`, once there are `sites`."""
        self._length, self._follows_exposure = build.units.length, follows_exposure
        self._model = self.new_model(*self.resolution())
        self.shares = self.shares or follows_exposure
        self.exposed = np.zeros(0, dtype=bool)  # by bead; empty until the first step
        self._exposure_in_use = b""

    def new_model(self, nodes: Floats, weights: Floats) -> ForwardModel:
        return ForwardModel(self.sites, nodes, self.scaleint * weights, self.absolute, self._length, _threads())

    def use_exposure(self, exposed: np.ndarray) -> None:
        """Give the models the form factors for these exposed beads."""
        raise NotImplementedError

    @property
    def joins_replicas(self) -> bool:
        return self.doscore

    @kernel_calls
    def before_share(self, frame: Frame) -> list[Work]:
        renewal: list[Work] = [partial(self._renew_exposure, frame)] if self._follows_exposure else []
        return [*renewal, *works_of(self.predict, frame)]

    @kernel_calls
    def predict(self, frame: Frame) -> list[Work]:
        following: list[Work] = [partial(self._follow_exposure, frame)] if self._follows_exposure else []
        return [*following, *self._model.scattering(frame, not self.nopbc), self.filling(frame)]

    def filling(self, frame: Frame) -> Work:
        """It writes the intensities, and the contrast where that is an output."""
        contrast = (frame.values, self.parameters_slot) if self.parameter_outputs() else None
        return self._model.filling(frame.values[self.predicted], contrast)

    @kernel_calls
    def pull_back(self, frame: Frame) -> list[Work]:
        return self._model.pulling(frame.adjoints[self.predicted], frame.values[self.predicted], frame.gradient)

    def _renew_exposure(self, frame: Frame) -> None:
        if frame.step % self.solvation_stride == 0 or not len(self.exposed):
            self.exposed = self._find_exposed(frame)

    def _find_exposed(self, frame: Frame) -> np.ndarray:
        assert self.sites.hydrated
        return self.sites.hydrated.areas(self._length * self.whole(frame, self.sites.rows)) > self.sasa_cutoff

    def _follow_exposure(self, frame: Frame) -> None:
        exposed = self.exposed if len(self.exposed) else self._find_exposed(frame)
        if exposed.tobytes() != self._exposure_in_use:
            self._exposure_in_use = exposed.tobytes()
            self.use_exposure(exposed)


def _threads() -> int:
    text = os.environ.get("PLUMED_NUM_THREADS", "").strip() or "1"
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"the environment variable PLUMED_NUM_THREADS must be a whole number above 0, not '{text}'")
    return min(int(text), len(usable_cores()))
