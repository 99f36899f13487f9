"""Runs the calls of a plan on one frame. Once they have run often, successive kernels run as one chain."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial, wraps
from itertools import groupby
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

from biasengine.core.action import subject
from biasengine.core.frame import Frame
from biasengine.core.kernel_chain import KernelCall, KernelChain, chained
from biasengine.core.planning import Call
from biasengine.errors import RunError

T = TypeVar("T")
Work = Callable[[], None]

RUNS_BEFORE_CHAINING = 16  # making a chain takes milliseconds
_RUNS_BETWEEN_TIMINGS = 61  # a prime, so that it keeps in step with no stride


def kernel_calls(listing: Callable[[T, Frame], Sequence[Work]]) -> Callable[[T, Frame], None]:
    """Makes `forward`, `backward` or `observe` from a method that lists its work: `KernelCall`s or any functions.

    The list may be kept and run again. So it must stay the same, with the very same arrays, for as long as the
    `revision` of the operation does, if that has one.
    """

    @wraps(listing)
    def run(operation: T, frame: Frame) -> None:
        for work in listing(operation, frame):
            work()

    run.listing = listing  # type: ignore[attr-defined]
    return run


def works_of(method: Any, frame: Frame) -> Sequence[Work]:
    """What a bound method does to a frame: its list if it is one of `kernel_calls`, or else the method itself."""
    listing = getattr(method, "listing", None)
    return listing(method.__self__, frame) if listing else [partial(method, frame)]


class Routine:
    """Work with fixed arguments, within an action."""

    def __init__(self, works: Sequence[Work]) -> None:
        self._works, self._runs = works, 0

    def __call__(self) -> None:
        if self._runs == RUNS_BEFORE_CHAINING:
            self._works = [task.work for task in _in_chains([_Task(work, None) for work in self._works])]
        self._runs += 1
        for work in self._works:
            work()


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
        self._seconds: dict[str, float] = {}
        self._unshared = 0.0  # seconds
        self._next_timing = 0

    def run(self, timed: bool = False) -> None:
        self._follow_revisions()
        if self._runs == RUNS_BEFORE_CHAINING:
            self._chain()
        self._runs += 1
        if timed and (self._tasks is self._apart or not self._shares or self._runs >= self._next_timing):
            self._run_and_time_each()
            return
        began = perf_counter() if timed else 0.0
        for work, call in self._tasks:
            try:
                work()
            except RunError as error:
                raise _blamed(error, call) from None
        if timed:
            self._unshared += perf_counter() - began

    def as_one_chain(self, timed: bool) -> KernelChain | None:
        """If that is all that `run` would do now. Whoever calls it reports to `count_runs`."""
        self._follow_revisions()
        work = self._tasks[0].work
        is_all = len(self._tasks) == 1 and not (timed and self._runs + 1 >= self._next_timing)
        return work if is_all and isinstance(work, KernelChain) else None

    def count_runs(self, runs: int, seconds: float) -> None:
        self._runs += runs
        self._unshared += seconds

    def seconds(self) -> dict[str, float]:
        """Of the timed runs, by kind of action. A chain's time is shared out as it was in the last run without it."""
        return {name: spent + self._shares[name] * self._unshared for name, spent in self._seconds.items()}

    def _run_and_time_each(self) -> None:
        spent: dict[str, float] = defaultdict(float)
        self._next_timing = self._runs + _RUNS_BETWEEN_TIMINGS
        began = then = perf_counter()
        for work, call in self._apart:
            try:
                work()
            except RunError as error:
                raise _blamed(error, call) from None
            now = perf_counter()
            spent[call.name if call else ""] += now - then
            then = now
        earlier, self._unshared = self.seconds(), 0.0
        self._seconds = {name: earlier.get(name, 0.0) + own for name, own in spent.items() if name}
        self._shares = {name: own / (then - began or 1.0) for name, own in spent.items() if name}

    def _chain(self) -> None:
        tasks, self._revised = [], []
        for call in self._calls:
            if isinstance(call, KernelCall):
                tasks.append(_Task(call, None))
                continue
            works = works_of(call.run, self._frame)
            tasks += [_Task(work, call) for work in works]
            if hasattr(call.operation, "revision") and any(isinstance(work, KernelCall) for work in works):
                self._revised.append((call, works))
        self._tasks = _in_chains(tasks)
        self._note_revisions()

    def _note_revisions(self) -> None:
        operations: dict[int, Any] = {id(call.operation): call.operation for call, _ in self._revised}
        self._revisions = [(operation, operation.revision) for operation in operations.values()]

    def _follow_revisions(self) -> None:
        for operation, revision in self._revisions:
            if operation.revision is not revision:
                break
        else:
            return
        if not all(_same_kernels(works_of(call.run, self._frame), works) for call, works in self._revised):
            self._tasks, self._revised, self._runs = self._apart, [], 0
        self._note_revisions()


def _in_chains(tasks: Sequence[_Task]) -> list[_Task]:
    joined: list[_Task] = []
    for are_kernels, group in groupby(tasks, key=lambda task: isinstance(task.work, KernelCall)):
        run: list[Any] = list(group)
        chain = chained([task.work for task in run]) if are_kernels else None
        joined += [_Task(chain, None)] if chain else run
    return joined


def _same_kernels(now: Sequence[Work], before: Sequence[Work]) -> bool:
    pairs = zip(before, now, strict=False)
    return len(now) == len(before) and all(old.is_same(new) for old, new in pairs if isinstance(old, KernelCall))


def _blamed(error: RunError, call: Call | None) -> RunError:
    return RunError(f"{subject(call.actions[0])}: {error}") if call else error
