"""Free energies of a ladder of states by MBAR, with errors that allow for correlation in time and between replicas."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np

from biasengine.analysis.correlation import error_of_mean
from biasengine.arrays import Floats, Ints


class LadderEstimate:
    """MBAR on a replica-exchange run, in units of kT.

    `reduced[t, r, k]` is the reduced potential of replica r at time t in state k, and `states[t, r]` the state that
    it was sampled in. At any time each state holds one replica.

    No sample is thrown away to decorrelate. To first order, MBAR's answer is the time average of one number for each
    exchange, its `influence`; the error of that average includes every correlation, also those that swaps create.
    """

    def __init__(self, reduced: Floats, states: Ints, guess: Floats | None = None) -> None:
        times, _, count = reduced.shape
        by_state = np.take_along_axis(np.asarray(reduced, dtype=float), np.argsort(states)[..., None], axis=1)
        by_state -= np.einsum("tkk->tk", by_state).copy()[..., None]
        self.free_energies = _solve(by_state, _from_neighbours(by_state) if guess is None else guess)
        shares = self.free_energies - by_state
        shares = np.exp(shares - shares.max(axis=2, keepdims=True))
        shares /= shares.sum(axis=2, keepdims=True)
        flat = shares.reshape(-1, count)
        self.overlap: Floats = flat.T @ flat / times
        response = np.linalg.pinv(np.eye(count) - self.overlap, rcond=1e-9, hermitian=True)
        self._influences = (1 - shares.sum(axis=1)) @ response

    def influence(self, first: int, last: int) -> Floats:
        """A time series whose mean over any long stretch is that stretch's estimate of f[last] − f[first]."""
        difference = self.free_energies[last] - self.free_energies[first]
        return difference + self._influences[:, last] - self._influences[:, first]

    def difference(self, first: int, last: int) -> tuple[float, float]:
        """f[last] − f[first] and its standard error."""
        return float(self.free_energies[last] - self.free_energies[first]), error_of_mean(self.influence(first, last))


def _from_neighbours(by_state: Floats) -> Floats:
    """A first guess, from the median work of moving one state up and of moving one state down."""
    up = np.median(np.diagonal(by_state, 1, axis1=1, axis2=2), axis=0)
    down = np.median(np.diagonal(by_state, -1, axis1=1, axis2=2), axis=0)
    return np.concatenate([[0.0], np.cumsum((up - down) / 2)])


def _solve(by_state: Floats, guess: Floats) -> Floats:
    times, count, _ = by_state.shape
    energies = np.ascontiguousarray(by_state.reshape(-1, count).T)
    options = {"min_sc_iter": 0, "maxiter": 50}
    with np.errstate(all="ignore"):
        solution, _ = _solvers().solve_mbar_once(
            energies, np.full(count, times), guess, "adaptive", 1e-7, options=options
        )
    return np.asarray(solution) - solution[0]


def _solvers() -> Any:
    # On import pymbar logs advice about JAX and its time-series module; a failure to converge shows as poor overlap.
    logging.getLogger("pymbar").setLevel(logging.ERROR)
    from pymbar import mbar_solvers

    return mbar_solvers
