"""Times a job's own run loop beside plain OpenMM, on the hardware at hand. No file of the job is written."""

from __future__ import annotations

import copy
import sys
import tempfile
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any

import openmm
from threadpoolctl import threadpool_limits

from biasengine.core.action import kind_of, subject
from biasengine.errors import InputError, RunError
from biasengine.hosts.dynamics import DynamicsHost
from biasengine.hosts.integrators import make_steps
from biasengine.hosts.native.placement import Hosting, place
from biasengine.jobs.assembly import Assembled, read_scripts
from biasengine.jobs.bench_report import BiasTiming, Timings
from biasengine.jobs.method import Method
from biasengine.jobs.systems import Prepared, make_integrator, relax
from biasengine.replicas.launch import launch
from biasengine.replicas.world import World

_ROUNDS = 5  # of each kind in turn, since a machine's speed drifts
_SEED = 1


def bench_job(method: Method, seconds: float, ranks: int | None = None) -> Timings | None:
    """On the ranks that a run would have. Only the root gets the result."""
    if method.job.rfepr is not None:
        raise InputError("bench times a bias, and an R-FEP-R job has none; it prints its own speed", method.job.path)
    return launch(partial(_bench, method, seconds), method.replica_count(), ranks, method.identity)


def _bench(method: Method, seconds: float, world: World) -> Timings:
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1, user_api="blas"), redirect_stdout(sys.stderr):
        method.options = replace(method.options, folder=Path(folder))
        read_scripts(method.job, [0], method.replica_count())  # a slip should not cost the time that solvation takes
        bench = _Bench(method, method.prepare_system(world, _SEED), world)
        return bench.measure(seconds)


class _Bench:
    def __init__(self, method: Method, prepared: Prepared, world: World) -> None:
        self.job, self.world = method.job, world
        self.built = Assembled(method, world, prepared, _SEED, step=0, resuming=False)
        self.run, self.loop = self.built.run, self.built.run.loop
        self.plain = [self._plain_twin(host, prepared) for host in self.run.hosts]

    def measure(self, seconds: float) -> Timings:
        run, first = self.run, self.run.hosts[0]
        impulses = set().union(*self.world.allgather("strides", first.graph.force_strides))
        strides = {*self.loop.strides, *impulses}
        steps = self._warm_up(strides, max(impulses, default=1), seconds)
        before = self._spent()
        rounds = [(self._timed(self._biased, steps), self._timed(self._plain, steps)) for _ in range(_ROUNDS)]
        parts = {name: 1e3 * (spent - before.get(name, 0)) / (steps * _ROUNDS) for name, spent in self._spent().items()}
        kinds = {kind for graph in self.built.graphs.values() for kind in graph.seconds}
        actions = {name: cost for name, cost in parts.items() if name in kinds}
        return Timings(
            device=str(self.built.device),
            on_gpu=first.on_device,
            particles=run.environment.n_atoms,
            replicas=run.count,
            ranks=self.world.size,
            ranks_per_gpu=self.built.device.ranks,
            timestep=run.environment.timestep,
            steps=steps * _ROUNDS,
            ms_per_step=1e3 * median(biased for biased, _ in rounds),
            share_kept=median(plain / biased for biased, plain in rounds),
            actions=actions,
            tasks={name: cost for name, cost in parts.items() if name not in (*kinds, "OpenMM", "output") and cost > 0},
            biases=self._biases(actions),
            untimed_strides=sorted(stride for stride in strides if stride > steps),
        )

    def _plain_twin(self, host: DynamicsHost, prepared: Prepared) -> Any:
        """Relaxes the host's replica, and returns a Context without the bias in the same state."""
        with host.unbiased():
            relax(host.context, self.job)
        host.reset()
        state = host.context.getState(positions=True, velocities=True)
        twin = self.built.device.context(copy.deepcopy(prepared.system), make_integrator(self.job, _SEED))
        twin.setState(state)
        return twin

    def _warm_up(self, strides: set[int], fewest: int, seconds: float) -> int:
        """Returns the steps in a round: whole periods of the rarest work for which there is time."""
        for work in (self._biased, self._plain):
            self._timed(work, 2)  # compiles the kernels
        steps = 2
        while (pace := self._timed(self._biased, steps)) * steps < seconds / 100:
            steps *= 3
        affordable = int(seconds / (2 * _ROUNDS + 1) / pace)
        period = max([fewest, *(stride for stride in strides if stride <= affordable)])
        self._timed(self._biased, period)  # loads the kernels of that work
        return max(affordable // period, 1) * period

    def _timed(self, work: Callable[[int], None], steps: int) -> float:
        """Seconds for a step of the slowest rank."""
        communicating = self.world.seconds
        self.world.allgather("a round", None)
        self.world.seconds, began = communicating, perf_counter()
        work(steps)
        spent, communicating = perf_counter() - began, self.world.seconds
        slowest = max(self.world.allgather("a round's time", spent))
        self.world.seconds = communicating
        return slowest / steps

    def _biased(self, steps: int) -> None:
        self.loop.run_to(self.loop.step + steps)
        self.run.output_writer.take()
        for host in self.run.hosts:
            _wait_for(host.context)

    def _plain(self, steps: int) -> None:
        for context in self.plain:
            try:
                make_steps(context, steps)
            except openmm.OpenMMException as error:
                raise RunError(f"the system without the bias failed: {error}") from None
            _wait_for(context)

    def _spent(self) -> dict[str, float]:
        return dict(self.run.timings(list(self.built.graphs.values())))

    def _biases(self, actions: dict[str, float]) -> list[BiasTiming]:
        host = self.run.hosts[0]
        graph, system = host.graph, host.context.getSystem()
        hosting = Hosting(self.built.device.platform, "native", host.box, exchanged=host.exchanged)
        possible = place(graph, system, host.box, hosting, host.switch)
        upstream = {bias: graph.dependencies.upstream([bias]) for bias in graph.biases}
        kinds = {bias: set(map(kind_of, upstream[bias])) for bias in graph.biases}
        found = []
        for bias, trial in zip(graph.biases, possible, strict=True):
            applied = bias in graph.applied
            as_often = (kinds[other] for other in graph.applied if other is not bias and other.stride <= bias.stride)
            cost = sum(actions.get(kind, 0.0) for kind in kinds[bias].difference(*as_often)) if applied else 0.0
            reason = next((each.reason for each in host.placements if each.bias is bias), trial.reason)
            where = "callback" if applied else "native"
            found.append(BiasTiming(subject(bias), where, reason, bool(trial.native), bias.stride, cost))
        return found


def _wait_for(context: Any) -> None:
    """A GPU may still be at work when the integrator returns."""
    openmm.Context.getState(context, velocities=True)
