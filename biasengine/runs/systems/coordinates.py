"""Start structures, from the coordinate files of the common programs."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from openmm import app, unit

from biasengine.arrays import Floats
from biasengine.errors import InputError
from biasengine.formats.pdb import models
from biasengine.formats.text import read_text
from biasengine.formats.trajectories import read_frames


@dataclass
class Conformation:
    path: Path
    positions: Floats
    box: Floats | None
    topology: app.Topology | None = None  # only PDB and mmCIF files have one


@contextmanager
def blamed_on(path: Path | None, doing: str) -> Iterator[None]:
    """OpenMM's readers answer a bad file with whatever exception their code runs into."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = f"{type(error).__name__} {error}" if isinstance(error, LookupError) or not str(error) else error
        raise InputError(f"{doing}: {reason}", path) from None


def in_nm(vectors: Any) -> Floats:
    """OpenMM attaches the unit either to a list of vectors or to each vector."""
    quantity = vectors if unit.is_quantity(vectors) else unit.Quantity(list(vectors))
    return np.array(quantity.value_in_unit(unit.nanometer), dtype=float)


def box_in_nm(vectors: Any) -> Floats | None:
    """A cube of 1 Å is the PDB's mark for a structure that is not a crystal."""
    box = None if vectors is None else in_nm(vectors)
    return box if box is not None and box.diagonal().min() > 0.1001 else None


def read_conformations(path: Path) -> list[Conformation]:
    suffix = path.suffix.lower()
    with blamed_on(path, "cannot read this structure"):
        if suffix in (".pdb", ".ent", ".cif", ".mmcif", ".pdbx"):
            return _with_topology(path, is_pdb=suffix in (".pdb", ".ent"))
        if suffix == ".gro":
            return [Conformation(path, *frame) for frame in read_frames(path, "gro")]
        if suffix == ".cor" or (suffix == ".crd" and read_text(path).startswith("*")):
            return [Conformation(path, in_nm(app.CharmmCrdFile(str(path)).positions), None)]
        if suffix in (".inpcrd", ".rst7", ".rst", ".ncrst", ".crd"):
            file = app.AmberInpcrdFile(str(path))
            return [Conformation(path, in_nm(file.positions), box_in_nm(file.boxVectors))]
    raise InputError("a structure's name must end in .pdb, .cif, .gro, .inpcrd, .rst7, .ncrst or .crd", path)


def _with_topology(path: Path, is_pdb: bool) -> list[Conformation]:
    text = read_text(path)
    # Our own reader names the line of a bad record, and knows the box of each model.
    boxes = [model.box for model in models(path, text.split("\n")) if len(model.positions())] if is_pdb else []
    file = (app.PDBFile if is_pdb else app.PDBxFile)(io.StringIO(text))
    frames = [in_nm(file.getPositions(frame=k)) for k in range(file.getNumFrames())]
    frames = [frame for frame in frames if len(frame)]
    if not frames:
        raise InputError("this structure has no atom", path)
    if len(boxes) != len(frames):
        boxes = [box_in_nm(file.topology.getPeriodicBoxVectors())] * len(frames)
    return [Conformation(path, frame, box, file.topology) for frame, box in zip(frames, boxes, strict=True)]
