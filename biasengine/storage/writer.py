"""Writes the HDF5 log so that it can be read at any moment, and survives being killed at any moment.

The library builds the file under a temporary name, with contiguous datasets that have room to spare.
After that its metadata never change: rows go straight to their place in the file, and each table's
row count follows its data. When room runs out, a larger copy replaces the file in one step. So there
are no locks and no SWMR flags, and nothing for `h5clear` to clear.
"""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from biasengine.errors import RunError
from biasengine.storage import layout
from biasengine.storage.files import replacing, sync, writing
from biasengine.storage.reader import Run

_COPY_BYTES = 1 << 24
_FIRST_TABLE_BYTES = 1 << 18


@dataclass
class _Column:
    dtype: np.dtype
    shape: tuple[int, ...]  # of one row
    unit: str
    stored: bool = False
    offset: int = 0

    @property
    def row_bytes(self) -> int:
        return self.dtype.itemsize * int(np.prod(self.shape))

    @property
    def blank(self) -> float:
        return np.nan if self.dtype.kind == "f" else -1


@dataclass
class _Table:
    attributes: dict[str, Any]
    columns: dict[str, _Column] = field(default_factory=dict)
    rows: int = 0
    capacity: int = 0
    rows_offset: int = 0


class LogWriter:
    def __init__(self, path: Path, metadata: dict[str, Any], inputs: Mapping[str, bytes]) -> None:
        """Nothing is written until `rebuild` or `append`."""
        self.path, self.metadata, self.inputs = path, metadata, dict(inputs)
        self.tables: dict[str, _Table] = {}

    @classmethod
    def continuing(cls, path: Path, step: int) -> LogWriter:
        """A writer for an existing log, without its rows from `step` on."""
        with Run(path.parent) as run:
            writer = cls(path, run.metadata, run.inputs)
            for name in run.tables:
                stored = run.table(name)
                steps = stored["step"]
                later = np.flatnonzero((steps >= step) | (steps == -1))
                table = writer.tables[name] = _Table(
                    stored.attributes, rows=int(later[0]) if len(later) else len(steps)
                )
                for column in stored.columns:
                    none = stored.read(column, slice(0))
                    table.columns[column] = _Column(none.dtype, none.shape[1:], stored.unit(column), stored=True)
        return writer

    def append(self, batches: Mapping[str, Batch]) -> None:
        """Add rows to tables. New tables and columns are made as they appear; a column left out is blank."""
        outgrown = not self.path.exists()
        for name, batch in batches.items():
            table = self.tables.setdefault(name, _Table(dict(batch.attributes)))
            for column, data in batch.columns.items():
                if column not in table.columns:
                    dtype = np.dtype("<i8" if data.dtype.kind in "iub" else "<f4" if data.dtype == "f4" else "<f8")
                    table.columns[column] = _Column(dtype, data.shape[1:], batch.units.get(column, ""))
                    outgrown = True
                elif data.shape[1:] != table.columns[column].shape:
                    raise RunError(f"the rows of {name}/{column} in {self.path} have another shape than the new ones")
            outgrown |= table.rows + len(batch) > table.capacity
        if outgrown:
            self.rebuild({name: len(batch) for name, batch in batches.items()})
        with writing(self.path), self.path.open("r+b", buffering=0) as file:
            for name, batch in batches.items():
                self._write_rows(file.fileno(), self.tables[name], batch)

    def sync(self) -> None:
        with writing(self.path):
            sync(self.path)

    def close(self) -> None:
        """Drop the spare room, so that every dataset is exactly as long as its table. Rows may still be added."""
        self.rebuild(spare=False)

    def rebuild(self, incoming: Mapping[str, int] | None = None, spare: bool = True) -> None:
        """Write the file anew, with the present metadata and room for the incoming rows."""
        places: list[tuple[Any, str, int]] = []
        with replacing(self.path) as temporary, _new_file(temporary) as new:
            new.attrs.update(format=layout.FORMAT, format_version=layout.FORMAT_VERSION)
            new[layout.METADATA] = json.dumps(self.metadata, default=_plain)
            for number, (name, data) in enumerate(self.inputs.items()):
                new.create_dataset(f"{layout.INPUTS}/{number}", data=np.frombuffer(data, np.uint8)).attrs["name"] = name
            for name, table in self.tables.items():
                needed = table.rows + (incoming or {}).get(name, 0)
                first = max(_FIRST_TABLE_BYTES // max(sum(c.row_bytes for c in table.columns.values()), 1), 8)
                places += self._copy_table(new, name, table, max(2 * needed, first) if spare else needed)
        # Only now: if the disk was full, the old file and its offsets still hold.
        for owner, attribute, number in places:
            setattr(owner, attribute, number)

    def _copy_table(self, new: Any, name: str, table: _Table, capacity: int) -> list[tuple[Any, str, int]]:
        group = new.require_group(name)
        group.attrs.update(table.attributes)
        count = group.create_dataset(layout.ROWS, data=np.int64(table.rows), dtype="<i8")
        places: list[tuple[Any, str, int]] = [
            (table, "capacity", capacity),
            (table, "rows_offset", count.id.get_offset()),
        ]
        for column_name, column in table.columns.items():
            early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            shape = (capacity, *column.shape)
            dataset = group.create_dataset(column_name, shape, column.dtype, fillvalue=column.blank, dcpl=early)
            dataset.attrs["unit"] = column.unit
            places += [(column, "offset", dataset.id.get_offset() or 0), (column, "stored", True)]
        if table.rows:
            with h5py.File(self.path, "r", locking=False) as old:
                for column_name, column in table.columns.items():
                    chunk = max(_COPY_BYTES // max(column.row_bytes, 1), 1)
                    for start in range(0, table.rows if column.stored else 0, chunk):
                        rows = slice(start, min(start + chunk, table.rows))
                        group[column_name][rows] = old[name][column_name][rows]
        return places

    @staticmethod
    def _write_rows(descriptor: int, table: _Table, batch: Batch) -> None:
        for name, data in batch.columns.items():
            column = table.columns[name]
            _write_all(descriptor, data.astype(column.dtype).tobytes(), column.offset + table.rows * column.row_bytes)
        _write_all(descriptor, (table.rows + len(batch)).to_bytes(8, "little"), table.rows_offset)
        table.rows += len(batch)


@dataclass
class Batch:
    """New rows of one table, by column."""

    columns: dict[str, np.ndarray]
    units: Mapping[str, str]
    attributes: Mapping[str, Any]

    def __len__(self) -> int:
        return len(self.columns["step"])


@contextmanager
def _new_file(path: Path) -> Iterator[Any]:
    try:
        with h5py.File(path, "w", libver="earliest", locking=False) as file:
            yield file
    except RuntimeError as error:  # how h5py reports a write that fails while it closes the file
        if not (number := re.search(r"errno = (\d+)", str(error))):
            raise
        raise OSError(int(number[1]), str(error)) from None


def _write_all(descriptor: int, data: bytes, offset: int) -> None:
    view = memoryview(data)
    while view:
        written = os.pwrite(descriptor, view, offset)
        view, offset = view[written:], offset + written


def _plain(thing: Any) -> Any:
    return thing.tolist() if hasattr(thing, "tolist") else str(thing)
