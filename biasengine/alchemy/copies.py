"""The two copies of the dual set, and the names of the global parameters that switch their terms."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Copy:
    """One conformation's atoms: the original ones for the initial state, appended ones for the final state."""

    state: str  # "initial" or "final"
    places: dict[int, int]  # the index in the hybrid system of each dual atom of the plain one

    def atoms(self, atoms: Iterable[int]) -> list[int]:
        return [self.places.get(atom, atom) for atom in atoms]

    def parameter(self, role: str) -> str:
        return parameter(role, self.state)


def parameter(role: str, state: str) -> str:
    # Short, because the Reference platform looks these names up for every atom at every step.
    return f"{role}_{state[0]}"
