"""Carries out the edits that actions have queued for their text files."""

from __future__ import annotations

import os
import shutil
import stat
import sys
from itertools import groupby
from pathlib import Path

from biasengine.errors import warn
from biasengine.formats.names import back_up
from biasengine.graph.journal import Edit, TextFile
from biasengine.storage.files import replacing, sync, writing


class TextWriter:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._unsynced: set[Path] = set()
        self._lost: dict[Path, int] = {}  # bytes that a file should have had when it was continued, but had not

    def write(self, file: TextFile) -> None:
        if not file.name:
            sys.stdout.write(b"".join(edit.data for edit in file.queue).decode())
            return
        path = self.folder / file.name
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            for kind, edits in groupby(file.queue, lambda edit: edit.kind):
                if kind == "write":
                    self._write(path, list(edits))
                elif kind == "start":
                    self._start(path, file)
                else:
                    for edit in edits:
                        self._replace(path, edit)

    def sync(self) -> None:
        while self._unsynced:
            path = self._unsynced.pop()
            with writing(path):
                if path.is_file():
                    sync(path)

    def _start(self, path: Path, file: TextFile) -> None:
        if not file.append:
            back_up(path)
        elif file.continues and not path.exists():  # a restart into a new folder
            shutil.copyfile(file.continues, path)

    def _write(self, path: Path, edits: list[Edit]) -> None:
        with open(path, "ab") as stream:
            if stat.S_ISREG((status := os.fstat(stream.fileno())).st_mode):
                self._cut(path, status.st_size, edits[0].offset - self._lost.get(path, 0))
            stream.write(b"".join([edit.data for edit in edits]))
        self._unsynced.add(path)

    def _cut(self, path: Path, found: int, size: int) -> None:
        missing = size - found
        if missing < 0:
            os.truncate(path, max(size, 0))
        elif missing > 0:
            self._lost[path] = self._lost.get(path, 0) + missing
            warn(f"{path} is {missing} bytes shorter than the run left it; new lines follow what is there")

    def _replace(self, path: Path, edit: Edit) -> None:
        with replacing(path, durable=False) as temporary:
            temporary.write_bytes(edit.data)
            if edit.kind == "back up and replace":
                back_up(path)
        self._unsynced.add(path)
