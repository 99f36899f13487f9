"""The one run loop, for biased runs, replica exchange, attached simulations and trajectory replay."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from time import perf_counter

from biasengine.core.history import Stateful
from biasengine.core.output_queue import OutputQueue, Table
from biasengine.core.schedule import next_multiple
from biasengine.hosts.host import NEVER, DeviceHost, Host
from biasengine.replicas.lockstep import require_same_communication_steps, run_together
from biasengine.replicas.world import World

_MOST_STEPS_UNPAUSED = 128  # so that those who listen for reads hear of them


class Task(Stateful):
    """Work at every `every`-th step, on all ranks at once: exchange, logging, monitors.

    `save` gives this rank's part of its history, and `restore` takes the parts of all ranks, merged.
    """

    name = ""  # its place in checkpoints and in the report of timings
    every = 1
    learns = False  # whether its history is about the sampling, and so no part of the dynamics
    needs_values = False  # whether `after` reads the graphs' values, which are then all computed

    def before(self, step: int) -> None:
        """Runs before the biases act at this step. Only here may the dynamics be changed."""

    def after(self, step: int) -> None:
        """Runs once the biases have acted and advanced."""

    def finish(self) -> None:
        """Runs when the run ends or stops, after its last checkpoint."""

    def begin_anew(self) -> None:
        """Forget what it has learnt about the sampling, since a checkpoint has nothing on that."""


class Loop:
    """Between calls it rests at a step that has not been processed yet, which is where checkpoints are taken."""

    def __init__(self, hosts: Sequence[Host], world: World, step: int = 0) -> None:
        self.hosts, self.world, self.step = hosts, world, step
        self.tasks: list[Task] = []
        self.output_queue = OutputQueue()  # for the tables of tasks, and their wish to stop
        self.seconds: dict[str, float] = {}
        self.processed_step: int | None = None
        self.next_pause = -1  # after `run_to`, the hosts may go on by themselves up to this step
        self.on_read: list[Callable[[int], None]] = []  # each gets the step whenever the hosts have read positions
        self.on_partial_read: list[Callable[[int], None]] = []  # likewise, where they read only the biases' atoms
        self._on_devices = [host for host in hosts if isinstance(host, DeviceHost) and host.on_device]
        # Replicas of one rank must all pause, since they step their graphs together.
        self._alone = self._on_devices[0] if len(hosts) == len(self._on_devices) == 1 else None
        graphs = [host.graph for host in hosts]
        require_same_communication_steps(graphs, world)
        self.pauses = self._union("pauses", {stride for graph in graphs for stride in graph.pauses})
        self.flushes = self._union("flushes", {action.flush_every for graph in graphs for action in graph.actions})

    def add(self, task: Task) -> None:
        self.tasks.append(task)

    def table(self, name: str, units: Mapping[str, str], attributes: Mapping[str, object] | None = None) -> Table:
        """A table of the log for a task. Rows that any rank appends are written."""
        self.output_queue.tables.append(Table(name, units, attributes or {}))
        return self.output_queue.tables[-1]

    def stop(self, reason: str) -> None:
        """Ask, from any rank, that the run end cleanly within seconds."""
        self.output_queue.stop_reason = reason

    @property
    def strides(self) -> list[int]:
        """Something is due at each multiple of these."""
        return [*self.pauses, *(task.every for task in self.tasks)]

    def run_to(self, target: int) -> None:
        strides = self.strides
        while self.step < target:
            if not self._defers(self.step):
                self.process()
            self.next_pause = next_multiple(self.step, self._defer_pauses() if self._alone else strides, NEVER)
            self.move_to(min(target, self.next_pause))

    def _defers(self, step: int) -> bool:
        """Whether the graph's step is due, and is left to the host's callback. Tasks may look at any atom."""
        if not self._alone or any(step % task.every == 0 for task in self.tasks):
            return False
        return any(step % stride == 0 for stride in self.pauses) and self._alone.can_defer(step)

    def _defer_pauses(self) -> list[int]:
        """Leave to the host's callback all that it can do. Returns the strides of the pauses that remain."""
        assert self._alone
        deferred = [stride for stride in self.pauses if self._alone.can_defer(stride)]
        first = next_multiple(self.step - (self.processed_step != self.step), deferred, NEVER)
        self._alone.defer(first, partial(self._step_graphs_unpaused, deferred))
        remaining = [*(stride for stride in self.pauses if stride not in deferred), *(t.every for t in self.tasks)]
        if deferred:
            self._tell(self.on_partial_read)
        return remaining + [_MOST_STEPS_UNPAUSED] * bool(deferred)

    def move_to(self, step: int) -> None:
        for host in self.hosts:
            host.advance_to(step)
        self.step = step

    def process(self) -> None:
        """Do, exactly once, all that is due at the present step."""
        step, self.next_pause = self.step, -1
        if self.processed_step == step:
            return
        due = [task for task in self.tasks if step % task.every == 0]
        for task in due:
            self._timed(task, task.before)
        everything = any(task.needs_values for task in due)
        if everything or any(step % stride == 0 for stride in self.pauses):
            sparing = [] if due else self._on_devices
            if sparing and all(host.load_bias_atoms(step) for host in sparing):
                self._tell(self.on_partial_read)
            else:
                for host in self.hosts:
                    host.before_step(step)
                self._tell(self.on_read)
            self._step_graphs(step, everything)
            for host in self.hosts:
                host.after_step()
        self.processed_step = step
        for task in due:
            self._timed(task, task.after)

    def _step_graphs(self, step: int, everything: bool = False) -> None:
        steps = {host.graph.environment.replica: host.graph.step(everything) for host in self.hosts}
        run_together(steps, self.world, step)
        self.processed_step = step

    def _step_graphs_unpaused(self, strides: list[int], step: int) -> int:
        self._step_graphs(step)
        return next_multiple(step, strides, NEVER)

    def _tell(self, listeners: Iterable[Callable[[int], None]]) -> None:
        for listener in listeners:
            listener(self.step)

    def _timed(self, task: Task, method: Callable[[int], None]) -> None:
        began, waited = perf_counter(), self.world.seconds
        method(self.step)
        spent = perf_counter() - began - (self.world.seconds - waited)
        self.seconds[task.name] = self.seconds.get(task.name, 0.0) + spent

    def _union(self, topic: str, strides: set[int]) -> list[int]:
        return sorted(set().union(*self.world.allgather(topic, strides)) - {0})
