from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import numpy as np

from biasengine.colvars.torsion import BONDS
from biasengine.core.action import Operation
from biasengine.core.build_context import BuildContext
from biasengine.core.frame import Frame
from biasengine.core.geometry import cosine_sums, torsions
from biasengine.core.keywords import NumberedAtoms, keyword
from biasengine.core.values import Output
from biasengine.core.variable import FusedGeometry, Variable
from biasengine.errors import InputError


class DihCor(Variable, word="DIHCOR"):
    r"""How alike pairs of torsions are.

    $$s = \sum_i \frac12 \left(1 + \cos(\theta_i - \theta_i')\right)$$

    Example:
        MOLINFO STRUCTURE=protein.pdb
        c: DIHCOR ATOMS1=@psi-3,@psi-4 ATOMS2=@phi-4,@psi-5
    """

    atoms: NumberedAtoms = keyword("The eight atoms of each pair of torsions.")

    def declare(self) -> list[Output]:
        return [Output()]

    def prepare(self, build: BuildContext) -> None:
        pairs = [build.rows(atoms, 8).reshape(2, 4)[:, BONDS] for atoms in self.atoms.in_order()]
        if not pairs:
            raise InputError("ATOMS1 is missing")
        self.rows = np.concatenate(pairs)

    @classmethod
    def fuse(cls, actions: Sequence[Self], differentiate: bool) -> Sequence[Operation]:
        return [_Correlations(actions)]


class _Correlations(FusedGeometry):
    def __init__(self, actions: Sequence[DihCor]) -> None:
        owners = [action for action in actions for _ in action.rows]
        super().__init__(torsions, owners, [rows for action in actions for rows in action.rows])
        self.terms, self.angles, self.ones = np.arange(len(owners)), np.zeros(len(owners)), np.ones(len(owners))
        self.partners, self.totals = self.terms ^ 1, np.unique(self.slots)

    def forward(self, frame: Frame) -> None:
        # With its partner as each torsion's reference, the derivatives come out right and every pair counts twice.
        self.measure(frame, self.terms, self.angles)()
        cosine_sums(self.angles, self.angles[self.partners], self.ones, self.slots, frame.values, self.derivatives)
        frame.values[self.totals] *= 0.5
