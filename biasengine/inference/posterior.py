"""The state of metainference, and how it advances.

Every replica keeps the parameters of all replicas and moves them all with the same random numbers. So an update
takes one exchange, of predicted values and biases, however many Monte Carlo steps it has.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.core.action import Collective
from biasengine.core.adjoints import pull_to_values
from biasengine.core.build_context import BuildContext
from biasengine.core.frame import Frame
from biasengine.core.history import Stateful
from biasengine.core.kernel_chain import KernelCall
from biasengine.core.passes import Routine, Work, kernel_calls
from biasengine.errors import InputError, RunError
from biasengine.inference import kernels
from biasengine.inference.kernels import CHAIN_ENTRIES, FTILDE, GENERIC, OFFSET, SCALE, Model
from biasengine.inference.mean_error import MeanError, RootMeanSquareError
from biasengine.inference.settings import Settings
from biasengine.inference.status import FRESH, Status, first_status

_BY_REPLICA = ("shared", "memory", "average_bias", "table")


class Posterior(Stateful):
    """Until the replicas have met, each knows only itself, and acts as an ensemble of one."""

    state_fields: ClassVar = (
        "met",
        "start_time",
        "shared",
        "memory",
        "average_bias",
        "table",
        "chain",
        "random",
        "mean_error",
    )

    def __init__(
        self, settings: Settings, measured: Floats, inputs: Ints, first_slot: int, build: BuildContext
    ) -> None:
        self.settings, self.measured, self.inputs, self.first_slot = settings, measured, inputs, first_slot
        points = len(measured)
        self.model = model = settings.model(points, build.kt(settings.temp))
        self.replicas = 1 if settings.noensemble else build.environment.replicas
        self.replica = 0 if settings.noensemble else build.environment.replica
        start = first_status(settings, measured, model, build)

        self.met, self.start_time = False, start.time
        self.shared, self.memory = np.zeros((1, len(inputs))), np.zeros(1)
        self.table, self.average_bias = np.array([start.table]), np.array([start.average_bias])
        self.chain = np.zeros(len(CHAIN_ENTRIES))
        self.chain[[SCALE, OFFSET]] = start.scale, start.offset
        self.random = build.random(shared=not settings.noensemble)
        self.mean_error = self._new_mean_error()

        self.chunk = min(settings.mc_chunksize or model.sigmas, model.sigmas)
        draws = max(2, self.chunk + points * (model.noise >= GENERIC))
        self.normals = np.zeros((settings.mc_steps, self.replicas + 1, draws))
        self.allowed = np.zeros((settings.mc_steps, self.replicas + 1, 2))
        self.mean, self._weights = np.zeros(points), np.zeros(self.replicas)
        self.reported = np.array(list(settings.components(points).values()))
        self.derivatives, self.score_slots = np.zeros(len(inputs)), np.full(len(inputs), first_slot)

        # The kernels are bound to these arrays for good. The fields of the same names are their rows in use.
        self.for_all = {name: np.zeros((self.replicas, *getattr(self, name).shape[1:])) for name in _BY_REPLICA}
        self._chain, self._known = self.chain, np.zeros(2, dtype=np.int64)
        self._keep_in_place()
        self._step = 0
        self._update = Routine(self._updating())

    def _keep_in_place(self) -> None:
        """Call when fields have been replaced."""
        for name, rows in self.for_all.items():
            replaced = getattr(self, name)
            rows[: len(replaced)] = replaced
            setattr(self, name, rows[: len(replaced)])
        self._chain[:], self.chain = self.chain, self._chain
        self._known[:] = len(self.table), self.replica if self.met else 0

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        super().restore(state)
        self._keep_in_place()

    @property
    def kernel_state(self) -> tuple[Floats, Floats, Floats, Floats, Model]:
        """As `score` and `move_contrast` take it."""
        return self.for_all["shared"], self.for_all["memory"], self.for_all["table"], self.chain, self.model

    def _new_mean_error(self) -> MeanError | None:
        settings, bound_after = self.settings, 0
        if settings.optsigmamean == "NONE":
            return None
        if self.replicas == 1:
            settings.warn("OPTSIGMAMEAN needs an average over two or more replicas, so sigmaMean keeps its first value")
            return None
        if settings.optsigmamean == "SEM_RMS":
            return RootMeanSquareError(self.model.sigmas, settings.sem_factor, self.model.noise >= GENERIC)
        if settings.optsigmamean == "SEM_MAX":
            bound_after = settings.sigma_max_steps or 2000 * settings.averaging
            if not bound_after:
                raise InputError("OPTSIGMAMEAN=SEM_MAX needs AVERAGING or SIGMA_MAX_STEPS")
        if self.start_time != FRESH:
            bound_after = 0  # the status file has SIGMA_MAX
        return MeanError(self.model.sigmas, settings.averaging, bound_after, self.model.noise >= GENERIC)

    def has_settings_of(self, state: Mapping[str, np.ndarray]) -> bool:
        """Whether a state without a signature has the data and bounds of this one, which has not moved yet."""
        table = state["table"]
        rows = [kernels.MEASURED]
        if not self.mean_error and state["start_time"] == FRESH:
            rows += [kernels.SIGMA_MEAN]
        if self.model.noise < GENERIC or not self.mean_error:
            rows += [kernels.SIGMA_MIN]
        if self.settings.optsigmamean != "SEM_MAX" and state["start_time"] == FRESH:
            rows += [kernels.SIGMA_MAX, kernels.SIGMA_STEP]
        if len(table) != (self.replicas if state["met"] else 1) or state["shared"].shape[1:] != self.shared.shape[1:]:
            return False
        same_kind = ("mean_error/recent" in state) == bool(self.mean_error) and (
            not self.mean_error or state["mean_error/recent"].shape == self.mean_error.recent.shape
        )
        return same_kind and np.array_equal(table[self.replica if state["met"] else 0, rows], self.table[0, rows])

    def share(self, frame: Frame, advancing: bool) -> Collective:
        mine = frame.values.take(self.inputs)
        if not self.met:
            greeting = (self._common_settings(), mine, self.table[0].copy(), self.average_bias[0])
            self._compare_replicas((yield greeting) if self.replicas > 1 else [greeting])
        elif self.replicas > 1:
            self.shared[:] = yield mine
        else:
            self.shared[0] = mine
        if advancing:
            self._advance(frame.step)

    def _common_settings(self) -> dict[str, Any]:
        names = ("reweight", "averaging", "optsigmamean", "sigma_max_steps", "regres_zero", "mc_steps", "mc_chunksize")
        return {name.upper(): getattr(self.settings, name) for name in (*names, "dftilde")} | {
            "the measured data": self.measured.tolist(),
            "TEMP": self.model.kt,
            "the noise model": self.model,
            "the time in the status file": self.start_time,
            "the scale and the offset": (self.settings.walks, self.chain.tolist()),
        }

    def _compare_replicas(self, greetings: list[tuple[dict[str, Any], Floats, Floats, float]]) -> None:
        settings, *parts = zip(*greetings, strict=True)
        for name, first in settings[0].items():
            if any(other[name] != first for other in settings):
                raise RunError(f"{name} must be the same in all replicas, unless NOENSEMBLE is set")
        self.shared, self.table, self.average_bias = (np.array(part) for part in parts)
        self.met, fresh = True, self.start_time == FRESH
        if fresh and self.settings.reweight:
            self.average_bias[:] = self.shared[:, -1]
        self.memory = (1 - self.model.decay) * self.average_bias
        self._keep_in_place()
        if fresh:
            kernels.replica_average(self.shared, self.memory, self.model, self.mean)
            self.table[:, FTILDE] = self.mean

    def _advance(self, step: int) -> None:
        self._step = step
        self._update()

    def _updating(self) -> list[Work]:
        settings, mean, (shared, memory, table, chain, model) = self.settings, self.mean, self.kernel_state
        order, walks = np.arange(len(mean)), np.array(settings.walks, dtype=float)
        shuffled = order if self.chunk < model.sigmas else order[:0]
        moves = (walks, settings.dftilde, order, self.chunk, self.normals, self.allowed)
        return [
            KernelCall(kernels.draw, self.random, shuffled, self.normals.ravel(), self.allowed.ravel()),
            KernelCall(kernels.weigh_anew, shared, memory, self.for_all["average_bias"], model, mean, self._weights),
            *([self._fit] if self.mean_error or settings.regres_zero else []),
            KernelCall(kernels.monte_carlo, table, chain, self.replica, mean, model, *moves),
        ]

    def _fit(self) -> None:
        """The parameters that are estimated, and not sampled."""
        every, mean = self.settings.regres_zero, self.mean
        if self.mean_error:
            self.mean_error.update(self.table, self.shared[:, : len(mean)], self._weights)
        if every and self._step % every == 0:
            self.chain[SCALE] = mean @ self.measured / (mean @ mean) if mean.any() else 1.0

    @kernel_calls
    def forward(self, frame: Frame) -> list[Work]:
        results = self.reported, self.first_slot, self.derivatives
        return [KernelCall(kernels.score, frame.values, self.inputs, self._known, *self.kernel_state, *results)]

    @kernel_calls
    def backward(self, frame: Frame) -> list[Work]:
        return [KernelCall(pull_to_values, frame.adjoints, self.inputs, self.derivatives, self.score_slots)]

    def status_text(self, time: float) -> str:
        own, chain = self.replica, self.chain
        status = Status(self.table[own], chain[SCALE], chain[OFFSET], self.average_bias[own], time)
        return status.text(self.model, self.settings.fmt)
