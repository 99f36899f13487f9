from __future__ import annotations

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.atoms.wholemolecules_kernel import make_whole
from biasengine.core.action import Action
from biasengine.core.build_context import BuildContext
from biasengine.core.frame import Frame
from biasengine.core.kernel_chain import KernelCall
from biasengine.core.keywords import Flag, Integer, NumberedAtoms, Text, Texts, keyword
from biasengine.core.native_form import NativeForm, NotNativeError
from biasengine.core.passes import Work, kernel_calls
from biasengine.core.periodic import follow
from biasengine.errors import InputError


class WholeMolecules(Action, word="WHOLEMOLECULES"):
    r"""Undoes periodic wrapping for all later actions: each atom moves to the image nearest the one before it.

    $$\mathbf r_{i+1} \to \mathbf r_i + \operatorname{nearest}(\mathbf r_{i+1} - \mathbf r_i)$$

    Example:
        MOLINFO STRUCTURE=protein.pdb WHOLE
        WHOLEMOLECULES ENTITY0=1-60 ENTITY1=61-120
        WHOLEMOLECULES ENTITY0=1-120 EMST ADDREFERENCE
        WHOLEMOLECULES RESIDUES=all MOLTYPE=protein
        d: DISTANCE ATOMS=1,100 NOPBC
    """

    entity: NumberedAtoms = keyword("The atoms of each molecule, from ENTITY0.", default=(), first=0)
    residues: Texts = keyword("Residues whose backbone is made whole, or `all`.", default=())
    moltype: Text = keyword("The kind of backbone for RESIDUES.", default="protein", choices=("protein", "rna", "dna"))
    emst: Flag = keyword("Follow the minimum spanning tree of the MOLINFO structure, not the order.", default=False)
    addreference: Flag = keyword("Put each molecule's first atom nearest its place in MOLINFO.", default=False)
    stride: Integer = keyword("Act every this many steps.", default=1, minimum=1)

    moves_atoms = True

    def prepare(self, build: BuildContext) -> None:
        molecules = [build.rows(atoms, what="ENTITY") for atoms in self.entity.in_order()]
        if self.residues:
            from biasengine.structure.selections import backbone_segments

            residues = ["all-ter"] if self.residues == ("all",) else self.residues
            segments = backbone_segments(build.require_structure("RESIDUES"), residues, self.moltype)
            molecules += [build.rows(segment) for segment in segments]
        if not molecules:
            raise InputError("give ENTITY0 or RESIDUES")
        self.entities = molecules
        self.molecules = [self._links(rows, build) for rows in molecules]
        # Molecules of successive atoms are usually whole already, and a flat loop finds that out quickly.
        plain = not (self.emst or self.addreference) and all((np.diff(rows) == 1).all() for rows in molecules)
        self.spans = np.array([(rows[0], rows[-1]) for rows in molecules if plain], dtype=np.int64).reshape(-1, 2)
        if not self.addreference:
            _, rows, anchors, _ = zip(*self.molecules, strict=True)
            self.molecules = [(0, np.concatenate(rows), np.concatenate(anchors), None)]

    def _links(self, rows: Ints, build: BuildContext) -> tuple[int, Ints, Ints, Floats | None]:
        """The first atom, each other atom with the one it follows, and where the first belongs."""
        place = _reference(rows[:1], build, "ADDREFERENCE") if self.addreference else None
        order, anchors = _spanning_tree(_reference(rows, build, "EMST")) if self.emst else (slice(1, None), slice(-1))
        return rows[0], rows[order], rows[anchors], place

    @kernel_calls
    def forward(self, frame: Frame) -> list[Work]:
        calls: list[Work] = []
        for first, rows, anchors, place in self.molecules:
            if place is not None:
                calls.append(KernelCall(follow, frame.positions[first : first + 1], frame.cell, place))
            calls.append(KernelCall(make_whole, frame.positions, frame.cell, self.spans, rows, anchors))

        def when_due() -> None:
            for call in () if frame.step % self.stride else calls:
                call()

        return calls if self.stride == 1 else [when_due]

    def native_form(self, form: NativeForm) -> list[str]:
        """In OpenMM a molecule is whole anyway."""
        if self.addreference:
            raise NotNativeError("ADDREFERENCE moves molecules")
        for rows in self.entities:
            form.require_whole(rows, joined=not self.emst)
        return []


def _reference(rows: Ints, build: BuildContext, purpose: str) -> Floats:
    structure = build.require_structure(purpose)
    if purpose == "EMST" and not build.structure_is_whole:
        raise InputError(f"{purpose} needs a MOLINFO with the flag WHOLE")
    places = dict(zip(structure.indices.tolist(), structure.positions, strict=True))
    if missing := [row for row in rows.tolist() if row not in places]:
        raise InputError(f"{purpose}: atom {missing[0] + 1} is not in {structure.source}")
    return np.array([places[row] for row in rows.tolist()]) / build.reference_length


def _spanning_tree(points: Floats) -> tuple[Ints, Ints]:
    """Prim's algorithm from the first point: the order in which the others join, and whom each one joins."""
    joined = np.zeros(len(points), dtype=bool)
    gaps, anchors = np.full(len(points), np.inf), np.zeros(len(points), dtype=np.int64)
    order = [0]
    for _ in range(len(points) - 1):
        joined[order[-1]], gaps[order[-1]] = True, np.inf
        to_newest = ((points - points[order[-1]]) ** 2).sum(axis=1)
        nearer = (to_newest < gaps) & ~joined
        gaps[nearer], anchors[nearer] = to_newest[nearer], order[-1]
        order.append(int(gaps.argmin()))
    return np.array(order[1:], dtype=np.int64), anchors[order[1:]]
