"""A stored trajectory in the place of dynamics."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from biasengine.arrays import Floats
from biasengine.core.graph import Graph
from biasengine.core.output_queue import TextFile
from biasengine.errors import InputError

Snapshot = tuple[Floats, Floats | None]


class ReplayHost:
    def __init__(self, graph: Graph, first: Snapshot, rest: Iterator[Snapshot], source: str) -> None:
        self.graph, self.rest, self.source = graph, rest, source
        self.current: Snapshot | None = first  # None once the trajectory has ended
        self._dump: TextFile | None = None

    def dump_forces(self, name: str, number_format: str, length_unit: float) -> None:
        """Write each frame's forces, in kJ/mol per `length_unit`. OpenMM needs no virial, so that line is zeros."""
        self._dump = self.graph.build.text_file(name)
        n_atoms, row = self.graph.environment.n_atoms, f" {number_format}" * 3 + "\n"
        self._template = f"{n_atoms}\n{row.lstrip() % (0, 0, 0)}" + f"X{row}" * n_atoms
        self._forces, self._length_unit = np.zeros((n_atoms, 3)), length_unit

    def before_step(self, step: int) -> None:
        self.graph.load(step, *self._frame(step))

    def after_step(self) -> None:
        self._write(self.graph.forces)

    def act(self, step: int) -> None:
        """All that a step needs if the run loop has nothing due at it."""
        graph, (positions, box) = self.graph, self._frame(step)
        if len(positions) == len(graph.atoms):
            graph.given[:] = positions
        else:
            positions.take(graph.atoms, axis=0, out=graph.given, mode="clip")
        self._write(graph.act(step, None if box is None else box.copy())[1])

    def _frame(self, step: int) -> Snapshot:
        assert self.current is not None
        if len(self.current[0]) != self.graph.environment.n_atoms:
            raise InputError(f"the frame of step {step} has another number of atoms than the first", self.source)
        return self.current

    def _write(self, forces: Floats) -> None:
        if self._dump:
            self._forces[self.graph.atoms] = self._length_unit * forces + 0.0  # turns -0 into 0
            self._dump.write(self._template % tuple(self._forces.ravel().tolist()))

    def advance_to(self, step: int) -> None:
        self.current = next(self.rest, None)
