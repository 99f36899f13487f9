"""Finds the class behind a PLUMED word. An action registers itself when its file is imported."""

from __future__ import annotations

import importlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from biasengine.errors import InputError, nearest

# The packages that hold actions, with their titles in the manual.
SUBJECTS = {
    "setup": "Set-up",
    "atoms": "Atoms",
    "colvars": "Collective variables",
    "functions": "Functions",
    "biases": "Biases",
    "metad": "Metadynamics",
    "inference": "Experimental data",
    "output": "Output",
    "postprocessing": "Post-processing",
}

_ACTIONS: dict[str, type[Any]] = {}
_COMMON_ALIASES = {"MATHEVAL": "CUSTOM"}  # any other is found by importing every action


def register(word: str, action: type[Any]) -> None:
    _ACTIONS[word] = action


@cache
def _modules() -> dict[str, str]:
    """Each module of the subject packages, with the name of its file without underscores."""
    root = Path(__file__).parents[1]
    files = [file for subject in SUBJECTS for file in sorted((root / subject).rglob("[a-z]*.py"))]
    return {".".join(file.relative_to(root.parent).with_suffix("").parts): file.stem.replace("_", "") for file in files}


def all_actions() -> dict[str, type[Any]]:
    """Every built-in action, by each of its words."""
    for module in _modules():
        importlib.import_module(module)
    return dict(sorted(_ACTIONS.items()))


def find_action(word: str, also: Iterable[str] = ()) -> type[Any]:
    """The action for a PLUMED word or a class name. Start-up stays short since only its own file is imported.

    `also` are other valid words, which an error may suggest.
    """
    plain = _COMMON_ALIASES.get(word, word).replace("_", "").lower()
    for module, stem in _modules().items():
        if stem == plain:
            importlib.import_module(module)
    for load_all in (False, True):
        for known, action in (all_actions() if load_all else _ACTIONS).items():
            if word in (known, action.__name__):
                return action
    raise InputError(f"the action {word} is unknown or not supported.{nearest(word, [*_ACTIONS, *also])}")
