"""The contrast of a hydration layer, which is common to all replicas and sampled like the scale."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from biasengine.arrays import Floats
from biasengine.core.action import Collective
from biasengine.core.history import Stateful
from biasengine.core.kernel_chain import KernelCall
from biasengine.core.passes import Routine
from biasengine.inference.kernels import draw, move_contrast
from biasengine.inference.posterior import Posterior

_MOVES = 6
# The posterior may be as wide as the prior or a thousand times narrower, so the steps span all these widths.
_WIDTHS = 0.3 * 10.0 ** -np.linspace(0, 2.5, _MOVES)


class LayerContrast(Stateful):
    state_fields: ClassVar = ("value",)

    def __init__(self, held: Floats, lower: float, upper: float, posterior: Posterior, terms: Floats) -> None:
        """It moves held[0]. `terms` is where this replica's are found, as `predicted_with_layer` takes them."""
        self._held, self._terms = held, terms
        self._everyone = np.zeros((posterior.replicas, *terms.shape)) if posterior.replicas > 1 else terms[None]
        normals, allowed = np.zeros((2, _MOVES))
        drawing = KernelCall(draw, posterior.random, np.arange(0), normals, allowed)
        moves = held, lower, upper, (upper - lower) * _WIDTHS, normals, allowed
        self._move = Routine([drawing, KernelCall(move_contrast, self._everyone, *posterior.kernel_state, *moves)])

    @property
    def value(self) -> float:
        return self._held.item()

    @value.setter
    def value(self, contrast: float) -> None:
        self._held[0] = contrast

    def update(self) -> Collective:
        """After the posterior's own update."""
        if len(self._everyone) > 1:
            self._everyone[:] = yield self._terms
        self._move()
