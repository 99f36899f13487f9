"""A run in progress, as its tasks see it. Jobs and attached simulations both have one."""

from __future__ import annotations

import json
import os
import secrets
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from biasengine import __version__
from biasengine.core.action import kind_of
from biasengine.core.graph import Graph
from biasengine.core.history import UNSIGNED, State, differences, prefixed, take_history, under
from biasengine.core.restoring import empty_together, restore_history, undone_on_error
from biasengine.engine.blow_up import LastGood, Wreck
from biasengine.engine.log_changes import LogChanges
from biasengine.engine.loop import Loop
from biasengine.engine.output_writer import OutputWriter
from biasengine.errors import InputError, located, warn
from biasengine.file_names import back_up, free_backup_name
from biasengine.hosts.dynamics import DynamicsHost
from biasengine.io import layout
from biasengine.io.atomic_files import replacing, writing
from biasengine.io.log_reader import Run, damage_of_log
from biasengine.io.log_writer import LogWriter
from biasengine.io.own_files import OwnFiles, refuse_to_replace
from biasengine.replicas.world import World

_TASK_SIGNATURES, _LOG_ID, _STEP_OFFSET = "task signatures", "log/id", "log/step_offset"


class LiveRun:
    def __init__(self, hosts: Sequence[DynamicsHost], world: World, topology: Any, step: int = 0) -> None:
        self.hosts, self.world, self.topology = hosts, world, topology  # `hosts` are this rank's
        self.environment = hosts[0].graph.environment
        self.folder: Path = self.environment.folder
        self.count: int = self.environment.replicas
        self.loop = Loop(hosts, world, step)
        self.output_writer = OutputWriter(self.loop, self.folder)
        self.last_good = LastGood(hosts, topology)
        self.loop.on_read.append(self.last_good.note)
        self.loop.on_partial_read.append(self.last_good.refresh)
        self.advice = ""  # how to take the dynamics alone, for the message that refuses a history
        self.log_id = secrets.token_hex(8)  # in the log and in its checkpoints; empty for a run of version 1
        self.log_changes = LogChanges()
        # Tasks add to it before the log is opened.
        self.metadata: dict[str, Any] = {
            "replicas": self.count,
            "seed": self.environment.seed,
            "timestep": self.environment.timestep,
            "temperature": self.environment.temperature,
            "energy_unit": hosts[0].graph.units.energy,
        }
        self.describe_actions()

    def describe_actions(self) -> None:
        """Put the present graphs into `metadata`. All ranks call it."""
        for host in self.hosts:
            _ = host.graph.definitions  # now, while the files are those that the actions have read
        parts = self.world.allgather("descriptions", {host.replica: _describe(host.graph) for host in self.hosts})
        described = [description for part in parts for description in part.values()]
        actions = {label: facts for _, actions in described[::-1] for label, facts in actions.items()}
        self.metadata["values"] = {name: facts for values, _ in described for name, facts in values.items()}
        self.metadata["actions"] = list(actions.values())

    def time_at(self, step: int) -> float:
        """In ps."""
        return self.hosts[0].graph.time_at(step)

    def renumber(self, old_step: int, new_step: int) -> None:
        """The step count has been set. The steps of the log never go back. All ranks call it."""
        if self.loop.processed_step is not None:
            self.output_writer.flush()
            logged = old_step + (self.loop.processed_step == old_step)
            self.output_writer.step_offset += max(logged - new_step, 0) if new_step != old_step else 0
        for host in self.hosts:
            host.graph.renumber(old_step, new_step)
        self.last_good.forget()

    def refuse_clashes(self, inputs: Iterable[Path], graphs: Iterable[Graph]) -> None:
        """Refuse outputs of actions that would take the place of an input, or of one of the run's own files."""
        folder = self.folder.resolve()
        names = [file.name for graph in graphs for file in graph.output_queue.files if file.name and not file.muted]
        for name in names:
            if layout.is_reserved(os.path.relpath((folder / name).resolve(), folder)):
                raise InputError(f"an action writes {name}, which is one of the run's own files")
        refuse_to_replace(inputs, folder, names, "an action")

    def claim_files(self, inputs: Iterable[Path]) -> None:
        """For a run with a log but no checkpoints of its own. Call it on the root, which holds the lock."""
        self.refuse_clashes(inputs, [host.graph for host in self.hosts])
        own = OwnFiles(self.folder)
        own.refuse_others([layout.STATUS])
        own.add([layout.STATUS, layout.LOG])

    def open_log(self, inputs: Mapping[str, bytes], continued: bool, **about_start: Any) -> None:
        """Begin the log, or continue it without the rows from the present step on. Call it on the root."""
        path, step = self.folder / layout.LOG, self.loop.step + self.output_writer.step_offset
        if continued and (damage := damage_of_log(self.folder, step)):
            with writing(path):
                backup = path.rename(free_backup_name(path))
            warn(f"{path} is damaged ({damage}); it is kept as {backup.name}, and a new log begins at step {step}")
            continued = False
        if continued and self.log_id and _log_id(self.folder) != self.log_id:
            warn(f"{path} is not the log that the checkpoint belongs to; it is backed up, and a new one begins")
            with writing(path):
                back_up(path)
            continued = False
        if continued:
            cut = step + (self.loop.processed_step == self.loop.step)
            log, done = self.log_changes.apply(path, step, cut, self.metadata)
            log.inputs |= {_renamed(name, log.inputs, data, step): data for name, data in inputs.items()}
            about_start |= done
        else:
            log = LogWriter(path, {"starts": [], "id": self.log_id}, inputs)
        self.log_changes = LogChanges()
        start = {
            "step": step,
            "date": time.strftime("%Y-%m-%dT%H:%M:%S%z"),
            "command": [os.path.basename(sys.argv[0]), *sys.argv[1:]],
            "platform": self.hosts[0].context.getPlatform().getName(),
            "ranks": self.world.size,
            "versions": {"biasengine": __version__} | {name: version(name) for name in ("openmm", "numpy", "numba")},
            **{key: self.metadata[key] for key in ("temperature", "timestep")},
        }
        values = log.metadata.get("values", {}) | self.metadata["values"]
        log.metadata |= self.metadata | {"values": values, "starts": [*log.metadata["starts"], start | about_start]}
        log.rebuild()
        self.output_writer.log = log

    def finish(self) -> None:
        """Write what actions and tasks write at the end. The run can still be continued."""
        for host in self.hosts:
            host.graph.finish()
        for task in self.loop.tasks:
            task.finish()
        self.output_writer.flush()

    def salvage(self, error: BaseException, together: bool = True) -> str:
        """Write all that was computed before an error. It raises nothing, since that would hide the error.

        If `together`, all ranks call it. On the root it returns what a blow-up has left to look at.
        """
        wrecks: list[Wreck] = []
        for host in self.hosts:
            with suppress(Exception):
                host.graph.finish()
        with suppress(Exception), np.errstate(all="ignore"):
            wrecks = self.last_good.wrecks(error)
        together = together and not self.world.broken
        parts, sentences = [(self.output_writer.take(), wrecks)] if together or self.world.is_root else [], []
        if together:
            with suppress(Exception):
                parts = self.world.gather("the last output", parts[0])
        with suppress(Exception):
            self.output_writer.write(output_queue for output_queues, _ in parts for output_queue in output_queues)
        for wreck in (wreck for _, found in parts for wreck in found):
            with suppress(Exception):
                sentences += [self._keep(wreck), wreck.force]
        return " ".join(filter(None, sentences))

    def _keep(self, wreck: Wreck) -> str:
        path = layout.last_good_path(self.folder, wreck.replica)
        with replacing(path) as temporary:
            temporary.write_text(wreck.pdb)
            back_up(path)
        if (self.folder / layout.OWN_FILES).exists():
            OwnFiles(self.folder).adopt([path.name])
        whose = f" of replica {wreck.replica}" * (self.count > 1)
        return f"The last good structure{whose}, from step {wreck.step}, is in {path}."

    def save_tasks(self) -> State:
        """This rank's part of the tasks' history, with its signatures."""
        state = {_STEP_OFFSET: np.array(self.output_writer.step_offset)}
        for task in self.loop.tasks:
            state |= prefixed(f"tasks/{task.name}", task.save())
        if self.world.is_root:
            signed = {task.name: task.history_signature() for task in self.loop.tasks}
            state |= {_TASK_SIGNATURES: np.array(json.dumps(signed)), _LOG_ID: np.array(self.log_id)}
        return state

    @contextmanager
    def restoring(
        self,
        histories: Mapping[Graph, Mapping[str, np.ndarray]],
        arrays: Mapping[str, np.ndarray],
        step: int,
        dynamics_only: bool = False,
        together: bool = False,
    ) -> Iterator[None]:
        """Restore graphs, and the tasks from a checkpoint's `arrays`. If that or the block fails, nothing has changed.

        Files roll back at the next flush, and the log in `open_log`. If `together`, all ranks call it.
        """
        with ExitStack() as undo:
            restored = {}
            for graph, saved in histories.items():
                undo.enter_context(undone_on_error(graph))
                restored[graph.environment.replica] = restore_history(
                    graph, {} if dynamics_only else saved, step, self.advice
                )
            notes = undo.enter_context(self._restoring_tasks(arrays, dynamics_only))
            undo.callback(setattr, self, "log_id", self.log_id)
            self.log_id = log_id = str(arrays.get(_LOG_ID, ""))
            yield
            if together:
                restored = {k: one for part in self.world.allgather("histories", restored) for k, one in part.items()}
                for graph in histories:
                    empty_together(graph, restored.values())
        self.log_id = log_id
        self.loop.output_queue.take()
        self.last_good.forget()
        self.log_changes.restored |= restored
        self.output_writer.step_offset = int(arrays.get(_STEP_OFFSET, 0))
        if self.world.is_root or not together:
            for note in dict.fromkeys([*(note for part in restored.values() for note in part.notes), *notes]):
                warn(note)

    @contextmanager
    def _restoring_tasks(self, arrays: Mapping[str, np.ndarray], dynamics_only: bool) -> Iterator[list[str]]:
        before, anew, notes = [(task, task.save()) for task in self.loop.tasks], set(self.log_changes.tables_anew), []
        signed = json.loads(str(arrays.get(_TASK_SIGNATURES, "{}")))
        try:
            for task in self.loop.tasks:
                task.begin_anew()
                if (saved := under(f"tasks/{task.name}", arrays)) and not (dynamics_only and task.learns):
                    known = task.name in signed
                    changes = differences(signed[task.name], task.history_signature()) if known else {UNSIGNED: ""}
                    with located(None, about=f"the history of the {task.name} cannot be kept"):
                        notes.append(take_history(task, saved, changes))
            yield list(filter(None, notes))
        except BaseException:
            self.log_changes.tables_anew = anew
            for task, state in before:
                if state:
                    task.restore(state)
            raise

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
        yield from actions.items()
        yield from self.loop.seconds.items()
        yield "communication", self.world.seconds
        yield "output", self.output_writer.seconds


def _describe(graph: Graph) -> tuple[dict[str, Any], dict[str, Any]]:
    values = {v.name: {"unit": graph.units.spell(v.output.unit), "period": v.output.period} for v in graph.values}
    described = (action for action in graph.actions if action.outputs)
    return values, {a.label: {"label": a.label, "action": kind_of(a), **a.describe()} for a in described}


def _log_id(folder: Path) -> str:
    with Run(folder) as log:
        return str(log.metadata.get("id", ""))


def _renamed(name: str, stored: Mapping[str, bytes], data: bytes, step: int) -> str:
    """An input that has changed is kept beside its earlier version."""
    return name if stored.get(name, data) == data else f"{name} (from step {step})"
