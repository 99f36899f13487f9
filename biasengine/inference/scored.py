"""The base of the actions that can score values against measured data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.core.action import Collective
from biasengine.core.build_context import BuildContext
from biasengine.core.definitions import digest
from biasengine.core.frame import Frame
from biasengine.core.history import UNSIGNED, Changes, Signature, listed, under
from biasengine.core.passes import Work, kernel_calls, works_of
from biasengine.core.values import Output, Value
from biasengine.inference.kernels import PER_SIGMA, SIGMA_MAX, SIGMA_MIN, SIGMA_STEP, TOTALS, Walk
from biasengine.inference.posterior import Posterior
from biasengine.inference.settings import Settings

_LONGEST_AVERAGING = 20  # updates


class Scored(Settings):
    """Its last outputs are the energy and the other components of metainference."""

    state_fields: ClassVar[tuple[str, ...]] = ("posterior",)
    free_keywords: ClassVar[tuple[str, ...]] = (
        *("stride", "temp", "dftilde", "mc_steps", "mc_chunksize"),
        *("status_file", "write_stride", "fmt", "restart"),
    )
    posterior: Posterior | None = None

    def score_outputs(self, energy: str, points: int) -> list[Output]:
        others = list(self.components(points))[1:]
        return [Output(energy, "kJ/mol"), *(Output(name, differentiable=False) for name in others)]

    def start_scoring(self, build: BuildContext, measured: Floats, inputs: Ints) -> None:
        """`inputs` are the slots of the predicted values, and then of the bias under REWEIGHT."""
        first_slot = self.slot + len(self.outputs) - len(self.components(len(measured)))
        self.posterior = Posterior(self, measured, inputs, first_slot, build)
        self.shares, self.record_every = True, self.write_stride
        if self.reweight and self.averaging > _LONGEST_AVERAGING and self.posterior.replicas > 1:
            self.warn(
                f"with AVERAGING={self.averaging} the replicas' weights lag {self.averaging} updates behind the bias. "
                "If the biased variables move in that time, the restraint acts on the biased ensemble, and the "
                "reweighted one misses the data. Leave AVERAGING out unless they are slower than that."
            )
        if self.write_stride:
            self.status = build.text_file(self.status_file + self.label, append=build.restarts(self.restart))

    def history_signature(self) -> Signature:
        if not self.posterior:
            return {}
        data = digest(" ".join(f"{number:.8g}" for number in self.posterior.measured).encode())
        return {"the number of replicas": str(self.posterior.replicas), "the measured data": data}

    def convert_history(self, state: Mapping[str, np.ndarray], changes: Changes) -> str:
        """Its history is where a Monte Carlo chain stands, so under other settings the chain simply starts again."""
        if changes.keys() == {UNSIGNED} and (
            not self.posterior or self.posterior.has_settings_of(under("posterior", state))
        ):
            self.restore(state)
            return ""
        cause = "" if listed(changes) else ", since its data or settings have changed"
        return f"its uncertainties start again from the input{cause}" if self.posterior else ""

    def share(self, frame: Frame, advancing: bool) -> Collective:
        return self.posterior.share(frame, advancing) if self.posterior else super().share(frame, advancing)

    @kernel_calls
    def after_share(self, frame: Frame) -> Sequence[Work]:
        return works_of(self.posterior.forward, frame) if self.posterior else []

    @kernel_calls
    def forward(self, frame: Frame) -> Sequence[Work]:
        return works_of(self.after_share, frame)

    @kernel_calls
    def backward(self, frame: Frame) -> Sequence[Work]:
        return works_of(self.posterior.backward, frame) if self.posterior else []

    def record(self, frame: Frame) -> None:
        if self.write_stride and self.posterior and self.posterior.met:
            self.status.replace(self.posterior.status_text(frame.time))

    def finish(self, frame: Frame) -> None:
        self.record(frame)

    def describe_score(self, predicted: Sequence[Value], measured: Floats) -> dict[str, Any]:
        """The data and the names of the logged values: a list for those that go with each σ, else a name or None."""
        components = self.components(len(measured))
        names = dict(zip(components, (value.name for value in self.values[-len(components) :]), strict=True))
        assert self.posterior
        own = self.posterior.table[
            self.posterior.replica if self.posterior.met else 0, :, : self.posterior.model.sigmas
        ]
        return {
            "predicted": [value.name for value in predicted],
            "measured": measured.tolist(),
            "noise": self.noisetype,
            "likelihood": self.likelihood,
            "sigma_min": own[SIGMA_MIN].tolist(),
            "sigma_max": own[SIGMA_MAX].tolist(),
            "sigma_step": own[SIGMA_STEP].tolist(),
            "scale_range": None if self.regres_zero else _reach(self.walks[0]),
            "offset_range": _reach(self.walks[1]),
            "reweight": self.reweight,
            "ensemble": not self.noensemble,
            **{kind: names.get(kind) for kind in TOTALS},
            **{kind: [names[name] for name in names if name.partition("-")[0] == kind] for kind in PER_SIGMA},
        }


def _reach(walk: Walk) -> list[float]:
    if walk.step and walk.bounded:
        return [walk.lower, walk.upper]
    return [walk.centre - 3 * walk.step, walk.centre + 3 * walk.step]
