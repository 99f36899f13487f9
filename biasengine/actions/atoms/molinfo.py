from __future__ import annotations

from typing import ClassVar

from biasengine.errors import InputError
from biasengine.formats.pdb import read_whole_pdb
from biasengine.graph.action import Action
from biasengine.graph.keywords import Flag, InputFile, Text, keyword
from biasengine.graph.scope import Scope


class MolInfo(Action, word="MOLINFO"):
    """Names the atoms, so that later lines can use `@phi-53`, `@CA-74`, `@protein`, `@mdt:{...}` and their kin.

    In a simulation the system's own topology serves until the first MOLINFO.

    Example:
        MOLINFO STRUCTURE=protein.pdb
        d: DISTANCE ATOMS=@CA-2,@CA-9
    """

    structure: InputFile = keyword("A PDB file with the system's atoms in order.")
    moltype: Text = keyword(
        "The kind of molecule. Residue names tell it, so all three mean the same.",
        default="protein",
        choices=("protein", "rna", "dna"),
    )
    whole: Flag = keyword("The molecules in the file are not broken by the box; EMST needs that.", default=False)
    refused: ClassVar = {
        "PYTHON_BIN": "`@mdt:` selections run in this process, so no interpreter needs to be named",
        "CHAIN": "chains are read from the PDB file",
    }

    def prepare(self, scope: Scope) -> None:
        scope.structure = read_whole_pdb(self.structure)
        if not len(scope.structure):
            raise InputError(f"{self.structure} has no atoms")
        scope.structure_is_whole = self.whole
