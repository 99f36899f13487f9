"""Bases for variables that are functions of atom positions."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.core.action import Action
from biasengine.core.adjoints import pull_to_atoms
from biasengine.core.frame import Frame
from biasengine.core.kernel_chain import KernelCall
from biasengine.core.keywords import Flag, keyword
from biasengine.core.passes import Work, kernel_calls
from biasengine.core.periodic import gather_whole


class Variable(Action):
    nopbc: Flag = keyword("Use positions as they are, not the nearest periodic images.", default=False)

    def whole(self, frame: Frame, rows: Ints) -> Floats:
        """A copy of the positions, each next to the one before it unless NOPBC is set."""
        positions = np.empty((len(rows), 3))
        gather_whole(frame.positions, frame.cell, rows, not self.nopbc, positions)
        return positions


class DenseVariable(Variable):
    """A variable with few outputs, whose `forward` computes each one's gradient on all of its atoms."""

    levers: Floats | None = None  # the positions that `forward` used, if the first output changes as the system turns

    def depend_on(self, rows: Ints) -> None:
        """Call from `prepare`. `forward` then fills `self.derivatives[output, atom]`."""
        self.rows = rows
        self.derivatives = np.zeros((len(self.outputs), len(rows), 3))
        self._rows_by_output = np.tile(rows, (len(self.outputs), 1))
        self._slots = self.slot + np.arange(len(self.outputs))

    def backward(self, frame: Frame) -> None:
        pull_to_atoms(frame.gradient, self._rows_by_output, self.derivatives, frame.adjoints, self._slots)
        if self.levers is not None:
            frame.add_torque(self.levers, frame.adjoints[self.slot] * self.derivatives[0])


class FusedGeometry:
    """Many values from one call of a kernel in `core.geometry`."""

    parameters: tuple[Floats, ...] = ()  # any further arguments of the kernel

    def __init__(self, kernel: Callable[..., None], actions: Sequence[Variable], rows: Sequence[Ints]) -> None:
        self.kernel, self.rows = kernel, np.array(rows)
        self.periodic = np.array([not action.nopbc for action in actions], dtype=np.int64)
        self.slots = np.array([action.slot for action in actions], dtype=np.int64)
        self.derivatives = np.zeros((*self.rows.shape, 3))

    def measure(self, frame: Frame, slots: Ints, values: Floats) -> KernelCall:
        atoms = frame.positions, frame.cell, self.rows, self.periodic
        return KernelCall(self.kernel, *atoms, slots, values, self.derivatives, *self.parameters)

    @kernel_calls
    def forward(self, frame: Frame) -> list[Work]:
        return [self.measure(frame, self.slots, frame.values)]

    @kernel_calls
    def backward(self, frame: Frame) -> list[Work]:
        return [KernelCall(pull_to_atoms, frame.gradient, self.rows, self.derivatives, frame.adjoints, self.slots)]
