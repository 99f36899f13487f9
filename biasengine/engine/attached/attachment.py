"""Steps the user's Simulations through the run loop, and finishes their output however that ends."""

from __future__ import annotations

import gc
import sys
import weakref
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from biasengine.core.schedule import next_multiple
from biasengine.engine.attached.assumptions import Assumptions
from biasengine.engine.attached.dropped import report_earlier_hills
from biasengine.engine.attached.endings import stop_watching_if_done
from biasengine.engine.attached.folder import RunFolder
from biasengine.engine.attached.member import Member
from biasengine.engine.attached.output import Output
from biasengine.engine.attached.signals import HeldSignals
from biasengine.engine.live import LiveRun
from biasengine.engine.start_fit import compare_start
from biasengine.errors import RunError, warn

_STEPS_BETWEEN_FLUSHES = 2000
_STEPS_BETWEEN_SIGNALS = 100  # `Simulation.step` comes back every ten by itself
_ALL: weakref.WeakSet[Attachment] = weakref.WeakSet()


def free_dropped() -> None:
    """A Context and its attachment refer to each other, and a GPU's memory should not wait for Python's collector."""
    if any(attachment.members[0].simulation() is None for attachment in list(_ALL)):
        gc.collect()


class Attachment:
    def __init__(
        self, simulations: Sequence[Any], assumptions: Sequence[Assumptions], run: LiveRun, folder: RunFolder | None
    ) -> None:
        self.run, self.folder = run, folder
        self.output, self.signals = Output(run, folder), HeldSignals()
        self.started = False  # the bias has history of its own: it has seen a step, or was saved or loaded
        self.detached = self.has_reported_drop = False
        self._moves = False  # inside a call that moves the simulation
        self._driving = False  # inside `step` of an ensemble
        self._has_looked = False  # nothing of the user's has run since the simulations were compared with the bias
        self._quiet_until = -1  # the step up to which nothing is flushed, and nothing need be looked at
        self._warned_of: set[str] = set()
        self._compare_with_data()
        self.members = [Member(self, *pair) for pair in zip(simulations, assumptions, strict=True)]
        for member in self.members if len(self.members) > 1 else ():
            member.host.drive = partial(self._drive, member)
        _ALL.add(self)

    def require_attached(self) -> None:
        if self.notice_removal():
            raise RunError("this bias has been detached")

    def step(self, steps: int) -> None:
        """Advance all simulations, with their reporters."""
        self.require_attached()
        if len(self.members) == 1:
            self.members[0].simulation().step(steps)
        else:
            self.move(partial(self._step_together, steps))

    def move(self, work: Callable[[], object]) -> None:
        """When the outermost call returns or raises, all output is on disk."""
        if self._moves or self.notice_removal():
            work()
            return
        with self.signals.held():
            self._moves = True
            try:
                with self.run.world.failing_together(), self.signals.keeping_exceptions():
                    self._begin_call()
                    work()
                    self.signals.deliver()
                    if not self.detached:
                        self.output.flush()
            except BaseException as error:
                self.run.loop.step = self._counted_step()
                self.output.salvage(error, together=True)
                raise
            finally:
                self._moves = False
                self.look_again()

    def integrator_step(self, member: Member, steps: int) -> None:
        loop = self.run.loop
        end = loop.step + steps
        if end <= self._quiet_until and end <= loop.next_pause and not self.signals.pending:  # as for most calls
            member.host.integrate(steps, untouched=True)
            loop.step = end
            member.host.require_steps_until(end)
        elif self._driving:
            self._look()
            member.host.integrate(steps)
        elif len(self.members) > 1 and not self.notice_removal():
            raise RunError("the simulations of an ensemble move together: call step() on what attach() returned")
        else:
            self.move(partial(self._make_steps, member, steps))

    def look_again(self) -> None:
        """Something may have been changed, so the simulations are compared with the bias before the next step."""
        self._has_looked, self._quiet_until = False, -1

    def notice_removal(self, in_ensemble_too: bool = False) -> bool:
        """Whether the bias is detached, as it is once the user has removed one of its forces."""
        if not self.detached and any(member.assumptions.has_lost_force() for member in self.members):
            if self.run.count > 1 and not in_ensemble_too:
                raise RunError("the bias's force was removed from a System: call detach() to end an ensemble's bias")
            self.detach()
            warn("the bias's force was removed from the System, so the bias is detached and its output is finished")
        return self.detached

    def close(self, error: BaseException | None = None) -> None:
        """`error` is the exception that ends the run, if one does."""
        if not self.detached:
            with self.signals.held():
                self.output.end(error) if error else self.output.close()
            stop_watching_if_done()

    def detach(self) -> None:
        if self._driving:
            raise RunError("an ensemble's bias cannot be detached in the middle of its steps")
        if self.detached:
            return
        with self.signals.held():
            try:
                if self.output.is_open:
                    self.output.close()
            finally:
                self.detached = True
                self.look_again()
                _ALL.discard(self)
                for member in self.members:
                    member.leave()
        stop_watching_if_done()

    def write_through(self) -> None:
        """Before a checkpoint, which counts on the files. With more ranks, one of them may be here alone."""
        if self.run.world.size == 1:
            if not self.started:
                self._begin_call()
            self.output.write_through()

    def prepare_to_load(self) -> None:
        self.require_attached()
        self._follow_conditions()
        if self._moves:
            self.output.write_through()
        elif self.folder and self.run.world.size == 1:
            self.folder.renew_if_unused()

    def loaded(self, step: int, processed: bool) -> None:
        """A checkpoint has been loaded."""
        self.started, self._awaits_comparison = True, False
        self.run.loop.step, self.run.loop.processed_step = step, step if processed else None
        self.run.last_good.forget()
        self.look_again()
        self.output.roll_back()

    def _begin_call(self) -> None:
        """All ranks are here together, which they need not be after a report."""
        self._follow_conditions()
        if not self.started:
            self._follow_step_count()
            for host in () if self.has_reported_drop else self.run.hosts:
                report_earlier_hills(host.graph, self.run.loop.step)
        if self._awaits_comparison:
            self._compare_with_data()
        self.output.open(self.members[0].simulation())
        self.started = True
        self._follow_step_count()

    def _compare_with_data(self) -> None:
        """As soon as there are positions, say how they fit any measured data."""
        lines = compare_start(self.run.hosts, self.run.world)
        self._awaits_comparison = lines is None
        for line in lines or ():
            print(line, flush=True)

    def _look(self) -> None:
        """Before steps, follow whatever the user's code has changed."""
        if self._has_looked or self.notice_removal():
            return
        self._follow_conditions()
        if not self._driving:
            self.output.go_on()
            self._follow_step_count()
            self.output.keep_structures()
        elif any(member.step_shift for member in self.members):
            raise RunError("the step count of an ensemble can be set between calls of step(), but not by a reporter")
        for member in self.members:
            member.changes.note(member.assumptions.conditions, member.counted_step)
        self._has_looked = True

    def _follow_conditions(self) -> None:
        for member in self.members:
            member.assumptions.check_forces()
            member.follow()

    def _counted_step(self) -> int:
        return min(member.counted_step for member in self.members)

    def _follow_step_count(self) -> None:
        run, counts = self.run, [member.context.getStepCount() for member in self.members]
        old, new, counted = run.loop.step, min(counts), self._counted_step()
        # After an exception, some simulations of an ensemble may still have to catch up with the others.
        catches_up = self.started and new == old and max(counts) <= next_multiple(old, run.loop.strides, sys.maxsize)
        if max(counts) != new and not catches_up:
            raise RunError(f"the simulations of an ensemble must be at the same step, but they are at {counts}")
        for member in self.members:
            member.step_shift = 0
        if new == old:
            return
        if not self.started:
            for host in run.hosts:
                host.graph.renumber(old, new)
        else:
            run.renumber(old, new)
        run.loop.step, run.loop.processed_step = new, new if run.loop.processed_step == old else None
        if counted > old:
            self._warn_once(
                "steps were made past the bias, which acted but neither grew nor was recorded. "
                "Step through simulation.step or simulation.integrator.step"
            )
        elif self.started and self.folder and new < old:
            self._warn_once(
                "the step count has been set back. The bias keeps its history, and the log's steps go on counting"
            )

    def _warn_once(self, message: str) -> None:
        if message not in self._warned_of:
            self._warned_of.add(message)
            warn(message)

    def _make_steps(self, member: Member, steps: int) -> None:
        while steps > 0:
            self._deliver_signals()
            self._look()
            if self.detached:  # by a reporter or a signal's handler
                member.host.integrator.step(steps)
                return
            self._run_to(self.run.loop.step + min(steps, _STEPS_BETWEEN_SIGNALS))
            steps -= _STEPS_BETWEEN_SIGNALS

    def _step_together(self, steps: int) -> None:
        """Signals wait until all simulations are at the same step, so that their checkpoints fit together."""
        while steps > 0:
            self._deliver_signals()
            self._look()
            self._driving = True
            try:
                self._run_to(self.run.loop.step + min(steps, _STEPS_BETWEEN_SIGNALS))
            finally:
                self._driving = False
            steps -= _STEPS_BETWEEN_SIGNALS

    def _deliver_signals(self) -> None:
        if self.signals.pending:
            self.look_again()
            self.signals.deliver()

    def _drive(self, member: Member, steps: int) -> None:
        member.simulation().step(steps)
        self._look()

    def _run_to(self, target: int) -> None:
        loop = self.run.loop
        flushes = [_STEPS_BETWEEN_FLUSHES, *loop.flushes]
        while loop.step < target:
            flush_at = next_multiple(loop.step - 1, flushes, target) + 1
            loop.run_to(min(target, flush_at))
            if loop.step == flush_at:
                self.output.flush_if_wanted()
        if len(self.members) == 1:
            self._quiet_until = next_multiple(loop.step - 1, flushes, target)
