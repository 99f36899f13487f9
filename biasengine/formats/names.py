"""PLUMED's conventions for file names."""

from __future__ import annotations

import re
from itertools import count
from pathlib import Path


def with_replica_suffix(name: str, replica: int) -> str:
    """COLVAR becomes COLVAR.3; an extension of up to four letters stays last, as in traj.3.xtc."""
    parts = re.fullmatch(r"(.*[^/])(\.[^./]{1,4})", name)
    return f"{parts[1]}.{replica}{parts[2]}" if parts else f"{name}.{replica}"


def replica_file(folder: Path, name: str, replica: int | None) -> Path:
    """The replica's own version of an input file if there is one, or else the common one."""
    if replica is not None and (own := folder / with_replica_suffix(name, replica)).is_file():
        return own
    return folder / name


def back_up(path: Path) -> None:
    """Move an existing file aside as bck.0.NAME, bck.1.NAME and so on."""
    if path.is_file():
        backups = (path.with_name(f"bck.{number}.{path.name}") for number in count())
        path.rename(next(backup for backup in backups if not backup.exists()))
