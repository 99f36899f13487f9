"""What each method of `debye` works on: a conformation, the form factors at some q values, and the curve there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from biasengine.arrays import Floats
from biasengine.core.kernel_chain import KernelCall
from biasengine.inference.saxs.debye_multipoles import BLOCK, GROUP, TOLERANCE, fit_in_ball


@dataclass(frozen=True)
class Layer:
    """Gaussian clouds around the sites. Each one's form factor is a common contrast times its volume and profile."""

    positions: Floats
    volumes: Floats  # above 0; any further ones are 0, and stand for no cloud
    width: float
    highest_contrast: float

    def profile(self, q: Floats) -> Floats:
        return np.exp(-0.5 * self.width**2 * q * q)

    def trimmed(self) -> Layer:
        count = np.count_nonzero(self.volumes)
        return Layer(self.positions[:count], self.volumes[:count], self.width, self.highest_contrast)


NO_LAYER = Layer(np.zeros((0, 3)), np.zeros(0), 0.0, 1.0)


class Grid:
    """Form factors at some q values, also padded to whole groups and blocks."""

    def __init__(self, q: Floats, form_factors: Callable[[Floats], Floats]) -> None:
        self.q, self.highest_q = q, float(q.max())
        self.factors = np.ascontiguousarray(form_factors(q), dtype=float)
        padded = np.pad(self.factors, [(0, -len(q) % GROUP), (0, -self.factors.shape[1] % BLOCK)])
        self.grouped_q = np.pad(q, (0, -len(q) % GROUP), mode="edge").reshape(-1, GROUP)
        self.blocked = padded.reshape(len(self.grouped_q), GROUP, -1, BLOCK).transpose(2, 0, 1, 3).copy()
        # The self terms are what I(q) levels off at, and it seldom dips below a tenth of that.
        self.usual_error = 0.1 * TOLERANCE * (padded**2).sum(axis=1).reshape(-1, GROUP)


class Conformation:
    """Follows the arrays that it was given. In `sites`, the layer's follow the molecule's, in blocks of their own."""

    def __init__(self, positions: Floats, layer: Layer | None) -> None:
        self.positions, self.layer, clouds = positions, layer, layer or NO_LAYER
        self.blocks = -(-len(positions) // BLOCK)
        self.sites = np.zeros((self.blocks - (-len(clouds.volumes) // BLOCK), 4, BLOCK))
        self.bounds = np.zeros(3, dtype=np.int64)  # where the molecule's blocks and the layer's begin and end
        self.size = np.zeros(2)  # the radius, and the number of sites and clouds
        fitted = self.sites, self.bounds, self.size
        self.measure = KernelCall(fit_in_ball, positions, clouds.positions, clouds.volumes, *fitted)
        self.contrast = np.zeros(1)  # of the layer, for the gradients
        self.by_site = np.zeros(positions.shape)
        self.by_cloud = np.zeros((len(clouds.volumes), 4))  # by its position and its volume


class Curve:
    """With a layer of contrast c, the intensities are terms[0] + c terms[1] + c² terms[2]."""

    def __init__(self, points: int, layer: Layer | None) -> None:
        self.terms, self.error = np.zeros((3 if layer else 1, points)), np.zeros(points)
        self.weights = np.zeros(points)  # the gradients are those of weights @ intensities
