"""What a simulation that has blown up leaves to look at: its last good structure, and the largest bias force there."""

from __future__ import annotations

import io
import re
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import openmm
from openmm import app, unit

from biasengine.arrays import Floats
from biasengine.core.action import subject
from biasengine.errors import RunError
from biasengine.hosts.dynamics import DynamicsHost

_STEPS_APART = 20  # at least, so that a run which pauses at every step hardly pays for it
_MOST_STEPS_APART = 1000  # beyond this, positions are read for the purpose
_KEPT = 4
# A blow-up passes through huge but finite positions. No atom of a sound run moves this far, or has such a bond.
_JUMP, _SPEED, _LONGEST_BOND = 0.5, 50.0, 1.0  # nm, nm/ps, nm


class _Snapshot(NamedTuple):
    step: int
    positions: Floats
    box: Floats | None


class Wreck(NamedTuple):
    replica: int
    step: int
    pdb: str
    force: str  # a sentence, unless there is no bias


class LastGood:
    """Keeps a few recent structures of each replica, from the positions that the run reads anyway."""

    def __init__(self, hosts: Sequence[DynamicsHost], topology: Any) -> None:
        self.hosts, self.topology = hosts, topology
        self.forget()

    def forget(self) -> None:
        """Call when positions or the step count were set from outside."""
        self._kept: dict[int, deque[_Snapshot]] = {host.replica: deque(maxlen=_KEPT) for host in self.hosts}
        self._noted: int | None = None

    def note(self, step: int) -> None:
        """Call after the hosts have read their positions."""
        if self._noted is None or not 0 <= step - self._noted < _STEPS_APART:
            self._noted = step
            for host in self.hosts:
                if self._is_sound(host, step):
                    self._kept[host.replica].append(_Snapshot(step, host.positions.copy(), host.box))

    def refresh(self, step: int) -> None:
        """Call at steps at which the run itself does not read all positions."""
        if self._noted is None or not 0 <= step - self._noted <= _MOST_STEPS_APART:
            for host in self.hosts:
                host.read()
            self.note(step)

    def wrecks(self, error: BaseException) -> list[Wreck]:
        """One for each replica of this rank that has blown up."""
        found = []
        for host in self.hosts:
            step = host.context.getStepCount()
            if self._has_blown_up(host, step, error) and (good := self._best(host)):
                found.append(Wreck(host.replica, good.step, self._pdb(good), self._largest_force(host, good, step)))
        return found

    def _is_sound(self, host: DynamicsHost, step: int) -> bool:
        if not (kept := self._kept[host.replica]):
            return bool(np.isfinite(host.positions).all())
        elapsed = abs(step - kept[-1].step) * host.graph.environment.timestep
        return bool(np.abs(host.positions - kept[-1].positions).max() < _JUMP + _SPEED * elapsed)

    def _has_blown_up(self, host: DynamicsHost, step: int, error: BaseException) -> bool:
        if not isinstance(error, Exception):
            return False
        if re.match(rf"replica {host.replica},.*(blown up|coordinate is nan)", str(error), re.IGNORECASE):
            return True
        try:
            host.read()
        except openmm.OpenMMException:
            return True
        return not self._is_sound(host, step)

    def _best(self, host: DynamicsHost) -> _Snapshot | None:
        """The latest in which no bond is torn, or else the earliest."""
        kept = self._kept[host.replica]
        bonds = [(a.index, b.index) for a, b in self.topology.bonds()] if self._is_named(host.positions) else []
        first, second = np.array(bonds, dtype=np.int64).reshape(-1, 2).T
        for snapshot in reversed(kept):
            if (np.linalg.norm(snapshot.positions[first] - snapshot.positions[second], axis=1) < _LONGEST_BOND).all():
                return snapshot
        return kept[0] if kept else None

    def _is_named(self, positions: Floats) -> bool:
        return self.topology is not None and self.topology.getNumAtoms() == len(positions)

    def _largest_force(self, host: DynamicsHost, good: _Snapshot, step: int) -> str:
        """With the biases as they are at the failing step, since a moving restraint may be the cause."""
        graph, found = host.graph, []
        for bias in graph.biases:
            with suppress(RunError):
                graph.load(step, good.positions, good.box)
                sizes = np.linalg.norm(graph.forces_of(bias), axis=1)
                found.append((float(sizes.max()), int(graph.atoms[sizes.argmax()]), subject(bias), bias.stride))
        if not found:
            return ""
        size, index, name, stride = max(found, key=lambda force: force[0] * force[3])
        atom = f"atom {index + 1}"
        if self._is_named(good.positions):
            named = list(self.topology.atoms())[index]
            atom += f" ({named.residue.name}{named.residue.id} {named.name})"
        impulse = f", and its STRIDE makes it {stride} times as strong" if stride > 1 else ""
        return f"There the largest bias force is {size:.3g} kJ/mol/nm, from {name} on {atom}{impulse}."

    def _pdb(self, good: _Snapshot) -> str:
        topology = self.topology if self._is_named(good.positions) else _unnamed(len(good.positions))
        before, text = topology.getPeriodicBoxVectors(), io.StringIO()
        topology.setPeriodicBoxVectors(None if good.box is None else good.box * unit.nanometer)
        try:
            app.PDBFile.writeFile(topology, good.positions * unit.nanometer, text, keepIds=True)
        finally:
            topology.setPeriodicBoxVectors(before)
        return text.getvalue()


def _unnamed(count: int) -> Any:
    topology = app.Topology()
    chain = topology.addChain()
    for _ in range(count):
        topology.addAtom("X", None, topology.addResidue("UNK", chain))
    return topology
