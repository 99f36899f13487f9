"""The base of the variables that sum a function of distance over pairs of atoms, and their neighbour list."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from biasengine.arrays import Floats
from biasengine.colvars.contact_kernels import all_pairs, pair_sum, pairs_within, squared_distances
from biasengine.colvars.switching import Switch, SwitchTable
from biasengine.core.action import Operation
from biasengine.core.adjoints import pull_to_atoms
from biasengine.core.build_context import BuildContext
from biasengine.core.frame import Frame
from biasengine.core.history import Changes, Stateful
from biasengine.core.kernel_chain import KernelCall
from biasengine.core.keywords import Atoms, Flag, OptionalNumber, keyword
from biasengine.core.passes import Work, kernel_calls
from biasengine.core.variable import Variable
from biasengine.errors import InputError

_NO_WEIGHTS = np.zeros(0)


class NeighbourList(Stateful):
    """The pairs that were within NL_CUTOFF at the last update, as indices in the action's `rows`."""

    state_fields: ClassVar = ("pairs", "is_made")

    def __init__(self) -> None:
        self.pairs, self.is_made = np.zeros((0, 2), np.int32), False


class PairSum(Variable):
    """A sum over the pairs between two groups, or within one. No atom pairs with itself.

    With NLIST only the pairs of a neighbour list count. As in PLUMED, the list is made at the first step that uses
    the value, and again at each such step that is a multiple of NL_STRIDE. At a step that does not use the value, as
    when it is only logged, the pairs are those that are within NL_CUTOFF then.
    """

    groupa: Atoms = keyword("The first group.")
    groupb: Atoms = keyword("The second group; without it, each pair within the first counts once.", default=())
    pair: Flag = keyword("Pair the first atom of GROUPA with the first of GROUPB, and so on.", default=False)
    nlist: Flag = keyword("Count only the pairs of a neighbour list. This changes the value.", default=False)
    nl_cutoff: OptionalNumber = keyword(
        "The list holds the pairs that are at most this far apart.", default=None, unit="nm", positive=True
    )
    nl_stride: OptionalNumber = keyword("Make the list again every this many steps.", default=None, positive=True)

    state_fields: ClassVar = ("neighbours",)
    added_fields: ClassVar = ("neighbours",)
    function: Switch  # of the distance

    def check(self) -> None:
        super().check()
        if self.nl_stride and self.nl_stride % 1:
            raise InputError("NL_STRIDE must be a whole number of steps")

    def prepare(self, build: BuildContext) -> None:
        self.first = build.rows(self.groupa, what="GROUPA")
        self.second = build.rows(self.groupb, what="GROUPB") if self.groupb else self.first[:0]
        if self.pair and len(self.first) != len(self.second):
            raise InputError(f"PAIR needs groups of one size, not {len(self.first)} and {len(self.second)} atoms")
        self.rows = np.concatenate([self.first, self.second])
        overlap = not len(self.second) or bool(np.isin(self.first, self.second).any())
        self.groups = (self.rows, len(self.first), overlap, not self.nopbc)
        if self.pair:
            self.given_pairs = np.flatnonzero(self.first != self.second)[:, None] + [0, len(self.first)]
            self.given_pairs = self.given_pairs.astype(np.int32)

        wishes = (self.nlist, self.nl_cutoff, self.nl_stride)
        if any(wishes) and not all(wishes):
            self.warn("a neighbour list needs NLIST, NL_CUTOFF and NL_STRIDE together, so every pair counts")
        self.neighbours = NeighbourList() if all(wishes) else None
        self.list_cutoff = min(self.nl_cutoff, 1e100) if self.neighbours and self.nl_cutoff else math.inf
        self.list_stride = round(self.nl_stride or 1)
        self.observes_when_used = self.neighbours is not None
        self.user_strides: Collection[int] = ()
        self.newest_pairs: np.ndarray | None = None

    def used_every(self, by_biases: Collection[int], by_others: Collection[int]) -> None:
        strides = {*by_biases, *by_others}  # in PLUMED, a step that only prints the value may make a list too
        if any(stride % self.list_stride for stride in strides):  # or else no list is ever used twice
            self.user_strides, self.observe_every = sorted(strides), math.gcd(*strides)

    def atom_weights(self) -> Floats | None:
        """A pair counts times the product of two of these, which go with `rows`. Empty if all are 1.

        None if the pairs' weights are no such products.
        """
        return _NO_WEIGHTS

    def pair_weights(self, pairs: np.ndarray) -> Floats:
        """The factor of each pair of indices in `rows`. Empty if all are 1."""
        weights = self.atom_weights()
        assert weights is not None
        return weights[pairs[:, 0]] * weights[pairs[:, 1]] if len(weights) else weights

    @property
    def cut_function(self) -> Switch:
        """The function at a step that makes a new list."""
        return replace(self.function, cutoff=self.list_cutoff)

    def listed_pairs(self, frame: Frame) -> np.ndarray | None:
        """The list in force at this step, if the step needs one. A new list lasts only if `observe` follows."""
        self.newest_pairs = None
        if not self.neighbours or not any(frame.step % stride == 0 for stride in self.user_strides):
            return None
        if self.neighbours.is_made and frame.step % self.list_stride:
            return self.neighbours.pairs
        if self.pair:
            squares = squared_distances(frame.positions, frame.cell, self.rows, self.given_pairs, not self.nopbc)
            self.newest_pairs = self.given_pairs[squares <= self.list_cutoff**2]
        else:
            self.newest_pairs = pairs_within(frame.positions, frame.cell, *self.groups, self.list_cutoff)
        return self.newest_pairs

    def observe(self, frame: Frame) -> None:
        if self.neighbours and self.newest_pairs is not None:
            self.neighbours.pairs, self.neighbours.is_made = self.newest_pairs, True

    def forget_positions(self) -> None:
        if self.neighbours:
            self.neighbours = NeighbourList()

    def convert_history(self, state: Mapping[str, np.ndarray], changes: Changes) -> str:
        return "the neighbour list is made again"

    @classmethod
    def fuse(cls, actions: Sequence[Self], differentiate: bool) -> Sequence[Operation]:
        return [_Sum(action, differentiate) for action in actions]


