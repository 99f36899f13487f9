from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import numpy as np

from biasengine.arrays import Ints
from biasengine.atoms.weights import atom_weights
from biasengine.core.action import AtomSource, Operation
from biasengine.core.build_context import BuildContext
from biasengine.core.frame import Frame
from biasengine.core.geometry import centres, spread_from_centres
from biasengine.core.kernel_chain import KernelCall
from biasengine.core.keywords import Atoms, Flag, OptionalNumber, Texts, keyword
from biasengine.core.native_form import NativeForm, NotNativeError
from biasengine.core.passes import Work, kernel_calls
from biasengine.core.variable import Variable


class Center(Variable, AtomSource, word="CENTER", aliases=["CENTER_FAST"]):
    r"""A virtual atom at the weighted mean of atoms, which are first made whole.

    $$\mathbf r = \frac{\sum_i w_i\, \mathbf r_i}{\sum_i w_i}$$

    With PHASES in a triclinic box, PLUMED's forces are not the gradient of its positions; here they are.

    Example:
        a: CENTER ATOMS=1-20
        b: CENTER ATOMS=a,50,90 WEIGHTS=1,2,3
        c: CENTER ATOMS=60-80 MASS PHASES
        t: ANGLE ATOMS=a,b,c
        d: DISTANCE ATOMS=a,b
    """

    atoms: Atoms = keyword("The atoms.")
    weights: Texts = keyword("One weight for each atom, or `@Masses` or `@Charges`; equal if not given.", default=())
    mass: Flag = keyword("Weight by mass.", default=False)
    phases: Flag = keyword(
        "Take the circular mean of the scaled coordinates, for atoms across the box.",
        default=False,
        aliases=("SAFE_PHASES",),
    )
    set_mass: OptionalNumber = keyword("Its mass, in place of the atoms' sum.", default=None, positive=True)
    set_charge: OptionalNumber = keyword("Its charge, in place of the atoms' sum.", default=None)

    def prepare(self, build: BuildContext) -> None:
        self.rows = build.rows(self.atoms)
        weights = atom_weights(build, self.rows, self.weights, self.mass)
        self.fractions = weights / weights.sum()
        mass = self.set_mass or build.masses(self.rows, required=False).sum()
        charge = build.charges(self.rows, required=False).sum() if self.set_charge is None else self.set_charge
        self.row = build.new_virtual_atom(mass, charge)

    def atom_rows(self) -> Ints:
        return np.array([self.row])

    def native_form(self, form: NativeForm) -> list[str]:
        if self.phases:
            raise NotNativeError("only a plain centre is native")
        form.require_whole(self.rows, joined=not self.nopbc)
        form.centre(self.row, self.rows, self.fractions)
        return []

    @classmethod
    def fuse(cls, actions: Sequence[Self], differentiate: bool) -> Sequence[Operation]:
        plain = [action for action in actions if not action.phases]
        return [*([_Centres(plain)] if plain else []), *(_CircularMean(a) for a in actions if a.phases)]


class _Centres:
    def __init__(self, actions: Sequence[Center]) -> None:
        self.members = (
            np.array([action.row for action in actions]),
            np.cumsum([0, *(len(action.rows) for action in actions)]),
            np.concatenate([action.rows for action in actions]),
            np.concatenate([action.fractions for action in actions]),
        )
        self.periodic = np.array([not action.nopbc for action in actions], dtype=np.int64)

    @kernel_calls
    def forward(self, frame: Frame) -> list[Work]:
        return [KernelCall(centres, frame.positions, frame.cell, *self.members, self.periodic)]

    @kernel_calls
    def backward(self, frame: Frame) -> list[Work]:
        return [KernelCall(spread_from_centres, frame.gradient, *self.members)]


class _CircularMean(_Centres):
    """PHASES. Without a box it is the plain mean."""

    def __init__(self, action: Center) -> None:
        super().__init__([action])
        self.action = action

    def forward(self, frame: Frame) -> None:
        if not frame.periodic:
            super().forward(frame)
            return
        self.box, self.inverse = frame.box.copy(), np.linalg.inv(frame.box)
        terms = self.action.fractions[:, None] * np.exp(2j * np.pi * frame.positions[self.action.rows] @ self.inverse)
        self.rates = (terms / terms.sum(axis=0)).real  # of the mean's scaled coordinates by each atom's
        frame.positions[self.action.row] = np.angle(terms.sum(axis=0)) / (2 * np.pi) @ self.box

    def backward(self, frame: Frame) -> None:
        if not frame.periodic:
            super().backward(frame)
            return
        by_scaled = self.rates * (self.box @ frame.gradient[self.action.row])
        np.add.at(frame.gradient, self.action.rows, by_scaled @ self.inverse.T)
