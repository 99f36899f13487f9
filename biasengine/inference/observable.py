"""The base of the actions that predict an experiment's results."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from biasengine.arrays import Floats
from biasengine.core.action import Action
from biasengine.core.build_context import BuildContext
from biasengine.core.frame import Frame
from biasengine.core.keywords import Arguments, Flag, Series, keyword
from biasengine.core.passes import Work, kernel_calls, works_of
from biasengine.core.values import Output
from biasengine.core.variable import Variable
from biasengine.errors import InputError
from biasengine.inference.scored import Scored
from biasengine.inference.settings import Settings


def numbered_outputs(name: str, count: int, unit: str = "") -> list[Output]:
    return [Output(f"{name}-{i}", unit) for i in range(count)]


def one_for_each(numbers: Series[float], count: int) -> Floats:
    """The measured data in a numbered keyword: none at all, or one for each of `count` points."""
    if numbers.common is not None and count > 1:
        raise InputError(f"{numbers.word} needs a number: {numbers.word}1, {numbers.word}2, ...")
    return np.array(numbers.each(count) if numbers else [], dtype=float)


class Observable(Scored, Variable):
    """Its outputs are the predicted values, the measured ones as exp-0, exp-1, ..., and those of DOSCORE.

    A subclass supplies `predictions`, `measurements`, `predict` and `pull_back`, and may supply `plot_details`.
    If it has a `check` or a `prepare` of its own, that calls this class's.
    """

    doscore: Flag = keyword("Give the metainference energy as score, for BIASVALUE to apply.", default=False)
    arg: Arguments = keyword("The bias, for REWEIGHT.", default=())

    def predictions(self) -> list[Output]:
        """One output for each data point, from the keywords alone."""
        raise NotImplementedError

    def measurements(self) -> Floats:
        """One number for each data point or none at all, from the keywords alone."""
        raise NotImplementedError

    def predict(self, frame: Frame) -> None:
        """Fill `frame.values[self.predicted]`, and keep what `pull_back` needs."""
        raise NotImplementedError

    def pull_back(self, frame: Frame) -> None:
        """Carry `frame.adjoints[self.predicted]` back to `frame.gradient`."""
        raise NotImplementedError

    def measured_outputs(self) -> list[Output]:
        return [Output(f"exp-{i}", constant=number) for i, number in enumerate(self.measured.tolist())]

    def parameter_outputs(self) -> list[Output]:
        """Parameters of the forward model. `predict` fills them, from `self.parameters_slot` on."""
        return []

    def plot_details(self) -> dict[str, Any]:
        """Any of: "x", an abscissa for the points; its "x_label"; the "errors" of the measurements."""
        return {}

    @cached_property
    def measured(self) -> Floats:
        return np.asarray(self.measurements(), dtype=float)

    def check(self) -> None:
        self.check_settings()
        if self.reweight and len(self.arg) != 1:
            raise InputError("REWEIGHT needs one bias in ARG")

    def declare(self) -> list[Output]:
        predictions = self.predictions()
        if not predictions:
            raise InputError(f"{self.word}: there is nothing to predict")
        if self.doscore and not len(self.measured):
            raise InputError(f"{self.word}: DOSCORE needs a measured value for each point")
        score = self.score_outputs("score", len(predictions)) if self.doscore else []
        return predictions + self.measured_outputs() + self.parameter_outputs() + score

    def prepare(self, build: BuildContext) -> None:
        self.count = len(self.predictions())
        self.predicted = slice(self.slot, self.slot + self.count)
        self.slots = self.slot + np.arange(self.count)
        self.parameters_slot = self.predicted.stop + len(self.measured_outputs())
        if self.doscore:
            bias = build.slots(self.arg if self.reweight else ())
            self.start_scoring(build, self.measured, np.concatenate([self.slots, bias]))
        elif idle := sorted(self.given & Settings.keywords.keys() - Action.keywords.keys()):
            self.warn(f"without DOSCORE, {', '.join(idle).upper()} has no effect")
        if self.arg and not self.reweight:
            self.warn("without REWEIGHT, ARG has no effect")

    @kernel_calls
    def before_share(self, frame: Frame) -> Sequence[Work]:
        return works_of(self.predict, frame)

    @kernel_calls
    def forward(self, frame: Frame) -> Sequence[Work]:
        return [*works_of(self.predict, frame), *works_of(super().after_share, frame)]

    @kernel_calls
    def backward(self, frame: Frame) -> Sequence[Work]:
        return [*works_of(super().backward, frame), *works_of(self.pull_back, frame)]

    def describe(self) -> dict[str, Any]:
        predicted = self.values[: self.count]
        facts = {"predicted": [value.name for value in predicted], "measured": self.measured.tolist()}
        described = {"observable": facts | self.plot_details()}
        return described | ({"metainference": self.describe_score(predicted, self.measured)} if self.doscore else {})
