from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import numpy as np

from biasengine.actions.variable import DenseVariable, FusedGeometry
from biasengine.errors import InputError, RunError
from biasengine.graph.action import Operation
from biasengine.graph.frame import Frame
from biasengine.graph.keywords import Atoms, Flag, keyword
from biasengine.graph.scope import Scope
from biasengine.graph.values import Output
from biasengine.kernels.geometry import distances


class Distance(DenseVariable, word="DISTANCE"):
    """The distance between two atoms, or the vector from the first to the second.

    d = |r₂ − r₁|

    Example:
        d: DISTANCE ATOMS=1,50
        v: DISTANCE ATOMS=1,50 COMPONENTS
        s: DISTANCE ATOMS=1,50 SCALED_COMPONENTS
    """

    atoms: Atoms = keyword("The two atoms.")
    components: Flag = keyword("Give the vector as x, y and z.", default=False)
    scaled_components: Flag = keyword("Give the vector as fractions a, b and c of the box vectors.", default=False)

    def check(self) -> None:
        if self.components and self.scaled_components:
            raise InputError("COMPONENTS and SCALED_COMPONENTS exclude each other")

    def declare(self) -> list[Output]:
        if self.scaled_components:
            return [Output(name, period=(-0.5, 0.5)) for name in "abc"]
        return [Output(name, "nm") for name in ("xyz" if self.components else [""])]

    def prepare(self, scope: Scope) -> None:
        self.depend_on(scope.rows(self.atoms, 2))

    @classmethod
    def fuse(cls, actions: Sequence[Self], differentiate: bool) -> Sequence[Operation]:
        lengths = [action for action in actions if len(action.outputs) == 1]
        fused = [FusedGeometry(distances, lengths, [action.rows for action in lengths])] if lengths else []
        return [*fused, *(action for action in actions if len(action.outputs) > 1)]

    def forward(self, frame: Frame) -> None:
        if self.scaled_components and not frame.periodic:
            raise RunError("SCALED_COMPONENTS needs a periodic box")
        start, end = self.whole(frame, self.rows)
        axes = np.linalg.inv(frame.box).T if self.scaled_components else np.eye(3)
        vector = axes @ (end - start)
        frame.values[self.slot : self.slot + 3] = (vector + 0.5) % 1.0 - 0.5 if self.scaled_components else vector
        self.derivatives[:, 0], self.derivatives[:, 1] = -axes, axes
