"""Whether two files mean the same atoms, though programs spell their names differently."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from biasengine.arrays import Ints
from biasengine.structures.names import AMINO_ACIDS, is_nucleic, is_protein
from biasengine.structures.structure import Structure

_SYNONYMS = {
    **dict.fromkeys(("OXT", "OT1", "OT2", "OC1", "OC2", "O1", "O2", "OW", "OH2"), "O"),
    **dict.fromkeys(("OP1", "OP2", "O1P", "O2P"), "OP"),
    "C5M": "C7",
}


@dataclass(frozen=True)
class Mismatch:
    text: str
    certain: bool  # False where it may be only a matter of spelling, or a mutation


def first_mismatch(model: Structure, places: Ints, system: Structure) -> Mismatch | None:
    """The first of the model's atoms at `places` that is certainly another in the system, or else in doubt."""
    found = list(_mismatches(model, places, system))
    return max(found, key=lambda mismatch: mismatch.certain, default=None)


def _mismatches(model: Structure, places: Ints, system: Structure) -> Iterator[Mismatch]:
    known = {index: place for place, index in enumerate(system.indices.tolist())}
    residues = {index: residue for residue in system.residues for index in residue.indices.tolist()}
    for place, index in zip(places.tolist(), model.indices[places].tolist(), strict=True):
        if index not in known:
            continue
        name, residue_name, residue = model.names[place], model.residue_names[place], residues[index]
        own, elements = system.names[known[index]], {model.elements[place], system.elements[known[index]]}
        # Programs number the hydrogens of an atom in too many ways to tell them apart.
        same = elements == {"H"} or _plain(name, residue_name) == _plain(own, residue.name)
        if same and (residue_name == residue.name or not {residue_name, residue.name} <= AMINO_ACIDS):
            continue
        another = name in residue.atom_names or (len(elements) == 2 and "" not in elements)
        yield Mismatch(
            f"atom {index + 1} is {name} of {residue_name} {model.residue_numbers[place]} in {model.source}, "
            f"but {own} of {residue.name} {residue.number} in {system.source}",
            certain=not same and another and (is_protein(residue) or is_nucleic(residue)),
        )


def _plain(name: str, residue_name: str) -> str:
    name = name.upper().replace("*", "'")
    if (residue_name, name) in (("ILE", "CD"), ("NME", "C")):
        return "CD1" if name == "CD" else "CH3"
    return _SYNONYMS.get(name, name)
