"""I(q) = Σ_ij f_i f_j sin(q r_ij) / (q r_ij) and its gradient, by whichever method is cheaper.

The method and its order are chosen afresh for each conformation, so a result depends on the positions
alone: not on earlier calls, and not on the number of threads.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, lru_cache, partial

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from biasengine.arrays import Floats
from biasengine.inference.saxs.debye_inputs import Conformation, Curve, Grid, Layer
from biasengine.inference.saxs.debye_methods import CheaperMethod
from biasengine.inference.saxs.debye_multipoles import GROUP, TOLERANCE

_KEPT_INTERPOLATIONS = 4


class DebyeSum:
    """Call it with positions. `form_factors(q)` is a smooth function that gives one row per q and one column per site.

    q is positive, in the inverse of the unit of the positions (nm).
    """

    def __init__(self, q: Floats, form_factors: Callable[[Floats], Floats], threads: int = 1) -> None:
        self.q = np.array(q, dtype=float)
        self._form_factors, self.threads = form_factors, threads
        self._half_range = float(np.ptp(self.q)) / 2
        self.interpolation = lru_cache(_KEPT_INTERPOLATIONS)(partial(_Interpolation, self.q, form_factors))

    def __call__(self, positions: Floats, layer: Layer | None = None) -> Scattering:
        scattering = Scattering(self, np.ascontiguousarray(positions, dtype=float), layer)
        scattering.update()
        return scattering

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.q, self._form_factors)

    def nodes_for(self, radius: float) -> int:
        """I(q) holds no frequency above the diameter, so its values at a few nodes fix it. 0 if that saves nothing."""
        bandwidth = self._half_range * (2 * radius + 1.0)
        nodes = bandwidth + 6 * bandwidth ** (1 / 3) + 4
        return GROUP * math.ceil(nodes / GROUP) if bandwidth > 0 and nodes < 0.8 * len(self.q) else 0


class Scattering:
    """Of what `positions` and `layer` held at the last `update`. Its arrays stay, and are written again."""

    def __init__(self, debye: DebyeSum, positions: Floats, layer: Layer | None) -> None:
        self.curve = curve = Curve(len(debye.q), layer)
        self.terms, self.error = curve.terms, curve.error
        self.intensities = curve.terms[0]  # without the layer
        self.conformation = Conformation(positions, layer)
        self.use(debye)

    def use(self, debye: DebyeSum) -> None:
        """Other form factors, at the same q values."""
        self._debye = debye
        self._direct: dict[float, CheaperMethod] = {}
        self._interpolated: dict[int, _Interpolated] = {}

    def update(self) -> None:
        self.conformation.measure()
        self.sum_as_measured()

    def sum_as_measured(self) -> None:
        nodes = self._debye.nodes_for(self.conformation.size.item(0))
        # In a deep minimum of I(q), go on to the level of rounding errors.
        if not ((nodes and self._interpolate(nodes)) or self._sum(strictness=1.0)):
            self._sum(strictness=1e10)

    def differentiate(self) -> None:
        """Fill the conformation's gradients, for its contrast and the curve's weights."""
        self.method.differentiate()

    def gradient(self, weights: Floats) -> Floats:
        """The gradient of `weights @ intensities`, one row per site."""
        return self.gradients(weights, 0.0)[0]

    def gradients(self, weights: Floats, contrast: float) -> tuple[Floats, Floats]:
        """The same with the layer: by the sites, and by each cloud's position and, in a fourth column, volume."""
        self.curve.weights[:], self.conformation.contrast[0] = weights, contrast
        self.differentiate()
        return self.conformation.by_site.copy(), self.conformation.by_cloud.copy()

    def _sum(self, strictness: float) -> bool:
        if strictness not in self._direct:
            given = self.conformation, self._debye.grid, self.curve, self._debye.threads
            self._direct[strictness] = CheaperMethod(*given, strictness)
        self.method: CheaperMethod | _Interpolated = self._direct[strictness]
        return self.method.scatter()

    def _interpolate(self, nodes: int) -> bool:
        if nodes not in self._interpolated:
            if len(self._interpolated) >= _KEPT_INTERPOLATIONS:
                self._interpolated.clear()
            given = self.conformation, self.curve, self._debye.threads
            self._interpolated[nodes] = _Interpolated(self._debye.interpolation(nodes), *given)
        self.method = self._interpolated[nodes]
        return self.method.scatter()


class _Interpolation:
    """Chebyshev nodes over the range of `q`, and the matrices that act on the values there."""

    def __init__(self, q: Floats, form_factors: Callable[[Floats], Floats], count: int) -> None:
        middle, half = (q.max() + q.min()) / 2, np.ptp(q) / 2
        nodes = chebpts1(count)
        self.grid = Grid(middle + half * nodes, form_factors)
        to_series = chebvander(nodes, count - 1).T * (2 / count)
        to_series[0] /= 2
        self.matrix = chebvander((q - middle) / half, count - 1) @ to_series
        self.magnitudes = np.abs(self.matrix)
        self.last_terms = to_series[-3:]


class _Interpolated:
    def __init__(self, interpolation: _Interpolation, conformation: Conformation, curve: Curve, threads: int) -> None:
        self._interpolation, self._curve = interpolation, curve
        self._nodes = Curve(len(interpolation.grid.q), conformation.layer)
        self._method = CheaperMethod(conformation, interpolation.grid, self._nodes, threads, strictness=10.0)

    def scatter(self) -> bool:
        interpolation, curve, nodes = self._interpolation, self._curve, self._nodes
        self._method.scatter()
        np.matmul(nodes.terms, interpolation.matrix.T, out=curve.terms)
        unresolved = np.abs(interpolation.last_terms @ nodes.terms[0]).sum()
        np.add(interpolation.magnitudes @ nodes.error, unresolved, out=curve.error)
        return not np.count_nonzero(curve.error > TOLERANCE * curve.terms[0])

    def differentiate(self) -> None:
        np.matmul(self._curve.weights, self._interpolation.matrix, out=self._nodes.weights)
        self._method.differentiate()
