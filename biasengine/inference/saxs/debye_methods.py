"""The Debye sum at given q values: pair by pair, or as a series in spherical harmonics."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from operator import call
from typing import TypeVar

import numpy as np

from biasengine.arrays import Floats
from biasengine.core.kernel_chain import KernelCall
from biasengine.core.passes import Routine, Work
from biasengine.inference.saxs import debye_harmonics as harmonics
from biasengine.inference.saxs import debye_multipoles as multipoles
from biasengine.inference.saxs import debye_pairs as pairs
from biasengine.inference.saxs.debye_inputs import Conformation, Curve, Grid
from biasengine.inference.saxs.debye_multipoles import BLOCK, GROUP

T = TypeVar("T")

_GRADIENT_TOLERANCE = 1e-6
_MAX_ORDER = 120  # bounds the memory of a block's harmonics
_PAIR_COST = 10.0  # of one pair at one q, in units of one harmonic of one site at one q
_SITES_PER_SHARE = 1280  # work is cut into shares by the number of sites alone, and shares go to threads
_MAX_SHARES = 16


def _shares(sites: int) -> int:
    return min(max(-(-sites // _SITES_PER_SHARE), 1), _MAX_SHARES)


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads)


def _side_by_side(works: Sequence[Callable[[], T]], threads: int) -> list[T]:
    return list((_pool(threads).map if min(threads, len(works)) > 1 else map)(call, works))


class Pairs:
    def __init__(self, conformation: Conformation, grid: Grid, curve: Curve, threads: int) -> None:
        self._conformation, self._grid, self._curve, self._threads = conformation, grid, curve, threads

    def scatter(self) -> bool:
        """It is always accurate."""
        grid, terms, layer = self._grid, self._curve.terms, self._conformation.layer
        self._xyz = xyz = self._conformation.positions.T.copy()
        terms[0] = self._total(partial(pairs.add_intensities, xyz, grid.q, grid.factors), xyz.shape[1], grid.q.shape)
        self._curve.error.fill(0.0)
        self._layer = layer = layer and layer.trimmed()
        if layer:
            self._profile = layer.profile(grid.q)[:, None]
            self._clouds = clouds = self._profile * layer.volumes
            self._of_molecule = pairs.amplitudes_at(layer.positions, xyz, grid.q, grid.factors)
            self._of_layer = pairs.amplitudes_at(layer.positions, layer.positions.T.copy(), grid.q, clouds)
            terms[1], terms[2] = 2 * (clouds * self._of_molecule).sum(axis=1), (clouds * self._of_layer).sum(axis=1)
        return True

    def differentiate(self) -> None:
        conformation, layer, weights = self._conformation, self._layer, self._curve.weights
        xyz, factors, contrast = self._xyz, self._grid.factors, conformation.contrast.item()
        if layer:
            xyz = np.ascontiguousarray(np.hstack([xyz, layer.positions.T]))
            factors = np.hstack([factors, contrast * self._clouds])
        gradient = self._total(
            partial(pairs.add_gradient, xyz, self._grid.q, factors, weights), xyz.shape[1], xyz.shape
        )
        conformation.by_site[:] = gradient.T[: len(conformation.by_site)]
        if layer:
            by_volume = 2 * contrast * weights @ (self._profile * (self._of_molecule + contrast * self._of_layer))
            conformation.by_cloud[: len(by_volume), :3] = gradient.T[len(conformation.by_site) :]
            conformation.by_cloud[: len(by_volume), 3] = by_volume

    def _total(self, add: Callable[[int, int, Floats], None], sites: int, shape: tuple[int, ...]) -> Floats:
        parts = [np.zeros(shape) for _ in range(_shares(sites))]
        _side_by_side([partial(add, share, len(parts), part) for share, part in enumerate(parts)], self._threads)
        return sum(parts[1:], parts[0])


class Multipoles:
    """Its tables are kept, and grow with the highest order. No result depends on how large they are."""

    def __init__(self, conformation: Conformation, grid: Grid, curve: Curve, threads: int, strictness: float) -> None:
        self._conformation, self._grid, self._curve, self._threads = conformation, grid, curve, threads
        self._tolerance, self._allowed = _GRADIENT_TOLERANCE / strictness, grid.usual_error / strictness
        self._x, self._orders = np.zeros(grid.grouped_q.shape), np.zeros(len(grid.grouped_q), dtype=np.int64)
        self._needs, self._room = np.zeros(2), -1  # the highest order and the cost; the order that the tables hold
        self._misses = np.zeros(1)
        self._factors, works = grid.blocked, []
        if layer := conformation.layer:
            self._factors = np.zeros((len(conformation.sites), *grid.blocked.shape[1:]))
            self._factors[: conformation.blocks] = grid.blocked
            # The layer has its highest contrast here, so that the bound on the error holds for any other.
            profile = layer.highest_contrast * layer.profile(grid.grouped_q)
            profile.flat[len(grid.q) :] = 0.0  # the padding is allowed no error, so it must not scatter
            works.append(KernelCall(multipoles.spread, layer.volumes, profile, self._factors, conformation.bounds))
        given = conformation.sites, self._factors, conformation.bounds, conformation.size, grid.grouped_q, self._allowed
        self._choose = Routine(
            [*works, KernelCall(multipoles.choose_orders, *given, self._x, self._orders, self._needs)]
        )

    def pays(self, radius: float, count: float) -> bool:
        """Whether it is cheaper than the sum over pairs. Call it before `scatter`."""
        if not radius * self._grid.highest_q < _MAX_ORDER:  # also for NaN, which the pair sum passes on
            return False
        self._choose()
        top, cost = self._needs.tolist()
        if cost >= _PAIR_COST * len(self._grid.q) * count**2 / 2:
            return False
        if top > self._room:
            self._make_tables(int(top))
        return True

    def scatter(self) -> bool:
        """Returns whether it is accurate."""
        self._scatter()
        return not self._misses.item()

    def _make_tables(self, top: int) -> None:
        conformation, curve, x, orders = self._conformation, self._curve, self._x, self._orders
        layer, steps, self._room = conformation.layer, harmonics.recurrence(top + 1), top
        table = len(x), (top + 2) * (top + 3), GROUP  # the gradient reads one more order
        series, needed = np.zeros((*table[:2], 4 if layer else 3, GROUP)), np.zeros_like(orders)
        results = [conformation.by_site, conformation.by_cloud][: 2 if layer else 1]
        amplitudes, moments, fields, sums, ends = [], [], [], [], []
        for k, result in enumerate(results):  # the molecule, and then the layer
            sites = conformation.sites, self._factors, conformation.bounds[k : k + 2]
            parts = np.zeros((_shares(len(result)), *table))
            field = np.zeros((len(conformation.sites), result.shape[1], BLOCK))
            for share, part in enumerate(parts):
                own = *sites, share, len(parts), x
                moments.append(KernelCall(harmonics.moments_of, *own, orders, steps, part))
                fields.append(KernelCall(harmonics.field_at, *own, needed, steps, series, field))
            amplitudes.append(parts[0])
            sums.append(KernelCall(multipoles.to_amplitudes, parts, x, orders))
            ends.append(KernelCall(multipoles.from_blocks, field, conformation.bounds[k : k + 2], result))
        both = amplitudes[0], amplitudes[-1], layer.highest_contrast if layer else 0.0
        filled = orders, self._allowed.ravel(), curve.terms, curve.error
        terms = KernelCall(multipoles.fill_terms, *both, *filled, into=(self._misses, 0))
        self._scatter = Routine([*self._together(moments), *sums, terms])

        given = conformation.contrast, x, self._grid.grouped_q, orders, curve.weights, self._tolerance
        first = KernelCall(multipoles.gradient_series, *both, *given, *multipoles.ladder(top), series, needed)
        if layer:
            scaled = conformation.contrast, layer.highest_contrast, layer.volumes, conformation.by_cloud
            ends.append(KernelCall(multipoles.to_volumes, *scaled))
        self.differentiate = Routine([first, *self._together(fields), *ends])

    def _together(self, shares: list[KernelCall]) -> Sequence[Work]:
        def work() -> None:
            _side_by_side(shares, self._threads)

        many = self._threads > 1 and len(self._conformation.positions) > _SITES_PER_SHARE
        return [work] if many else shares


class CheaperMethod:
    def __init__(self, conformation: Conformation, grid: Grid, curve: Curve, threads: int, strictness: float) -> None:
        self._size = conformation.size
        self._pairs = Pairs(conformation, grid, curve, threads)
        self._multipoles = Multipoles(conformation, grid, curve, threads, strictness)

    def scatter(self) -> bool:
        """Fill the curve, and return whether it is accurate."""
        self.chosen = self._multipoles if self._multipoles.pays(*self._size.tolist()) else self._pairs
        return self.chosen.scatter()

    def differentiate(self) -> None:
        self.chosen.differentiate()
