"""What the run loop needs of a replica."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Protocol, runtime_checkable

from biasengine.core.graph import Graph

NEVER = sys.maxsize  # as a step


class Host(Protocol):
    @property
    def graph(self) -> Graph: ...

    def before_step(self, step: int) -> None:
        """Hand the current positions to the graph."""

    def after_step(self) -> None:
        """Take the forces of the step that the graph has just made."""

    def advance_to(self, step: int) -> None:
        """Move on to a later step."""


@runtime_checkable
class DeviceHost(Protocol):
    """A host whose positions may be on a GPU, where it pays to read only the atoms of the biases."""

    on_device: bool

    def can_defer(self, step: int) -> bool:
        """Whether the graph can make this step without a pause, when the integrator asks for the step's forces."""

    def defer(self, step: int, step_graph: Callable[[int], int]) -> None:
        """Have the graph loaded at this step, and `step_graph` called. That returns the next such step."""

    def load_bias_atoms(self, step: int) -> bool:
        """If it can, do as `before_step` does, but without reading all positions."""