class _Sum:
    def __init__(self, action: PairSum, differentiate: bool) -> None:
        self.action, self.slots, self.rows = action, np.array([action.slot]), action.rows[None]
        self.derivatives = np.zeros((1, len(action.rows) if differentiate else 0, 3))
        table = SwitchTable([action.function, action.cut_function])
        # A listed pair counts even if it has moved beyond NL_CUTOFF.
        self.whole, self.cut = ((row, table.tape, table.work, self.derivatives[0]) for row in table.rows)
        self.reach = min(action.function.d_max, action.list_cutoff)
        weights = None if action.pair else action.atom_weights()
        self.direct = None if weights is None else (*action.groups, weights, *self.cut)
        self.weighed: tuple[np.ndarray | None, Floats] = None, _NO_WEIGHTS

    @kernel_calls
    def forward(self, frame: Frame) -> list[Work]:
        if self.direct and not self.action.user_strides:
            into = frame.values, self.action.slot
            return [KernelCall(all_pairs, frame.positions, frame.cell, *self.direct, into=into)]
        return [partial(self._sum_as_the_step_needs, frame)]

    def _sum_as_the_step_needs(self, frame: Frame) -> None:
        action = self.action
        if action.user_strides and (pairs := action.listed_pairs(frame)) is not None:
            total = self._over(frame, pairs, self.whole)
        elif self.direct:
            total = all_pairs(frame.positions, frame.cell, *self.direct)
        elif action.pair:
            total = self._over(frame, action.given_pairs, self.cut)
        else:
            total = self._over(frame, pairs_within(frame.positions, frame.cell, *action.groups, self.reach), self.cut)
        frame.values[action.slot] = total

    def _over(self, frame: Frame, pairs: np.ndarray, function: tuple[np.ndarray, ...]) -> float:
        action = self.action
        if self.weighed[0] is not pairs:
            self.weighed = pairs, action.pair_weights(pairs)
        return pair_sum(frame.positions, frame.cell, action.rows, pairs, not action.nopbc, self.weighed[1], *function)

    @kernel_calls
    def backward(self, frame: Frame) -> list[Work]:
        return [KernelCall(pull_to_atoms, frame.gradient, self.rows, self.derivatives, frame.adjoints, self.slots)]
