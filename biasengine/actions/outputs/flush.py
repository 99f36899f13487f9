from __future__ import annotations

from biasengine.graph.action import Action
from biasengine.graph.keywords import Integer, keyword
from biasengine.graph.scope import Scope


class Flush(Action, word="FLUSH"):
    """Writes all queued output at fixed steps. Without it, that happens every few seconds.

    Example:
        d: DISTANCE ATOMS=1,50
        PRINT ARG=d FILE=COLVAR
        FLUSH STRIDE=100
    """

    stride: Integer = keyword("Flush every this many steps.", minimum=1)

    def prepare(self, scope: Scope) -> None:
        self.flush_every = self.stride
