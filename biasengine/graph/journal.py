"""What actions want written. They only queue it: the run collects the queues and writes on one rank.

That is what lets every file roll back to a checkpoint, and a bias move between ranks.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from biasengine.errors import warn
from biasengine.graph.history import State


@dataclass(frozen=True)
class Edit:
    """start: begin the file, backing up an older one. write: cut the file at `offset` and add the data."""

    kind: Literal["start", "write", "replace", "back up and replace"]
    data: bytes = b""
    offset: int = 0


@dataclass
class TextFile:
    """A file in the run's folder. An existing one is backed up first, unless `append` is set. No name: stdout."""

    name: str
    append: bool = False
    header: str = ""  # written once before the first text, and again when a restart appends
    muted: bool = False  # a file that all replicas share is written by the first alone
    continues: Path | None = None  # the earlier file that is appended to
    size: int = 0  # once all that is queued has been written
    started: bool = False
    queue: list[Edit] = field(default_factory=list)
    guests: list[TextFile] = field(default_factory=list)  # further writers, whose text goes in as blocks of its own

    def write(self, text: str | bytes) -> None:
        if self.muted:
            return
        if not self.started:
            self.started = True
            self.queue.append(Edit("start"))
            self.write(self.header)
        data = text.encode() if isinstance(text, str) else text
        self.queue.append(Edit("write", data, self.size))
        self.size += len(data)

    def take_in_guests(self) -> None:
        for guest in (guest for guest in self.guests if guest.queue):
            self.write(b"".join(edit.data for edit in guest.queue) + self.header.encode())
            guest.queue, guest.started = [], False

    def replace(self, text: str, back_up: bool = False) -> None:
        """Put `text` in place of the whole file, atomically."""
        if not self.muted:
            if not back_up:
                self.queue = [edit for edit in self.queue if edit.kind == "back up and replace"]
            self.queue.append(Edit("back up and replace" if back_up else "replace", text.encode()))


@dataclass
class Table:
    """A table of the HDF5 log. A column holds numbers, or arrays of one shape."""

    name: str
    units: Mapping[str, str] = field(default_factory=dict)
    attributes: Mapping[str, Any] = field(default_factory=dict)
    muted: bool = False
    queue: list[dict[str, Any]] = field(default_factory=list)

    def append(self, *, step: int, **row: Any) -> None:
        """Queue one row. Arrays in it must not be changed afterwards."""
        if not self.muted:
            self.queue.append({"step": step, **row})


@dataclass
class Journal:
    files: list[TextFile] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    stop_reason: str = ""  # set by an action to end the run at its next flush

    def add(self, file: TextFile) -> None:
        """As in PLUMED, a file that a later action also writes becomes a backup."""
        names = {other.name for other in self.files}
        for other in self.files:
            if other.name == file.name and file.name and not other.muted:
                backups = (str(Path(file.name).with_name(f"bck.{k}.{Path(file.name).name}")) for k in range(len(names)))
                other.name = next(name for name in backups if name not in names)
                warn(f"two actions write {file.name}; the output of the first goes to {other.name}")
        self.files.append(file)

    def take(self) -> Journal:
        """Hand over what is queued, and start afresh."""
        for file in self.files:
            file.take_in_guests()
        taken = Journal([replace(f) for f in self.files if f.queue], [replace(t) for t in self.tables if t.queue])
        taken.stop_reason, self.stop_reason = self.stop_reason, ""
        for file in self.files:
            file.queue = []
        for table in self.tables:
            table.queue = []
        return taken

    def sizes(self) -> State:
        """Each file's length, and whether it has been started."""
        for file in self.files:
            file.take_in_guests()
        return {file.name: np.array([file.size, file.started]) for file in self.files if file.size or file.started}

    def continue_from(self, sizes: Mapping[str, np.ndarray]) -> None:
        """Drop what is queued, and have the next writes go where they would have gone when `sizes` was taken."""
        self.take()
        for file in self.files:
            size, started = sizes.get(file.name, (0, False))
            file.size, file.started = int(size), bool(started)

    def cut_files(self) -> None:
        """Queue the removal of anything on disk beyond each file's length."""
        for file in self.files:
            if file.started:
                file.queue.append(Edit("write", b"", file.size))
