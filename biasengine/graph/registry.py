"""Finds the class behind a PLUMED word. An action registers itself when its file is imported."""

from __future__ import annotations

import importlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from biasengine.errors import InputError, nearest

if TYPE_CHECKING:
    from biasengine.graph.action import Action

_ACTIONS: dict[str, type[Action]] = {}


def register(word: str, action: type[Action]) -> None:
    _ACTIONS[word] = action


@cache
def _modules() -> dict[str, str]:
    """The module of each file in a subpackage of `actions`, by its name without underscores."""
    files = sorted((Path(__file__).parents[1] / "actions").glob("*/[a-z]*.py"))
    return {file.stem.replace("_", ""): f"biasengine.actions.{file.parent.name}.{file.stem}" for file in files}


def all_actions() -> dict[str, type[Action]]:
    """Every built-in action, by each of its words."""
    for module in _modules().values():
        importlib.import_module(module)
    return dict(sorted(_ACTIONS.items()))


def find_action(word: str, also: Iterable[str] = ()) -> type[Action]:
    """The action for a PLUMED word or a class name. Start-up stays short since only its own file is imported.

    `also` are other valid words, which an error may suggest.
    """
    plain = word.replace("_", "").lower()
    if plain in _modules():
        importlib.import_module(_modules()[plain])
    for load_all in (False, True):
        for known, action in (all_actions() if load_all else _ACTIONS).items():
            if word in (known, action.__name__):
                return action
    raise InputError(f"the action {word} is unknown or not supported.{nearest(word, [*_ACTIONS, *also])}")
