"""Runs the calls of a plan on one frame. Once they have run often, successive kernels run as one chain."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, wraps
from itertools import groupby
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

from biasengine.core.action import Action, subject
from biasengine.core.frame import Frame
from biasengine.core.kernel_chain import KernelCall, chained
from biasengine.core.planning import Call, Plan
from biasengine.errors import RunError

T = TypeVar("T")
Work = Callable[[], None]

RUNS_BEFORE_CHAINING = 16  # making a chain takes milliseconds
_RUNS_BETWEEN_TIMINGS = 61  # a prime, so that it keeps in step with no stride


def kernel_calls(listing: Callable[[T, Frame], Sequence[Work]]) -> Callable[[T, Frame], None]:
    """Makes `forward` or `backward` from a method that lists its work: `KernelCall`s, and any other functions.

    The list may be kept and run again. So it must stay the same, with the very same arrays, for as long as the
    `revision` of the operation does, if that has one.
    """

    @wraps(listing)
    def run(operation: T, frame: Frame) -> None:
        for work in listing(operation, frame):
            work()

    run.listing = listing  # type: ignore[attr-defined]
    return run


class _Task(NamedTuple):
    work: Work
    call: Call | None  # none for a chain, and for the graph's own kernels


class Pass:
    def __init__(self, calls: Sequence[Call | KernelCall], frame: Frame) -> None:
        self._calls, self._frame = calls, frame
        self._apart = [_Task(partial(c.run, frame), c) if isinstance(c, Call) else _Task(c, None) for c in calls]
        self._tasks, self._runs = self._apart, 0
        self._revised: list[tuple[Call, Sequence[Work]]] = []  # the calls whose lists may change, with those in use
        self._revisions: list[tuple[Any, object]] = []
        self._shares: dict[str, float] = {}  # of the time, by kind of action

    def run(self, seconds: dict[str, float] | None = None) -> None:
        """Each kind of action's time is added to `seconds`. A chain's is shared out as it was in a run without it."""
        for operation, revision in self._revisions:
            if operation.revision is not revision:
                self._follow_revisions()
                break
        if self._runs == RUNS_BEFORE_CHAINING:
            self._chain()
        self._runs += 1
        if seconds is not None:
            self._run_timed(seconds)
            return
        for work, call in self._tasks:
            try:
                work()
            except RunError as error:
                raise _blamed(error, call) from None

    def _run_timed(self, seconds: dict[str, float]) -> None:
        apart = self._tasks is self._apart or not self._shares or self._runs % _RUNS_BETWEEN_TIMINGS == 0
        spent: dict[str, float] = defaultdict(float)
        began = then = perf_counter()
        for work, call in self._apart if apart else self._tasks:
            try:
                work()
            except RunError as error:
                raise _blamed(error, call) from None
            now = perf_counter()
            spent[call.name if call else ""] += now - then
            then = now
        if apart:
            self._shares = {name: own / (then - began or 1.0) for name, own in spent.items() if name}
        for name, share in self._shares.items():
            seconds[name] += share * (then - began)

    def _listed(self, call: Call) -> Sequence[Work]:
        listing = getattr(call.run, "listing", None)
        return listing(call.operation, self._frame) if listing else [partial(call.run, self._frame)]

    def _chain(self) -> None:
        tasks, self._tasks, self._revised = [], [], []
        for call in self._calls:
            if isinstance(call, KernelCall):
                tasks.append(_Task(call, None))
                continue
            works = self._listed(call)
            tasks += [_Task(work, call) for work in works]
            if hasattr(call.operation, "revision") and any(isinstance(work, KernelCall) for work in works):
                self._revised.append((call, works))
        for are_kernels, group in groupby(tasks, key=lambda task: isinstance(task.work, KernelCall)):
            run: list[Any] = list(group)
            chain = chained([task.work for task in run]) if are_kernels else None
            self._tasks += [_Task(chain, None)] if chain else run
        self._note_revisions()

    def _note_revisions(self) -> None:
        operations: list[Any] = [call.operation for call, _ in self._revised]
        self._revisions = [(operation, operation.revision) for operation in operations]

    def _follow_revisions(self) -> None:
        if not all(_same_kernels(self._listed(call), works) for call, works in self._revised):
            self._tasks, self._revised, self._runs = self._apart, [], 0
        self._note_revisions()


@dataclass(frozen=True)
class StepPlan:
    """All that happens at one kind of step of the run loop."""

    plan: Plan
    stretches: list[tuple[Action | None, Pass]]  # its calls, cut where an action shares first
    advancing: set[Action]  # their `share` goes on with its Monte Carlo moves and averages
    looking: list[Action]  # they share only for the sake of output, and forget it afterwards
    updates: list[tuple[Action, bool, bool]]  # in input order: whether it advances, whether it records
    changed: set[Action]  # those that advance
    needs_other_atoms: bool  # than those that the host exchanges at every step


def _same_kernels(now: Sequence[Work], before: Sequence[Work]) -> bool:
    pairs = zip(before, now, strict=False)
    return len(now) == len(before) and all(old.is_same(new) for old, new in pairs if isinstance(old, KernelCall))


def _blamed(error: RunError, call: Call | None) -> RunError:
    return RunError(f"{subject(call.actions[0])}: {error}") if call else error
