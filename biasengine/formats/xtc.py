"""Writes frames in GROMACS's compressed XTC format, which has no header: a file can be cut after any frame."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np

from biasengine.arrays import Floats


def xtc_frame(positions: np.ndarray, box: Floats | None, step: int, time: float) -> bytes:
    """One frame, to 0.001 nm."""
    from mdtraj.formats import XTCTrajectoryFile

    # The encoder only writes to files, and cannot append.
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "frame.xtc"
        cell = np.zeros((3, 3)) if box is None else box
        with XTCTrajectoryFile(str(path), "w") as file:
            file.write(
                positions[None].astype(np.float32),
                time=np.array([time], np.float32),
                step=np.array([step % 2**31], np.int32),
                box=cell[None].astype(np.float32),
            )
        return path.read_bytes()
