"""Replays trajectories through PLUMED input, as `plumed driver` does."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import repeat, takewhile
from pathlib import Path

import numpy as np

from biasengine.arrays import Floats
from biasengine.colvars.energy import biased_energies
from biasengine.constants import BOLTZMANN
from biasengine.core.action import subject
from biasengine.core.build_context import Environment
from biasengine.core.graph import Graph
from biasengine.core.schedule import ByDueStrides
from biasengine.engine.loop import Loop
from biasengine.engine.output_writer import OutputWriter
from biasengine.errors import InputError, RunError, warn
from biasengine.file_names import replica_file
from biasengine.hosts.replay import ReplayHost, Snapshot
from biasengine.io.fields import read_blocks
from biasengine.io.trajectories import read_frames
from biasengine.plumed.reader import read_file
from biasengine.postprocessing.read import Read
from biasengine.replicas.agreement import content_of
from biasengine.replicas.world import World
from biasengine.structure.files import trajectory_atoms
from biasengine.structure.matching import in_system
from biasengine.structure.structure import Structure

_FRAMES_PER_FLUSH = 500


@dataclass(frozen=True)
class Replay:
    """File names are relative to the working folder, and a replica prefers those with its suffix."""

    plumed: Path
    trajectory: str  # empty for a replay without atoms
    kind: str
    timestep: float = 1.0
    stride: int = 1
    first_step: int = 0
    replicas: int = 1
    length_unit: float | None = None
    mass_unit: float = 1.0
    charge_unit: float = 1.0
    box: Floats | None = None  # in place of the trajectory's, in nm
    kt: float | None = None
    pdb: Path | None = None
    masses_and_charges: Path | None = None
    dump_forces: str = ""
    force_format: str = "%f"
    restart: bool = False
    seed: int = 0
    molfile_rounding: bool = False  # positions pass through single-precision Å

    def identity(self) -> dict[str, str]:
        """What the ranks of one launch must agree on."""
        settings = {f"the setting {name}": str(value) for name, value in vars(self).items()}
        return settings | {"the working folder": str(Path.cwd()), f"the file {self.plumed}": content_of(self.plumed)}

    def run(self, world: World) -> str:
        """Returns why an action ended the replay early, if one did."""
        hosts = [self._host(replica) for replica in world.share_of(self.replicas)]
        for energy in (energy for host in hosts for energy in biased_energies(host.graph)):
            why = "a trajectory holds no energies, so none can be biased: take them from a file with READ IGNORE_FORCES"
            raise InputError(f"{subject(energy)}: {why}", *energy.origin)
        for action in hosts[0].graph.actions if world.is_root else ():
            for note in action.describe().get("notes", ()):
                print(f"{subject(action)}: {note}", file=sys.stderr)
        for host in hosts:
            host.graph.timed = False
        loop = Loop(hosts, world, self.first_step)
        output_writer = OutputWriter(loop, Path())
        joined = bool(hosts[0].graph.communication_steps) and self.replicas > 1
        is_due = ByDueStrides(loop.pauses, lambda step: any(step % stride == 0 for stride in loop.pauses))
        frames, stop_reason = 0, ""
        try:
            with world.failing_together():
                while not stop_reason and (running := self._running(loop, hosts, joined)) is not None:
                    if is_due.at(loop.step):
                        loop.process()
                    else:
                        for host in running:
                            host.act(loop.step)
                    frames += 1
                    asked = loop.flushes and any(loop.step % stride == 0 for stride in loop.flushes)
                    if asked or frames % _FRAMES_PER_FLUSH == 0:
                        stop_reason = world.broadcast("stop", output_writer.flush())
                    loop.move_to(loop.step + self.stride)
        except BaseException:
            if not world.broken:
                with suppress(RunError):  # the frames before the error count
                    output_writer.flush()
            raise
        for host in hosts:
            host.graph.finish()
        output_writer.flush()
        return stop_reason

    def _running(self, loop: Loop, hosts: list[ReplayHost], joined: bool) -> list[ReplayHost] | None:
        """None once all ranks have ended. Independent replicas may have trajectories of different lengths."""
        running = loop.hosts = [host for host in hosts if host.current]
        count = sum(loop.world.allgather("frames left", len(running)))
        if joined and 0 < count < self.replicas:
            raise InputError(f"a trajectory ends at step {loop.step}, but the replicas depend on each other")
        return running if count else None

    def _host(self, replica: int) -> ReplayHost:
        script = read_file(self.plumed, replica, self.replicas, folder=Path())
        if not self.trajectory:
            return self._host_without_atoms(Graph(script.actions, self._environment(replica)))
        path = replica_file(Path(), self.trajectory, replica if self.replicas > 1 else None)
        frames = self._frames(path)
        if (first := next(frames, None)) is None:
            raise InputError("this trajectory has no frames", path)
        if first[1] is None and self.kind == "xyz" and replica == 0:
            warn(f"{path} has no box in its comment lines, so nothing is periodic; --box gives one")
        named = trajectory_atoms(path, self.kind)
        masses, charges = self._masses_and_charges(len(first[0]), named)
        environment = replace(
            self._environment(replica),
            n_atoms=len(first[0]),
            masses=masses * self.mass_unit,
            charges=charges * self.charge_unit,
            structure=named and replace(named, positions=first[0].copy(), box=first[1]),
        )
        host = ReplayHost(Graph(script.actions, environment), first, frames, str(path))
        if self.dump_forces:
            host.dump_forces(self.dump_forces, self.force_format, self.length_unit or 1.0)
        return host

    def _environment(self, replica: int) -> Environment:
        return Environment(
            n_atoms=0,
            timestep=self.timestep,
            temperature=self.kt / BOLTZMANN if self.kt else None,
            replica=replica,
            replicas=self.replicas,
            seed=self.seed,
            first_step=self.first_step,
            restart=self.restart,
        )

    def _host_without_atoms(self, graph: Graph) -> ReplayHost:
        """Its frames end with the first file that READ has used up."""
        readers = [action for action in graph.actions if isinstance(action, Read)]
        if not readers:
            raise InputError("with --noatoms the values must come from READ, and this input has none", self.plumed)
        for reader in readers:
            if self.first_step % math.gcd(self.stride, reader.stride):
                raise InputError(f"{subject(reader)}: no frame's step is a multiple of its STRIDE", *reader.origin)
        nothing: Snapshot = (np.zeros((0, 3)), None)
        frames = takewhile(lambda _: not any(reader.exhausted for reader in readers), repeat(nothing))
        return ReplayHost(graph, nothing, frames, str(self.plumed))

    def _frames(self, path: Path) -> Iterator[Snapshot]:
        frames = read_frames(path, self.kind, self.length_unit)
        if self.molfile_rounding:
            frames = ((_through_angstrom(positions, self.length_unit or 1.0), box) for positions, box in frames)
        return iter(frames) if self.box is None else ((positions, self.box) for positions, _ in frames)

    def _masses_and_charges(self, n_atoms: int, named: Structure | None) -> tuple[Floats, Floats]:
        table = np.full((2, n_atoms), np.nan)
        if self.pdb:
            from biasengine.structure.pdb import read_whole_pdb

            structure = read_whole_pdb(self.pdb)
            structure = structure if named is None else in_system(structure, named)
            _fill(table, structure.indices, [structure.occupancies, structure.betas], self.pdb)
        for block in read_blocks(self.masses_and_charges) if self.masses_and_charges else []:
            _fill(table, block.column("index"), [block.column("mass"), block.column("charge")], block.path)
        return table[0], table[1]


def _through_angstrom(positions: Floats, unit: float) -> Floats:
    """Half a unit in the last place, but a bias on a steep function can make that the fourth digit of a force."""
    return ((positions / unit).astype(np.float32) * np.float32(10)).astype(float) / 10 * unit


def _fill(table: Floats, indices: np.ndarray, columns: list[Floats], source: object) -> None:
    if not ((indices >= 0) & (indices < table.shape[1])).all():
        raise InputError(
            f"it lists an atom that the trajectory, with {table.shape[1]} atoms, does not have", str(source)
        )
    table[:, indices.astype(int)] = columns
