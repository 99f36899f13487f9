from __future__ import annotations

import numpy as np

from biasengine.actions.observables.geometric import GeometricObservable
from biasengine.actions.observables.observable import numbered_outputs, one_for_each
from biasengine.arrays import Floats
from biasengine.graph.keywords import NumberedAtoms, NumberedNumber, keyword
from biasengine.graph.scope import Scope
from biasengine.graph.values import Output
from biasengine.kernels.geometry import distances


class NOE(GeometricObservable, word="NOE"):
    """Nuclear Overhauser intensities, each summed over pairs of equivalent or ambiguous atoms.

    noe = Σⱼ rⱼ⁻⁶

    As in PLUMED, the sum is not divided by the number of pairs, and DOSCORE compares it with NOEDIST as it is
    given: for DOSCORE, write a distance r as r⁻⁶.

    Example:
        n: NOE GROUPA1=1,3 GROUPB1=50,50 GROUPA2=20 GROUPB2=90
        s: NOE GROUPA1=1,3 GROUPB1=50,50 NOEDIST1=2 GROUPA2=20 GROUPB2=90 NOEDIST2=1 DOSCORE SIGMA_MEAN0=5 TEMP=300
        BIASVALUE ARG=s.score
    """

    groupa: NumberedAtoms = keyword("The first atom of each pair of one NOE.")
    groupb: NumberedAtoms = keyword("The second atom of each pair.")
    noedist: NumberedNumber = keyword("The measured values.", default=())

    def predictions(self) -> list[Output]:
        return numbered_outputs("noe", len(self.groupa.in_order()), "1/nm^6")

    def measurements(self) -> Floats:
        return one_for_each(self.noedist, len(self.predictions()))

    def prepare(self, scope: Scope) -> None:
        super().prepare(scope)
        pairs = []
        for number, (a, b) in enumerate(zip(self.groupa.in_order(), self.groupb.each(self.count), strict=True), 1):
            first = scope.rows(a, what=f"GROUPA{number}")
            pairs.append(np.column_stack([first, scope.rows(b, len(first), f"GROUPB{number}")]))
        self.measure(distances, pairs)

    def convert(self, measures: Floats) -> Floats:
        return self.inverse_sixth_sums(measures)
