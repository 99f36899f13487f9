"""Explicit state: what an object must remember, as a flat dict of arrays that needs no pickle."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

State = dict[str, np.ndarray]


def prefixed(prefix: str, state: Mapping[str, np.ndarray]) -> State:
    return {f"{prefix}/{key}": array for key, array in state.items()}


def under(prefix: str, state: Mapping[str, np.ndarray]) -> State:
    """The inverse of `prefixed`."""
    return {key[len(prefix) + 1 :]: array for key, array in state.items() if key.startswith(f"{prefix}/")}


class Remembering:
    """Saves and restores the attributes named in `remembered`.

    Each holds a number, a bool, an array (its shape may change), a random generator, another
    `Remembering`, a list of those with a fixed length, or None for good. The names are part of the
    checkpoint format.
    """

    remembered: ClassVar[tuple[str, ...]] = ()

    def save(self) -> State:
        state: State = {}
        for name in self.remembered:
            state |= _save(name, getattr(self, name))
        return state

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        for name in self.remembered:
            setattr(self, name, _restore(name, getattr(self, name), state))


def _save(name: str, held: Any) -> State:
    if held is None:
        return {}
    if isinstance(held, Remembering):
        return prefixed(name, held.save())
    if isinstance(held, list):
        return {key: array for k, item in enumerate(held) for key, array in _save(f"{name}/{k}", item).items()}
    if isinstance(held, np.random.Generator):
        return {name: np.array(json.dumps(held.bit_generator.state))}
    return {name: np.array(held)}


def _restore(name: str, held: Any, state: Mapping[str, np.ndarray]) -> Any:
    if isinstance(held, Remembering):
        held.restore(under(name, state))
    elif isinstance(held, list):
        return [_restore(f"{name}/{k}", item, state) for k, item in enumerate(held)]
    elif isinstance(held, np.random.Generator):
        held.bit_generator.state = json.loads(str(state[name]))
    elif held is not None:
        return np.array(state[name]) if isinstance(held, np.ndarray) else state[name].item()
    return held
