"""Metainference for data that only bound a distance, as NOEs do."""

from __future__ import annotations

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.core.build_context import BuildContext
from biasengine.core.frame import Frame
from biasengine.inference.kernels import replica_average
from biasengine.inference.posterior import Posterior
from biasengine.inference.settings import Settings


def violations(distances: Floats, bounds: Floats) -> Floats:
    """How far each distance lies above its upper bound, or (negative) below its lower one."""
    return distances - np.clip(distances, *bounds)


class BoundedPosterior(Posterior):
    """The replicas share sums of r⁻⁶. What is scored against zero is the violation by the distance of their mean.

    The kernels average linearly, so they are given each replica's value on the tangent to the distance at the mean.
    Those values have the violation as their mean, and their spread is the error of the distance.
    """

    def __init__(self, settings: Settings, bounds: Floats, inputs: Ints, first_slot: int, build: BuildContext) -> None:
        super().__init__(settings, np.zeros(bounds.shape[1]), inputs, first_slot, build)
        self.bounds = bounds

    def _on_tangent(self, shared: Floats, memory: Floats) -> tuple[Floats, Floats]:
        mean, linear = np.empty(len(self.measured)), shared.copy()
        replica_average(shared, memory, self.model, mean)
        distances = mean ** (-1 / 6)
        slopes = -distances / (6 * mean)
        linear[:, : len(mean)] = violations(distances, self.bounds) + slopes * (shared[:, : len(mean)] - mean)
        return linear, slopes

    def _advance(self, step: int) -> None:
        sums = self.shared.copy()
        self.shared[:] = self._on_tangent(sums, (1 - self.model.decay) * self.average_bias)[0]
        super()._advance(step)
        self.shared[:] = sums

    def forward(self, frame: Frame) -> None:
        own, sums, mine = self.replica if self.met else 0, self.shared.copy(), frame.values[self.inputs]
        now = sums.copy()
        now[own] = mine
        self.shared[:], slopes = self._on_tangent(now, self.memory)
        frame.values[self.inputs] = self.shared[own]
        super().forward(frame)
        self.shared[:], frame.values[self.inputs] = sums, mine
        self.derivatives[: len(slopes)] *= slopes
