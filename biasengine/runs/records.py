"""The tasks that log values and write trajectories."""

from __future__ import annotations

import io
import math
from collections.abc import Mapping

import numpy as np
from openmm import app, unit

from biasengine.arrays import Floats, Ints
from biasengine.errors import RunError
from biasengine.formats.snapshots import xdr_bytes
from biasengine.graph.history import State
from biasengine.hosts.dynamics import DynamicsHost
from biasengine.runs.live import LiveRun
from biasengine.runs.loop import Task
from biasengine.storage import layout
from biasengine.storage.files import replacing, sync, writing


class Records(Task):
    """Every value of every replica, with the frame's weight."""

    name, needs_values = "log", True

    def __init__(self, run: LiveRun, every: int) -> None:
        self.run, self.every = run, every
        self.columns = {name: column for column, name in enumerate(run.metadata["values"])}
        self._slots: dict[int, Ints] = {}
        units = {f"{layout.VALUES}/{name}": facts["unit"] for name, facts in run.metadata["values"].items()}
        self.names = list(units)
        self.table = run.loop.table(
            layout.RECORDS, units | {"time": "ps", "potential_energy": "kJ/mol", "volume": "nm^3"}
        )
        run.metadata["log_every"] = every

    def after(self, step: int) -> None:
        if rows := self.run.by_state("records", [self._row(host, step) for host in self.run.hosts]):
            replica, log_weight, energy, volume, values = (np.array(part) for part in zip(*rows, strict=True))
            self.table.append(
                step=step,
                time=step * self.run.environment.timestep,
                replica=replica,
                log_weight=log_weight,
                potential_energy=energy,
                volume=volume,
                **dict(zip(self.names, values.T, strict=True)),
            )

    def _row(self, host: DynamicsHost, step: int) -> tuple[int, float, float, float, Floats]:
        graph, energy = host.graph, host.potential_energy()
        if not math.isfinite(energy):
            raise RunError(
                f"replica {host.replica}, step {step}: the energy is not finite; the simulation has blown up"
            )
        if (state := graph.environment.replica) not in self._slots:
            self._slots[state] = np.array([self.columns[value.name] for value in graph.values], dtype=np.int64)
        values = np.full(len(self.columns), np.nan)  # replicas may have different inputs
        values[self._slots[state]] = graph.frame.values
        return host.replica, graph.log_weight(), energy, host.volume, values


class Trajectories(Task):
    """One XTC file per replica, all written by the root, and a row of the log for each frame."""

    name, needs_values = "trajectories", True

    def __init__(self, run: LiveRun, every: int, atoms: Ints) -> None:
        self.run, self.every, self.atoms = run, every, atoms
        self.paths = [layout.trajectory_path(run.folder, replica) for replica in range(run.count)]
        self.sizes = np.zeros(run.count, dtype=np.int64)
        self.table = run.loop.table(layout.FRAMES, {"time": "ps"})
        run.metadata |= {"trajectory_every": every, "trajectory_atoms": atoms.tolist()}

    def start(self) -> None:
        """Cut the files back to what belongs to the run, and write the topology. Call it on the root."""
        for path, size in zip(self.paths, self.sizes.tolist(), strict=True):
            with writing(path), path.open("ab") as file:
                if file.tell() < size:
                    raise RunError(f"{path} is shorter than it was at the checkpoint; put the whole file back")
                file.truncate(size)
        if not (path := self.run.folder / layout.TOPOLOGY).exists():
            with replacing(path) as temporary:
                temporary.write_text(self._topology_text())

    def _topology_text(self) -> str:
        host, kept = self.run.hosts[0], set(self.atoms.tolist())
        model = app.Modeller(self.run.topology, host.read() * unit.nanometer)
        model.delete([atom for atom in model.topology.atoms() if atom.index not in kept])
        text = io.StringIO()
        # Bonds are written only for residues that the format does not know; `system/` has them all.
        app.PDBFile.writeFile(model.topology, model.positions, text, keepIds=True)
        return text.getvalue()

    def _frame(self, host: DynamicsHost, time: float, step: int) -> bytes:
        box = np.zeros((3, 3)) if host.box is None else host.box
        return xdr_bytes("xtc", host.positions[self.atoms], box, time, step)

    def after(self, step: int) -> None:
        time = step * self.run.environment.timestep
        mine = [
            (self._frame(host, time, step), host.graph.environment.replica, host.graph.log_weight())
            for host in self.run.hosts
        ]
        if everyone := [frame for part in self.run.world.gather("frames", mine) for frame in part]:
            frames, states, log_weights = zip(*everyone, strict=True)
            for path, frame in zip(self.paths, frames, strict=True):
                with writing(path), path.open("ab") as file:
                    file.write(frame)
            self.sizes += [len(frame) for frame in frames]
            self.table.append(step=step, time=time, state=np.array(states), log_weight=np.array(log_weights))

    def save(self) -> State:
        if not self.run.world.is_root:
            return {}
        for path in self.paths:
            with writing(path):
                sync(path)
        return {"sizes": self.sizes.copy()}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self.sizes = np.array(state["sizes"])
