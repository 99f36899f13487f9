"""I(q) = Σ_ij f_i f_j sin(q r_ij) / (q r_ij) and its gradient, by whichever method is cheaper.

The method and its order are chosen afresh for each conformation, so a result depends on the positions
alone: not on earlier calls, and not on the number of threads.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, cached_property
from typing import Protocol, TypeVar

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from biasengine.arrays import Floats, Ints
from biasengine.kernels import debye_multipoles as multipoles
from biasengine.kernels import debye_pairs as pairs
from biasengine.kernels.debye_multipoles import BLOCK, GROUP

T = TypeVar("T")

TOLERANCE = 1e-5  # of each intensity
_GRADIENT_TOLERANCE = 1e-6
_MAX_ORDER = 120  # bounds the memory of a block's harmonics
_PAIR_COST = 10.0  # of one pair at one q, in units of one harmonic of one site at one q
_SITES_PER_SHARE = 1280  # work is cut into shares by the number of sites alone, and shares go to threads
_MAX_SHARES = 16


class Scattering(Protocol):
    """The scattering of one conformation."""

    intensities: Floats

    def gradient(self, weights: Floats) -> Floats:
        """The gradient of `weights @ intensities`, one row per site."""


class DebyeSum:
    """Call it with positions. `form_factors(q)` is a smooth function that gives one row per q and one column per site.

    q is positive, in the inverse of the unit of the positions (nm).
    """

    def __init__(self, q: Floats, form_factors: Callable[[Floats], Floats], threads: int = 1) -> None:
        self.q = np.array(q, dtype=float)
        self._form_factors, self._threads = form_factors, threads
        self._half_range = float(np.ptp(self.q)) / 2
        self._interpolations: dict[int, _Interpolation] = {}

    def __call__(self, positions: Floats) -> Scattering:
        conformation = _Conformation(np.ascontiguousarray(positions, dtype=float), self._threads)
        # I(q) holds no frequency above the diameter, so its values at a few nodes fix it everywhere.
        bandwidth = self._half_range * (2 * conformation.radius + 1.0)
        nodes = bandwidth + 6 * bandwidth ** (1 / 3) + 4
        if bandwidth > 0 and nodes < 0.8 * len(self.q):
            interpolated = _Interpolated(self._interpolation(GROUP * math.ceil(nodes / GROUP)), conformation)
            if _is_accurate(interpolated):
                return interpolated
        scattering = conformation.scatter(self._grid)
        # In a deep minimum of I(q), go on to the level of rounding errors.
        return scattering if _is_accurate(scattering) else conformation.scatter(self._grid, strictness=1e10)

    @cached_property
    def _grid(self) -> _Grid:
        return _Grid(self.q, self._form_factors)

    def _interpolation(self, nodes: int) -> _Interpolation:
        if nodes not in self._interpolations:
            if len(self._interpolations) > 3:
                self._interpolations.clear()
            self._interpolations[nodes] = _Interpolation(self.q, nodes, self._form_factors)
        return self._interpolations[nodes]


def _is_accurate(scattering: _Pairs | _Multipoles | _Interpolated) -> bool:
    return not (scattering.error > TOLERANCE * scattering.intensities).any()


class _Grid:
    """Form factors at some q values, also padded to whole groups and blocks."""

    def __init__(self, q: Floats, form_factors: Callable[[Floats], Floats]) -> None:
        self.q = q
        self.factors = np.ascontiguousarray(form_factors(q), dtype=float)
        padded = np.pad(self.factors, [(0, -len(q) % GROUP), (0, -self.factors.shape[1] % BLOCK)])
        self.grouped_q = np.pad(q, (0, -len(q) % GROUP), mode="edge").reshape(-1, GROUP)
        self.blocked = padded.reshape(len(self.grouped_q), GROUP, -1, BLOCK).transpose(2, 0, 1, 3).copy()
        # The self terms are what I(q) levels off at, and it seldom dips below a tenth of that.
        self.usual_error = 0.1 * TOLERANCE * (padded**2).sum(axis=1).reshape(-1, GROUP)


class _Conformation:
    def __init__(self, positions: Floats, threads: int) -> None:
        self.positions, self._threads = positions, threads
        self.sites = np.zeros((-(-len(positions) // BLOCK), 4, BLOCK))
        self.radius = multipoles.fit_in_ball(positions, self.sites)
        self.shares = min(-(-len(positions) // _SITES_PER_SHARE), _MAX_SHARES)

    def scatter(self, grid: _Grid, strictness: float = 1.0) -> _Pairs | _Multipoles:
        x = self.radius * grid.grouped_q
        if x.max() < _MAX_ORDER:  # false for NaN too, which the pair sum passes on
            orders = np.empty(len(x), dtype=np.int64)
            multipoles.choose_orders(self.sites, grid.blocked, x, grid.usual_error / strictness, orders)
            harmonics = GROUP * sum((order + 4) ** 2 for order in orders.tolist())
            if harmonics * len(self.sites) * BLOCK < _PAIR_COST * len(grid.q) * len(self.positions) ** 2 / 2:
                return _Multipoles(self, grid, x, orders, strictness)
        return _Pairs(self, grid)

    def each_share(self, work: Callable[[int], T]) -> list[T]:
        alone = min(self._threads, self.shares) == 1
        results: Iterable[T] = (map if alone else _pool(self._threads).map)(work, range(self.shares))
        return list(results)

    def blocks(self, share: int) -> slice:
        return slice(share * len(self.sites) // self.shares, (share + 1) * len(self.sites) // self.shares)


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads)


def _total(parts: list[Floats]) -> Floats:
    return sum(parts[1:], parts[0])


class _Pairs:
    def __init__(self, conformation: _Conformation, grid: _Grid) -> None:
        self._conformation, self._grid = conformation, grid
        self._xyz = conformation.positions.T.copy()

        def work(share: int) -> Floats:
            part = np.zeros(len(grid.q))
            pairs.add_intensities(self._xyz, grid.q, grid.factors, share, conformation.shares, part)
            return part

        self.intensities = _total(conformation.each_share(work))
        self.error = np.zeros(len(grid.q))

    def gradient(self, weights: Floats) -> Floats:
        conformation, grid, weights = self._conformation, self._grid, np.array(weights, dtype=float)

        def work(share: int) -> Floats:
            part = np.zeros_like(self._xyz)
            pairs.add_gradient(self._xyz, grid.q, grid.factors, weights, share, conformation.shares, part)
            return part

        return _total(conformation.each_share(work)).T.copy()


class _Multipoles:
    def __init__(self, conformation: _Conformation, grid: _Grid, x: Floats, orders: Ints, strictness: float) -> None:
        self._conformation, self._grid, self._x, self._orders = conformation, grid, x, orders
        self._top, self._tolerance = max(orders.tolist()), _GRADIENT_TOLERANCE / strictness

        def work(share: int) -> Floats:
            blocks = conformation.blocks(share)
            part = np.zeros((len(x), (self._top + 2) * (self._top + 3), GROUP))  # the gradient reads one more order
            tables = multipoles.scratch(self._top)
            multipoles.add_moments(conformation.sites[blocks], grid.blocked[blocks], x, orders, *tables, part)
            return part

        self._amplitudes = _total(conformation.each_share(work))
        multipoles.rescale(self._amplitudes.reshape(len(x), -1, 1, GROUP), x, orders)
        self.intensities = np.einsum("grk,grk->gk", self._amplitudes, self._amplitudes).ravel()[: len(grid.q)]
        self.error = grid.usual_error.ravel()[: len(grid.q)] / strictness

    def gradient(self, weights: Floats) -> Floats:
        conformation, grid, x = self._conformation, self._grid, self._x
        orders = np.empty_like(self._orders)
        multipoles.gradient_orders(self._amplitudes, x, self._orders, self._tolerance, orders)
        scales = np.zeros_like(x)
        scales.ravel()[: len(grid.q)] = 2 * grid.q * weights
        series = np.zeros((*self._amplitudes.shape[:2], 3, GROUP))
        multipoles.differentiate(self._amplitudes, scales, self._orders, *multipoles.ladder(self._top), series)
        multipoles.rescale(series, x, orders)
        field = np.zeros((len(conformation.sites), 3, BLOCK))

        def work(share: int) -> None:
            blocks = conformation.blocks(share)
            tables = multipoles.scratch(max(orders.tolist()))
            sites, factors = conformation.sites[blocks], grid.blocked[blocks]
            multipoles.add_field(sites, factors, x, orders, *tables, series, field[blocks])

        conformation.each_share(work)
        return field.transpose(0, 2, 1).reshape(-1, 3)[: len(conformation.positions)]


class _Interpolation:
    """Chebyshev nodes over the range of `q`, and the matrices that act on the values there."""

    def __init__(self, q: Floats, count: int, form_factors: Callable[[Floats], Floats]) -> None:
        middle, half = (q.max() + q.min()) / 2, np.ptp(q) / 2
        nodes = chebpts1(count)
        self.grid = _Grid(middle + half * nodes, form_factors)
        to_series = chebvander(nodes, count - 1).T * (2 / count)
        to_series[0] /= 2
        self.matrix = chebvander((q - middle) / half, count - 1) @ to_series
        self.magnitudes = np.abs(self.matrix)
        self.last_terms = to_series[-3:]


class _Interpolated:
    def __init__(self, interpolation: _Interpolation, conformation: _Conformation) -> None:
        self._matrix = interpolation.matrix
        self._nodes = conformation.scatter(interpolation.grid, strictness=10.0)
        self.intensities = self._matrix @ self._nodes.intensities
        unresolved = np.abs(interpolation.last_terms @ self._nodes.intensities).sum()
        self.error = interpolation.magnitudes @ self._nodes.error + unresolved

    def gradient(self, weights: Floats) -> Floats:
        return self._nodes.gradient(weights @ self._matrix)
