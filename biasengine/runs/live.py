"""A run in progress, as its tasks see it. Jobs and attached simulations both have one."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from biasengine import __version__
from biasengine.graph.graph import Graph
from biasengine.graph.history import State, prefixed, under
from biasengine.hosts.dynamics import DynamicsHost
from biasengine.replicas.world import World
from biasengine.runs.loop import Loop
from biasengine.runs.recorder import Recorder
from biasengine.storage import layout
from biasengine.storage.writer import LogWriter


class LiveRun:
    def __init__(self, hosts: Sequence[DynamicsHost], world: World, topology: Any, step: int = 0) -> None:
        self.hosts, self.world, self.topology = hosts, world, topology  # `hosts` are this rank's
        self.environment = hosts[0].graph.environment
        self.folder: Path = self.environment.folder
        self.count: int = self.environment.replicas
        self.loop = Loop(hosts, world, step)
        self.recorder = Recorder(self.loop, self.folder)
        parts = world.allgather("descriptions", {host.replica: _describe(host.graph) for host in hosts})
        described = [description for part in parts for description in part.values()]
        # Tasks add to it before the log is opened.
        self.metadata: dict[str, Any] = {
            "replicas": self.count,
            "seed": self.environment.seed,
            "timestep": self.environment.timestep,
            "temperature": self.environment.temperature,
            "energy_unit": hosts[0].graph.units.energy,
            "values": {name: facts for values, _ in described for name, facts in values.items()},
            "actions": list(
                {label: facts for _, actions in described[::-1] for label, facts in actions.items()}.values()
            ),
        }

    def open_log(self, inputs: Mapping[str, bytes], continued: bool, **about_start: Any) -> None:
        """Begin the log, or continue it without the rows from the present step on. Call it on the root."""
        path = self.folder / layout.LOG
        if continued:
            log = LogWriter.continuing(path, self.loop.step + (self.loop.processed_step == self.loop.step))
            log.inputs |= {_renamed(name, log.inputs, data, self.loop.step): data for name, data in inputs.items()}
        else:
            log = LogWriter(path, {"starts": []}, inputs)
        start = {
            "step": self.loop.step,
            "date": time.strftime("%Y-%m-%dT%H:%M:%S%z"),
            "command": [os.path.basename(sys.argv[0]), *sys.argv[1:]],
            "platform": self.hosts[0].context.getPlatform().getName(),
            "ranks": self.world.size,
            "versions": {"biasengine": __version__} | {name: version(name) for name in ("openmm", "numpy", "numba")},
        }
        values = log.metadata.get("values", {}) | self.metadata["values"]
        log.metadata |= self.metadata | {"values": values, "starts": [*log.metadata["starts"], start | about_start]}
        log.rebuild()
        self.recorder.log = log

    def finish(self) -> None:
        """Write what actions and tasks write at the end. The run can still be continued."""
        for host in self.hosts:
            host.graph.finish()
        for task in self.loop.tasks:
            task.finish()
        self.recorder.flush()

    def save_tasks(self) -> State:
        return {key: a for task in self.loop.tasks for key, a in prefixed(f"tasks/{task.name}", task.save()).items()}

    def restore_tasks(self, state: Mapping[str, np.ndarray]) -> None:
        for task in self.loop.tasks:
            if saved := under(f"tasks/{task.name}", state):
                task.restore(saved)

    def by_state(self, topic: str, items: Sequence[Any]) -> list[Any]:
        """On the root, one item of each host, ordered by the states that the hosts are in. Elsewhere, nothing."""
        mine = {host.graph.environment.replica: item for host, item in zip(self.hosts, items, strict=True)}
        merged = {state: item for part in self.world.gather(topic, mine) for state, item in part.items()}
        return [merged[state] for state in sorted(merged)]

    def timings(self, graphs: Sequence[Graph]) -> Iterator[tuple[str, float]]:
        """Where this rank's time went, in seconds."""
        actions: dict[str, float] = {}
        for graph in graphs:
            for name, seconds in graph.seconds.items():
                actions[name] = actions.get(name, 0.0) + seconds
        yield "OpenMM", sum(host.seconds - host.callback.seconds for host in self.hosts)
        if short := sum(host.callback.seconds for host in self.hosts if host.callback.takes_short_cut):
            yield "all biases, fused", short
        yield from actions.items()
        yield from self.loop.seconds.items()
        yield "communication", self.world.seconds
        yield "output", self.recorder.seconds


def _describe(graph: Graph) -> tuple[dict[str, Any], dict[str, Any]]:
    values = {v.name: {"unit": graph.units.spell(v.output.unit), "period": v.output.period} for v in graph.values}
    described = (action for action in graph.actions if action.outputs)
    return values, {
        a.label: {"label": a.label, "action": a.word or type(a).__name__, **a.describe()} for a in described
    }


def _renamed(name: str, stored: Mapping[str, bytes], data: bytes, step: int) -> str:
    """An input that has changed is kept beside its earlier version."""
    return name if stored.get(name, data) == data else f"{name} (from step {step})"
