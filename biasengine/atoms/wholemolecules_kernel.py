"""WHOLEMOLECULES, with a quick test that it has nothing to do."""

from __future__ import annotations

import math

from biasengine.arrays import Floats, Ints
from biasengine.core.periodic import INFO, OPEN, join
from biasengine.jit import brief_kernel, kernel


@brief_kernel
def _is_whole(positions: Floats, cell: Floats, spans: Ints) -> bool:
    """True only if each atom, from the first row to the last of each span, is the nearest image to the one before."""
    if cell[INFO, 0] == OPEN:
        return True
    flat, safe, far = positions.flat, math.sqrt(cell[INFO, 1] / 3.0), 0
    for span in range(len(spans)):
        for k in range(3 * spans[span, 0], 3 * spans[span, 1]):
            far += not abs(flat[k + 3] - flat[k]) < safe
    return far == 0


@kernel
def make_whole(positions: Floats, cell: Floats, spans: Ints, rows: Ints, anchors: Ints) -> None:
    """As `join`. The molecules are the `spans` of rows, if any are given."""
    if not (len(spans) and _is_whole(positions, cell, spans)):
        join(positions, cell, rows, anchors)
