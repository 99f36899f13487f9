"""The base of the actions that are sums of powers of their arguments. All of one kind run as one kernel call."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Self

import numpy as np

from biasengine.arrays import Floats
from biasengine.core.action import Action, Operation
from biasengine.core.adjoints import pull_to_values
from biasengine.core.build_context import BuildContext
from biasengine.core.frame import Frame
from biasengine.core.kernel_chain import KernelCall
from biasengine.core.keywords import Operands, keyword
from biasengine.core.native_form import NativeForm, number, wrapped
from biasengine.core.passes import Work, kernel_calls
from biasengine.core.vectors import Elements, has_vectors, new_result
from biasengine.functions.power_sum_kernel import power_sums
from biasengine.functions.vectors.operations import within


@dataclass(frozen=True)
class Term:
    """coefficient·u^power + slope·u, where u = scale·(argument − centre + offset)."""

    argument: int
    output: int = 0
    squared_force_output: int | None = None
    # The rest, in this order, is one row of what the kernel takes.
    coefficient: float = 0.0
    power: float = 1.0
    slope: float = 0.0
    centre: float = 0.0
    period: float = 0.0  # of argument − centre, or 0
    offset: float = 0.0
    scale: float = 1.0
    one_sided: bool = False  # zero unless u is positive


def term_table(terms: Sequence[Term]) -> Floats:
    return np.array([astuple(term)[3:] for term in terms], dtype=float).reshape(-1, 8)


class PowerSum(Action):
    arg: Operands = keyword("The values it acts on. It acts on each element of a vector.")

    def terms(self) -> list[Term]:
        raise NotImplementedError

    def check(self) -> None:
        self.terms()

    def prepare(self, build: BuildContext) -> None:
        self.on_vectors = _VectorTerms(self, build) if has_vectors(self.arg) else None
        self.inputs = build.slots(() if self.on_vectors else self.arg)

    def native_form(self, form: NativeForm) -> list[str]:
        arguments = form.arguments(self.arg)
        by_output: dict[int, list[str]] = {}
        for term in self.terms():
            difference = wrapped(f"{arguments[term.argument]}-{number(term.centre)}", term.period, form.define)
            u = form.define(f"({difference}+{number(term.offset)})*{number(term.scale)}")
            energy = f"{number(term.coefficient)}*{u}^{number(term.power)}+{number(term.slope)}*{u}"
            by_output.setdefault(term.output, []).append(f"select(step(-{u}),0,{energy})" if term.one_sided else energy)
        # The outputs that have terms are the first ones, in order; force2 comes after them.
        return [form.sum(by_output[output]) for output in sorted(by_output)]

    @classmethod
    def fuse(cls, actions: Sequence[Self], differentiate: bool) -> Sequence[Operation]:
        terms = [(action, term) for action in actions if not action.on_vectors for term in action.terms()]
        return [*([_Terms(terms)] if terms else []), *(action.on_vectors for action in actions if action.on_vectors)]


class _Terms:
    def __init__(self, terms: Sequence[tuple[PowerSum, Term]]) -> None:
        self.inputs = np.array([action.inputs[term.argument] for action, term in terms], dtype=np.int64)
        self.outputs = np.array([action.slot + term.output for action, term in terms], dtype=np.int64)
        squares = [-1 if t.squared_force_output is None else a.slot + t.squared_force_output for a, t in terms]
        self.squares = np.array(squares, dtype=np.int64)
        self.table = term_table([term for _, term in terms])
        self.derivatives = np.zeros(len(terms))

    @kernel_calls
    def forward(self, frame: Frame) -> list[Work]:
        terms = self.inputs, self.outputs, self.squares, self.table
        return [KernelCall(power_sums, frame.values, *terms, self.derivatives)]

    @kernel_calls
    def backward(self, frame: Frame) -> list[Work]:
        return [KernelCall(pull_to_values, frame.adjoints, self.inputs, self.derivatives, self.outputs)]


class _VectorTerms:
    """Each term once for every element of its argument. The kernel works on the elements followed by the results."""

    def __init__(self, action: PowerSum, build: BuildContext) -> None:
        gives_vector, terms = bool(action.declared_vectors), action.terms()
        self.operands = operands = Elements(build, action.arg, aligned=gives_vector)
        counts, first = [operands.sizes[term.argument] for term in terms], operands.size
        places = np.concatenate([np.arange(count) for count in counts])
        self.inputs = places + np.repeat([operands.starts[term.argument] for term in terms], counts)
        self.outputs = first + (places if gives_vector else np.repeat([term.output for term in terms], counts))
        squares = [-1 if term.squared_force_output is None else first + term.squared_force_output for term in terms]
        self.squares, self.table = np.repeat(squares, counts), term_table(terms).repeat(counts, axis=0)
        size = counts[0] if gives_vector else len(action.outputs)
        self.result, self.bounds = new_result(build, size), action.declared_vectors[0].period if gives_vector else None
        self.work, self.derivatives = np.zeros(first + size), np.zeros(len(places))

    def forward(self, frame: Frame) -> None:
        self.work[: self.operands.size] = self.operands.gather(frame)
        power_sums(self.work, self.inputs, self.outputs, self.squares, self.table, self.derivatives)
        self.result.write(frame, within(self.work[self.operands.size :], self.bounds))

    def backward(self, frame: Frame) -> None:
        adjoints = np.concatenate([np.zeros(self.operands.size), self.result.take_adjoints(frame)])
        pull_to_values(adjoints, self.inputs, self.derivatives, self.outputs)
        self.operands.add_adjoints(frame, adjoints[: self.operands.size])
