from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Self

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.core.action import Operation
from biasengine.core.build_context import BuildContext
from biasengine.core.expressions import assemble, parse_expression
from biasengine.core.frame import Frame
from biasengine.core.kernel_chain import KernelCall
from biasengine.core.keywords import Text, Texts, keyword
from biasengine.core.native_form import NativeForm, expression, within
from biasengine.core.passes import Work, kernel_calls
from biasengine.errors import InputError
from biasengine.functions.custom_kernel import compute_values, pull_values
from biasengine.functions.periodic_function import ElementWiseFunction
from biasengine.functions.vectors.expression_kernel import run_for_each
from biasengine.functions.vectors.operations import ElementWise


class Custom(ElementWiseFunction, word="CUSTOM", aliases=["MATHEVAL"]):
    r"""Any function of other values, in Lepton's syntax. The text is parsed and never run as code.

    $$s = \mathrm{FUNC}(x, y, z, \dots)$$

    It knows + − * / ^, sqrt, exp, log, the trigonometric and hyperbolic functions and their inverses,
    atan2, erf, erfc, abs, min, max, step, delta, floor, ceil, select, square, cube, recip, the constants
    pi and e, and definitions after semicolons.

    Example:
        d: DISTANCE ATOMS=1,50
        t: TORSION ATOMS=1,20,50,90
        s: CUSTOM ARG=d,t FUNC=x*cos(y)+step(x-0.1)*x^2 PERIODIC=NO
        u: CUSTOM ARG=d,t VAR=r,phi FUNC={atan2(w, r); w=sin(phi)} PERIODIC=-pi,pi
        v: DISTANCE ATOMS1=1,90 ATOMS2=20,110
        w: CUSTOM ARG=v,d FUNC=exp(-x/y) PERIODIC=NO
        total: SUM ARG=w PERIODIC=NO
    """

    func: Text = keyword("The expression.")
    var: Texts = keyword("The arguments' names in the expression; x, y and z if not given.", default=())

    def check(self) -> None:
        names = self.var or ("x", "y", "z")[: len(self.arg)]
        if len(names) != len(self.arg) or len(set(names)) != len(names):
            raise InputError(f"VAR must give {len(self.arg)} different names, one for each ARG")
        self.expression = parse_expression(self.func, names)

    def prepare(self, build: BuildContext) -> None:
        if self.declared_vectors:
            program = assemble([self.expression], [range(len(self.arg))])
            self.element_wise = ElementWise(build, self.arg, partial(_at_each_element, *program), self.periodic)
        else:
            self.inputs = build.slots(self.arg)

    def native_form(self, form: NativeForm) -> list[str]:
        return [within(expression(self.expression, form.arguments(self.arg), form.define), self.periodic, form.define)]

    @classmethod
    def fuse(cls, actions: Sequence[Self], differentiate: bool) -> Sequence[Operation]:
        scalars = [action for action in actions if not action.declared_vectors]
        vectors = [action.element_wise for action in actions if action.declared_vectors]
        return [*([_Tape(scalars)] if scalars else []), *cls.wrap_results(scalars), *vectors]


def _at_each_element(tape: Ints, work: Floats, results: Ints, x: Floats) -> tuple[Floats, Floats]:
    values, derivatives = np.empty(x.shape[1]), np.empty(x.shape)
    run_for_each(tape, work, int(results[0]), x, values, derivatives)
    return values, derivatives


class _Tape:
    def __init__(self, actions: Sequence[Custom]) -> None:
        self.tape, self.work, self.results = assemble([a.expression for a in actions], [a.inputs for a in actions])
        self.slots = np.array([action.slot for action in actions])

    @kernel_calls
    def forward(self, frame: Frame) -> list[Work]:
        return [KernelCall(compute_values, self.tape, self.work, self.results, self.slots, frame.values)]

    @kernel_calls
    def backward(self, frame: Frame) -> list[Work]:
        return [KernelCall(pull_values, self.tape, self.work, self.results, self.slots, frame.adjoints)]
