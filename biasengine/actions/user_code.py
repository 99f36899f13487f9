"""Users' own variables and biases: a function or class, or an OpenMM force, made into an action."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ClassVar, get_type_hints, overload

import numpy as np

from biasengine.actions.inner_context import InnerContext
from biasengine.actions.variable import DenseVariable
from biasengine.arrays import Floats
from biasengine.errors import InputError, RunError
from biasengine.graph import keywords as kinds
from biasengine.graph.action import Action, Bias
from biasengine.graph.frame import Frame
from biasengine.graph.keywords import REQUIRED, Arguments, Atoms, keyword
from biasengine.graph.quantities import Units, to_number
from biasengine.graph.scope import Scope
from biasengine.graph.values import Output

_KINDS: dict[Any, Any] = {
    bool: kinds.Flag,
    int: kinds.Integer,
    float: kinds.Number,
    str: kinds.Text,
    Path: kinds.InputFile,
    float | None: kinds.OptionalNumber,
    Path | None: kinds.OptionalInputFile,
    list[float]: kinds.Numbers,
    list[int]: kinds.Integers,
    np.ndarray: kinds.Numbers,
}
Period = tuple[float, float] | None
# Attributes that the action sets for itself.
_RESERVED = {"code", "output", "takes", "given", "rows", "inputs", "derivatives", "compute", "force", "forces", "inner"}


@overload
def variable(code: Callable[..., Any], /) -> Callable[..., Action]: ...


@overload
def variable(*, unit: str = "", period: Period = None) -> Callable[[Callable[..., Any]], Callable[..., Action]]: ...


def variable(code: Any = None, /, *, unit: str = "", period: Period = None) -> Any:
    """Make an action, named as the function or class in capitals. The first parameter says what it computes from:

    - `positions`: those of ATOMS, made whole unless NOPBC is set. It returns the value and its (n, 3) gradient.
    - `values`: those of ARG. It returns the value and its derivative by each.
    - `atoms`: the indices of ATOMS. It is called once, and returns an OpenMM Force whose energy is the value.

    A parameter `box` gets the box vectors, or None. The others become keywords, by their annotations. Of a
    class, those of `__init__` become the keywords (`atoms` gets the indices), and `__call__` computes.
    """

    def make(code: Any) -> type[Action]:
        return _action(code, (), Output(unit=unit, period=period))

    return make if code is None else make(code)


def bias(code: Callable[..., Any], /) -> Callable[..., Action]:
    """Like `variable`, but the value is an energy in kJ/mol, which acts on the system."""
    return _action(code, (Bias,), Output("bias", "kJ/mol"))


def from_force(
    force: Any, *, atoms: Any = "@mdatoms", unit: str = "", period: Period = None, label: str = ""
) -> Action:
    """The energy of any OpenMM Force as a variable. Naming the `atoms` that it acts on saves copying the others.

    A cvpack variable brings its own unit and period.
    """
    if period is None and (bounds := getattr(force, "getPeriodicBounds", lambda: None)()) is not None:
        period = to_number(bounds[0]), to_number(bounds[1])
    if not unit and hasattr(force, "getUnit"):
        unit = force.getUnit().get_symbol()

    def openmm_force(atoms: Any) -> Any:
        return force

    return variable(unit=unit, period=period)(openmm_force)(atoms=atoms, **({"label": label} if label else {}))


class _UserCode(Action):
    code: ClassVar[Any]
    output: ClassVar[Output]
    own_keywords: ClassVar[list[str]]
    takes: ClassVar[set[str]]  # `box` and `atoms`, where the code asks for them

    def declare(self) -> list[Output]:
        return [self.output]

    def start(self, **known: Any) -> None:
        """Each replica has its own instance of a class."""
        code, given = type(self).code, {name: getattr(self, name) for name in self.own_keywords}
        self.compute: Any
        if inspect.isclass(code):
            self.compute, self.given_each_time = (
                code(**given, **{k: v for k, v in known.items() if k in self.takes}),
                {},
            )
        else:
            self.compute, self.given_each_time = code, given

    def call(self, frame: Frame, inputs: Floats) -> Floats:
        box = {"box": frame.box.copy() if frame.periodic else None} if "box" in self.takes else {}
        result = self.compute(inputs, **self.given_each_time, **box)
        if not (isinstance(result, Sequence) and len(result) == 2 and np.ndim(result[0]) == 0):
            raise RunError("it must return one number and its gradient")
        gradient = np.asarray(result[1], dtype=float)
        if gradient.shape != inputs.shape and not gradient.size == inputs.size == 1:
            raise RunError(f"it returned a gradient of shape {gradient.shape} for an input of shape {inputs.shape}")
        frame.values[self.slot] = result[0]
        return gradient


class _OfPositions(_UserCode, DenseVariable):
    atoms: Atoms = keyword("The atoms.")

    def prepare(self, scope: Scope) -> None:
        self.depend_on(scope.rows(self.atoms))
        self.start(atoms=self.rows.copy())

    def forward(self, frame: Frame) -> None:
        self.derivatives[0] = self.call(frame, self.whole(frame, self.rows))


class _OfValues(_UserCode):
    arg: Arguments = keyword("The values.")

    def prepare(self, scope: Scope) -> None:
        self.inputs = scope.slots(self.arg)
        self.start()

    def forward(self, frame: Frame) -> None:
        self.derivatives = self.call(frame, frame.values[self.inputs])

    def backward(self, frame: Frame) -> None:
        np.add.at(frame.adjoints, self.inputs, frame.adjoints[self.slot] * self.derivatives)


class _OfForce(_UserCode):
    atoms: Atoms = keyword("The atoms that the force acts on.")

    def prepare(self, scope: Scope) -> None:
        listed = scope.rows(self.atoms)
        self.rows = np.unique(listed)
        if self.rows[-1] >= scope.environment.n_atoms or scope.units != Units():
            raise InputError("an OpenMM force takes neither virtual atoms nor UNITS")
        self.start()
        self.force = self.compute(listed.tolist(), **self.given_each_time)
        self.inner = InnerContext(
            self.force, scope.masses(np.arange(scope.environment.n_atoms), required=False), self.rows
        )

    def forward(self, frame: Frame) -> None:
        box = frame.box if frame.periodic else None
        frame.values[self.slot], self.forces = self.inner.evaluate(frame.positions[self.rows], box)

    def backward(self, frame: Frame) -> None:
        frame.gradient[self.rows] -= frame.adjoints[self.slot] * self.forces


_BASES: dict[str, type[_UserCode]] = {"positions": _OfPositions, "values": _OfValues, "atoms": _OfForce}


def _action(code: Any, more_bases: tuple[type, ...], output: Output) -> type[Action]:
    is_class = inspect.isclass(code)
    inputs = list(inspect.signature(code.__call__ if is_class else code).parameters.values())[is_class:]
    if not inputs or inputs[0].name not in _BASES:
        raise InputError(f"the first parameter of {code.__name__} must be named positions, values or atoms")
    first, *rest = inputs
    bases = (_BASES[first.name], *more_bases)
    parameters = list(inspect.signature(code).parameters.values()) if is_class else rest
    takes = {p.name for p in (*rest, *parameters)} & {"box", "atoms"}
    own = [parameter for parameter in parameters if parameter.name not in takes]
    hints = get_type_hints(code.__init__ if is_class else code) if own else {}
    namespace: dict[str, Any] = {"__doc__": code.__doc__, "__module__": code.__module__, "__annotations__": {}}
    for parameter in own:
        required = parameter.default is parameter.empty
        hint = hints.get(parameter.name, float if required else type(parameter.default))
        if hint not in _KINDS or parameter.name in _RESERVED or any(hasattr(base, parameter.name) for base in bases):
            why = "its name is taken" if hint in _KINDS else "annotate it as float, int, bool, str, Path or list[float]"
            raise InputError(f"the parameter {parameter.name} of {code.__name__} cannot be a keyword: {why}")
        namespace["__annotations__"][parameter.name] = _KINDS[hint]
        namespace[parameter.name] = keyword("See the description.", default=REQUIRED if required else parameter.default)
    namespace |= {"code": staticmethod(code), "output": output, "own_keywords": [p.name for p in own], "takes": takes}
    return type(code.__name__, bases, namespace, word=re.sub(r"(?<=[a-z])(?=[A-Z])", "_", code.__name__).upper())
