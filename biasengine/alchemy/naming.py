"""Residues and torsions in the user's words: `A:51-54`, `psi-52`, `chi1-B111`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from biasengine.alchemy.molecule import Molecule, Quad, axis
from biasengine.errors import InputError

_GREEK = {"phi": "φ", "psi": "ψ", "omega": "ω"}
_GROUPS = {(8, 1): "hydroxyl", (16, 1): "thiol"}  # by the elements of a torsion's last two atoms
_NUMBER = r"-?\d{1,9}[A-Za-z]?"
_RANGE = re.compile(rf"(?:(\w+):)?({_NUMBER})(?:[-–]({_NUMBER}))?")
_TORSION = re.compile(rf"@?(phi|psi|omega|chi\d)-(?:(\w+)[:_]|([A-Za-z]+))?({_NUMBER})")


def find_residues(molecule: Molecule, text: str) -> list[Any]:
    """Numbers and ranges, each with its chain if need be, separated by commas or spaces."""
    found = []
    for word in re.sub(r"(?<=\w)\s+-\s+", "-", text).replace(",", " ").split() or [""]:
        if not (match := _RANGE.fullmatch(word)):
            raise InputError(f'expected residues such as "111", "51-54" or "A:51-54", not {word!r}')
        first = _find_residue(molecule, match[1], match[2])
        chain = list(first.chain.residues())
        last = next((r for r in chain if _number(r) == (match[3] or match[2]).upper()), None)
        if last is None or last.index < first.index:
            raise InputError(f"the chain of {residue_title(first)} has no residue {match[3]} after it")
        found += [residue for residue in chain if first.index <= residue.index <= last.index]
    return list(dict.fromkeys(found))


def find_torsion(molecule: Molecule, name: str) -> Quad:
    if not (match := _TORSION.fullmatch(name.strip())):
        raise InputError(f'expected a torsion such as "psi-52", "chi1-111" or "chi1-A111", not {name!r}')
    residue = _find_residue(molecule, match[2] or match[3], match[4])
    own = {kind: quad for kind, quad in molecule.named.values() if molecule.residue_of(quad) is residue}
    own = {kind: quad for kind, quad in own.items() if axis(quad) in molecule.torsions}
    if match[1] not in own:
        raise InputError(f"{residue_title(residue)} has no {match[1]} that can turn; it has {', '.join(own) or 'none'}")
    return own[match[1]]


def torsion_name(molecule: Molecule, torsion: Quad) -> str:
    """As a job file names it; by its atoms if it has no name."""
    if not _is_named(molecule, torsion):
        return molecule.label(torsion)
    residue = molecule.residue_of(torsion)
    return f"{molecule.kind(torsion)}-{_chain_if_needed(molecule, residue)}{_number(residue)}"


def torsion_title(molecule: Molecule, torsion: Quad) -> str:
    """`ψ52 of ASP (psi-52)`, for messages."""
    if group := _GROUPS.get((molecule.elements[torsion[2]], molecule.elements[torsion[3]])):
        return f"the {group} of {residue_title(molecule.atoms[torsion[3]].residue)}"
    if not _is_named(molecule, torsion):
        return molecule.label(torsion)
    kind, residue = molecule.kind(torsion), molecule.residue_of(torsion)
    if kind in _GREEK:
        return f"{_GREEK[kind]}{_number(residue)} of {residue.name} ({torsion_name(molecule, torsion)})"
    return f"χ{kind[3:]} of {residue_title(residue)} ({torsion_name(molecule, torsion)})"


def residue_title(residue: Any) -> str:
    return f"{residue.name}{_number(residue)}"


def range_text(residues: Sequence[Any]) -> str:
    """As `residues` takes it, from the first of these to the last."""
    first, last = (pick(residues, key=lambda residue: residue.index) for pick in (min, max))
    chain = f"{first.chain.id}:" if first.chain.id.strip() else ""
    return chain + _number(first) + (f"-{_number(last)}" if last is not first else "")


def _is_named(molecule: Molecule, torsion: Quad) -> bool:
    return molecule.named.get(axis(torsion), ("", ()))[1] in (tuple(torsion), tuple(torsion[::-1]))


def _number(residue: Any) -> str:
    return f"{residue.id}{residue.insertionCode}".strip().upper()


def _chain_if_needed(molecule: Molecule, residue: Any) -> str:
    if sum(_number(other) == _number(residue) for other in molecule.solute_residues) == 1:
        return ""
    return residue.chain.id + "_" * (not residue.chain.id.isalpha())


def _find_residue(molecule: Molecule, chain: str | None, number: str) -> Any:
    residues = molecule.solute_residues
    found = [r for r in residues if _number(r) == number.upper() and chain in (None, r.chain.id)]
    if len(found) > 1:
        names = " and ".join(repr(residue.chain.id) for residue in found)
        raise InputError(f"there is a residue {number} in the chains {names}; say which")
    if not found:
        chains = {r.chain: [other for other in residues if other.chain is r.chain] for r in residues}
        where = f" in chain {chain}" if chain else ""
        raise InputError(f"there is no residue {number}{where}, only {', '.join(map(range_text, chains.values()))}")
    return found[0]
