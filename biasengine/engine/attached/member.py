"""One of the user's Simulations in an attachment: what its overridden methods do."""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import openmm
from openmm import unit

from biasengine.core.quantities import to_number
from biasengine.engine.attached import overrides
from biasengine.engine.attached.assumptions import DETACH_FIRST, Assumptions
from biasengine.engine.attached.changes import Changes
from biasengine.engine.attached.roles import AttachmentRole
from biasengine.engine.attached.saving import Saving
from biasengine.errors import RunError
from biasengine.hosts.dynamics import DynamicsHost
from biasengine.hosts.integrators import step_size
from biasengine.hosts.removal import remove_bias


class Member:
    def __init__(self, attachment: AttachmentRole, simulation: Any, assumptions: Assumptions) -> None:
        self.attachment, self.assumptions = attachment, assumptions
        self.simulation: Callable[[], Any] = weakref.ref(simulation)
        self.host: DynamicsHost = assumptions.host
        self.context = self.host.context
        self.saving, self.changes = Saving(self), Changes(self.host, attachment.run, attachment.folder)
        self.step_shift = 0  # how far the user has moved the step count since the bias last followed it
        self.host.graph.timed, self.host.follows_clock = False, True
        overrides.override_simulation(simulation, self)
        overrides.override(self.host.integrator, step=partial(attachment.integrator_step, self), stepTo=self._step_to)
        overrides.override(
            self.context,
            getState=self._get_state,
            setState=self.saving.set_state,
            setPositions=self._set_positions,
            setPeriodicBoxVectors=self._set_box,
            setStepCount=self._set_step_count,
            reinitialize=self._reinitialize,
            createCheckpoint=self.saving.create_checkpoint,
            loadCheckpoint=self.saving.load_checkpoint,
        )

    @property
    def counted_step(self) -> int:
        """The present step, as the bias's history counts it."""
        return int(self.context.getStepCount()) - self.step_shift

    def follow(self) -> None:
        self.assumptions.follow(self.attachment.started)
        self.changes.compare_description()

    def move(self, simulation: Any, method: Callable[..., Any], *arguments: Any, **named: Any) -> None:
        if simulation.context is not self.context or simulation.integrator is not self.host.integrator:
            raise RunError(f"the Simulation has been given another Context or integrator: {DETACH_FIRST}")
        self.attachment.move(lambda: method(*arguments, **named))

    def minimize(self, method: Callable[..., Any], *arguments: Any, **named: Any) -> None:
        if self.attachment.notice_removal():
            method(*arguments, **named)
            return
        self.follow()
        with self.attachment.signals.held(waits=False), self.replacing():
            self.host.before_query()
            method(*arguments, **named)

    @contextmanager
    def replacing(self) -> Iterator[None]:
        """Inside, the positions, the parameters or the step count are replaced from outside."""
        if self.attachment.notice_removal():
            yield
            return
        with self._setting_steps(), self.host.explaining_errors(keep_others=True):
            yield
        self.host.reset()
        self.attachment.output.forget_structures()

    def leave(self) -> None:
        """Give the plain Simulation back."""
        host = self.host
        if simulation := self.simulation():
            overrides.restore_simulation(simulation)
        overrides.restore(host.integrator)
        overrides.restore(self.context)
        remove_bias(host, self.context)

    @contextmanager
    def _setting_steps(self) -> Iterator[None]:
        before = self.context.getStepCount()
        try:
            yield
        finally:
            self.step_shift += self.context.getStepCount() - before
            self.attachment.look_again()

    def _step_to(self, time: Any) -> None:
        self.attachment.move(lambda: self._make_steps_to(to_number(time, "ps")))

    def _make_steps_to(self, end: float) -> None:
        """The number of steps is not known, so they are made singly, each no longer than the time that is left."""
        integrator, longest = self.host.integrator, to_number(self.host.integrator.getMaximumStepSize(), "ps")
        try:
            while (now := to_number(self.context.getTime(), "ps")) < end:
                if math.isclose(now, end, rel_tol=1e-14):
                    self.context.setTime(end)
                    break
                integrator.setMaximumStepSize(min(longest or math.inf, end - now))
                integrator.step(1)
                if math.isinf(self.context.getTime() / unit.picosecond):  # as OpenMM leaves it after a capped step
                    self.context.setTime(now + step_size(integrator))
        finally:
            integrator.setMaximumStepSize(longest)

    def _get_state(self, *arguments: Any, **named: Any) -> Any:
        attachment = self.attachment
        attachment.look_again()  # every report begins here, and a reporter may change anything
        if not (arguments or any(map(named.get, _EVALUATING))):
            return self.saving.plain_state(openmm.Context.getState(self.context, **named))
        if attachment.notice_removal():
            return self.context.getState(*arguments, **named)
        with attachment.signals.held(), self.host.explaining_errors(keep_others=True):
            if self.host.graph.build.assumed:
                self.follow()
            self.host.before_query()
            return self.saving.plain_state(openmm.Context.getState(self.context, *arguments, **named))

    def _set_positions(self, positions: Any) -> None:
        with self.replacing():
            openmm.Context.setPositions(self.context, positions)

    def _set_box(self, *arguments: Any, **named: Any) -> None:
        self.attachment.look_again()
        openmm.Context.setPeriodicBoxVectors(self.context, *arguments, **named)

    def _set_step_count(self, count: int) -> None:
        with self._setting_steps():
            openmm.Context.setStepCount(self.context, count)

    def _reinitialize(self, preserveState: bool = False) -> None:
        if not self.assumptions.has_lost_force():
            self.assumptions.follow_system()
        with self.replacing():
            openmm.Context.reinitialize(self.context, preserveState)


_EVALUATING = ("energy", "forces", "parameterDerivatives", "getEnergy", "getForces", "getParameterDerivatives")
