"""A plain table of numbers, under an optional title."""

from __future__ import annotations

from os import PathLike

import numpy as np

from biasengine.arrays import Floats
from biasengine.errors import InputError
from biasengine.formats.curves import table_lines
from biasengine.formats.text import read_text


def read_columns(path: str | PathLike[str]) -> Floats:
    """Rows × columns. Once the numbers have begun, every line but a comment must be a row like the first."""
    rows: list[list[float]] = []
    _, cells, numbers = table_lines(read_text(path))
    for number, text in cells.items():
        row = numbers[number]
        if rows and len(row) != len(rows[0]):
            raise InputError(
                f"expected {len(rows[0])} number(s) as in the rows above, found '{text[:60]}'", path, number
            )
        if not row and text[0] in "+-.0123456789":
            raise InputError(f"cannot read the numbers in '{text[:60]}'", path, number)
        if row:
            rows.append(row)
    if not rows:
        raise InputError("there are no rows of numbers", path)
    return np.array(rows)
