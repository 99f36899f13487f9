"""What actions want written. They only queue it: the run collects the queues and writes on one rank.

That is what lets every file roll back to a checkpoint, and a bias move between ranks.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass
class TextFile:
    """A file in the run's folder. An existing one is backed up first, unless `append` is set. No name: stdout."""

    name: str
    append: bool = False
    header: str = ""  # written once before the first text, and again when a restart appends
    muted: bool = False  # a file that all replicas share is written by the first alone
    queue: list[tuple[Literal["write", "replace", "back up and replace"], Any]] = field(default_factory=list)

    def write(self, text: str | bytes) -> None:
        if not self.muted:
            self.queue.append(("write", text))

    def replace(self, text: str, back_up: bool = False) -> None:
        """Put `text` in place of the whole file, atomically."""
        if not self.muted:
            if not back_up:
                self.queue.clear()
            self.queue.append(("back up and replace" if back_up else "replace", text))


@dataclass
class Table:
    """A table of the HDF5 log. A column holds numbers, or arrays of one shape."""

    name: str
    units: Mapping[str, str] = field(default_factory=dict)
    attributes: Mapping[str, Any] = field(default_factory=dict)
    muted: bool = False
    queue: list[dict[str, Any]] = field(default_factory=list)

    def append(self, **row: Any) -> None:
        """Queue one row. Arrays in it must not be changed afterwards."""
        if not self.muted:
            self.queue.append(row)


@dataclass
class Journal:
    files: list[TextFile] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    stop_reason: str = ""  # set by an action to end the run at its next flush

    def take(self) -> Journal:
        """Hand over what is queued, and start afresh."""
        taken = Journal(
            [TextFile(f.name, f.append, f.header, queue=f.queue) for f in self.files if f.queue],
            [Table(t.name, t.units, t.attributes, queue=t.queue) for t in self.tables if t.queue],
            self.stop_reason,
        )
        self.stop_reason = ""
        for file in self.files:
            file.queue = []
        for table in self.tables:
            table.queue = []
        return taken
