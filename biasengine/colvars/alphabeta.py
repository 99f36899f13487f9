from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import numpy as np

from biasengine.colvars.torsion import ATOMS, BONDS
from biasengine.core.action import Operation
from biasengine.core.build_context import BuildContext
from biasengine.core.geometry import torsion_similarities
from biasengine.core.keywords import NumberedAtoms, NumberedNumber, keyword
from biasengine.core.native_form import NativeForm
from biasengine.core.values import Output
from biasengine.core.variable import FusedGeometry, Variable
from biasengine.errors import InputError


class AlphaBeta(Variable, word="ALPHABETA"):
    r"""How close a set of torsions is to reference values.

    $$s = \sum_i \frac{c_i}{2} \left(1 + \cos(\theta_i - \theta_i^\circ)\right)$$

    Example:
        MOLINFO STRUCTURE=protein.pdb
        a: ALPHABETA ATOMS1=@phi-3 ATOMS2=@psi-3 REFERENCE=-1.0
        b: ALPHABETA ATOMS1=@phi-4 REFERENCE1=-1 COEFFICIENT1=0.3 ATOMS2=@psi-4 REFERENCE2=2 COEFFICIENT2=-0.7
    """

    atoms: NumberedAtoms = keyword("The four atoms of each torsion.")
    reference: NumberedNumber = keyword("The reference angle, for all torsions or for each.", unit="rad")
    coefficient: NumberedNumber = keyword("The weight, for all torsions or for each; 1 if not given.", default=())

    def declare(self) -> list[Output]:
        return [Output()]

    def prepare(self, build: BuildContext) -> None:
        self.rows = [build.rows(atoms, 4)[BONDS] for atoms in self.atoms.in_order()]
        if not self.rows:
            raise InputError("ATOMS1 is missing")
        self.reference_angles = self.reference.each(len(self.rows))
        self.coefficients = self.coefficient.each(len(self.rows), 1.0)

    def native_form(self, form: NativeForm) -> list[str]:
        energy, rows = "c*(1+cos(dihedral(p1,p2,p3,p4)-a))/2", np.array(self.rows)[:, ATOMS]
        return [form.over_atoms(energy, rows, self.nopbc, c=self.coefficients, a=self.reference_angles)]

    @classmethod
    def fuse(cls, actions: Sequence[Self], differentiate: bool) -> Sequence[Operation]:
        return [_Sums(actions)]


class _Sums(FusedGeometry):
    def __init__(self, actions: Sequence[AlphaBeta]) -> None:
        owners = [action for action in actions for _ in action.rows]
        super().__init__(torsion_similarities, owners, [rows for action in actions for rows in action.rows])
        references = np.concatenate([action.reference_angles for action in actions])
        coefficients = np.concatenate([action.coefficients for action in actions])
        self.parameters = (np.column_stack([coefficients, np.sin(references), np.cos(references)]),)
