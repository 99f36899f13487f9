"""Gives each replica its own copy of OpenMM's process-wide random stream.

The Reference platform's integrators, and the barostats on every platform, all draw from one
generator per process. Without this, a replica's trajectory would depend on which others share its
process and on where the run pauses.
"""

from __future__ import annotations

from functools import cache
from typing import Any, ClassVar

import openmm


@cache
def _carrier() -> Any:
    """A context whose checkpoint holds the generator and next to nothing else."""
    system = openmm.System()
    system.addParticle(1.0)
    context = openmm.Context(system, openmm.VerletIntegrator(1.0), openmm.Platform.getPlatformByName("Reference"))
    context.setPositions([openmm.Vec3(0, 0, 0)])
    return context


class Stream:
    """Make it just before the replica's context, which seeds the generator."""

    _current: ClassVar[Stream | None] = None

    def __init__(self) -> None:
        self._saved: bytes | None = None
        self.resume()

    def resume(self) -> None:
        """Make the process draw from this stream."""
        if Stream._current is not self:
            if Stream._current is not None:
                Stream._current._saved = _carrier().createCheckpoint()
            if self._saved is not None:
                _carrier().loadCheckpoint(self._saved)
            Stream._current = self
