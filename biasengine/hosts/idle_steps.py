"""Leaves the callback out of the steps on which no bias is due.

On a GPU even an empty callback waits for the device twice. It can be left out if it has a force group to itself.
"""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from typing import Any

from biasengine.hosts.callback import Callback
from biasengine.hosts.integrators import make_steps

# The callback unwraps atoms by their previous positions, so they must not get far unseen.
_MOST_IDLE_STEPS = 100


class IdleSteps:
    def __init__(self, callback: Callback, context: Any) -> None:
        self.callback, self.context, self.integrator = callback, context, context.getIntegrator()
        self.barostats: Sequence[int] = ()  # the number of steps between the trials of each
        self._rested_at: int | None = None

    def integrate(self, steps: int, group: int) -> None:
        integrator, now = self.integrator, self.context.getStepCount()
        if now != self._rested_at:
            self.callback.last_trial = None
        end, groups = now + steps, integrator.getIntegrationForceGroups()
        others = ctypes.c_int32(groups & ~(1 << group)).value
        try:
            while now < end:
                idle = min(self._next_call(now), end) - now
                integrator.setIntegrationForceGroups(others if idle else groups)
                make_steps(self.context, idle or 1)
                now += idle or 1
        finally:
            integrator.setIntegrationForceGroups(groups)
            self._rested_at = now

    def _next_call(self, now: int) -> int:
        """A barostat must see the bias. It keeps its own count, so its next trial is known only from its last."""
        callback = self.callback
        due = min(now + -now % stride for stride in (*callback.graph.force_strides, _MOST_IDLE_STEPS))
        due = max(now, min(due, callback.deferred_step))
        if not self.barostats:
            return due
        if callback.last_trial is None or len(self.barostats) > 1:
            return now
        return max(now, min(due, callback.last_trial + self.barostats[0]))
