"""The protocol that every action follows."""

from __future__ import annotations

import inspect
import math
import re
import sys
from collections.abc import Collection, Generator, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Protocol, Self, cast, dataclass_transform

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.core import keywords as kinds
from biasengine.core.build_context import BuildContext
from biasengine.core.frame import Frame
from biasengine.core.history import Stateful
from biasengine.core.keywords import REQUIRED, Declaration, Integer, Keyword, Text, keyword
from biasengine.core.native_form import NativeForm, NotNativeError
from biasengine.core.output_queue import TextFile
from biasengine.core.quantities import settled
from biasengine.core.registry import register
from biasengine.core.values import Node, Output, Value
from biasengine.errors import InputError, located, nearest, warn

# `everyone = yield mine` sends something to all replicas, and receives a list with what each of them sent.
Collective = Generator[Any, list[Any], None]


class Operation(Protocol):
    """One call in a plan: an action, or many of one kind fused."""

    def forward(self, frame: Frame) -> None: ...

    def backward(self, frame: Frame) -> None: ...


@dataclass_transform(kw_only_default=True, eq_default=False, field_specifiers=(keyword,))
class _Declared:
    """Turns `keyword` declarations into a checked constructor."""

    word: ClassVar[str] = ""
    built_in: ClassVar[bool] = True  # as opposed to a user's own
    keywords: ClassVar[dict[str, Keyword[Any, Any]]] = {}
    written_doc: ClassVar[str] = ""  # the docstring in its source, from which the public one is made
    # PLUMED keywords that are known but not taken, each with the reason that the user is given.
    refused: ClassVar[Mapping[str, str]] = {}
    vector_form: ClassVar[str] = ""  # the word of the action that reads a line with ATOMS1=... ATOMS2=...

    def __init_subclass__(cls, word: str = "", aliases: Sequence[str] = ()) -> None:
        own = {}
        for name, annotation in inspect.get_annotations(cls).items():
            if isinstance(declaration := vars(cls).get(name), Declaration):
                if isinstance(annotation, str):
                    short = annotation.rpartition(".")[2]
                    annotation = getattr(kinds, short, None) or getattr(sys.modules[cls.__module__], short)
                own[name] = annotation(name, declaration)
        inherited = {
            name: kind for base in reversed(cls.__bases__) for name, kind in getattr(base, "keywords", {}).items()
        }
        cls.written_doc = cls.__doc__ or ""
        cls.keywords = own | {name: kind for name, kind in inherited.items() if name not in own}
        if "remembered" in vars(cls):  # the earlier name, which users' own actions may have
            cls.state_fields = vars(cls)["remembered"]  # type: ignore[attr-defined]
        cls.remembered = getattr(cls, "state_fields", ())  # type: ignore[attr-defined]
        cls.word, cls.built_in = word, "code" not in vars(cls) and cls.__module__.startswith("biasengine.")
        if word and cls.built_in:
            for spelling in (word, *aliases):
                register(spelling, cls)

    def __init__(self, **given: Any) -> None:
        self.as_given = given = settled(given)  # to describe it again in an input's own UNITS
        with located(None, about=self.word or type(self).__name__):
            for name in given.keys() - self.keywords.keys():
                raise InputError(f"there is no keyword {name}.{nearest(name, self.keywords)}")
            for name, kind in self.keywords.items():
                held = given.get(name, kind.declaration.default)
                if held is REQUIRED:
                    raise InputError(f"{kind.word} is required")
                with located(None, about=kind.word):
                    setattr(self, name, kind.convert(held))
            if re.search(r"[*,/\s]|^[0-9]*$|^[(.]", given.get("label", "_")):
                raise InputError(
                    f"{given['label']!r} cannot be a label: it would be taken for a component, list or atom"
                )
            self.given = frozenset(given)
            self.check()

    @classmethod
    def arguments_in_files(cls, given: Mapping[str, Any]) -> list[str]:
        """The labels that serve as ARG in a line of PLUMED input that has these keywords and no ARG."""
        return []

    def check(self) -> None:
        """Refuse keywords that do not fit together. `self.given` has the names of those the user set."""


class Action(_Declared, Stateful, Node):
    """A variable, a bias or an output: one line of PLUMED input, and one node of the graph.

    What the user builds is a description; each replica prepares its own copy of it. Each kind of action is a subclass
    that takes its PLUMED keywords in lower case. A bare number is in nm, ps, kJ/mol or rad, and atoms count from 0.

    Parameters
    ----------
    label : str, optional
        The name by which files and the log refer to it.

    Examples
    --------
    >>> import biasengine as be
    >>> d = be.Distance(atoms=[0, 9], components=True, label="d")
    >>> [(output.name, output.unit) for output in d.outputs]
    [('x', 'nm'), ('y', 'nm'), ('z', 'nm')]
    >>> wall = be.UpperWalls(arg=abs(d["z"]), at=1.5, kappa=100)

    Notes
    -----
    `forward` and `backward` may run any number of times in a step, and change nothing that lasts.
    History changes only in `share`, `observe` and `advance`, and is listed in `state_fields`. It is taken from a
    checkpoint if the keywords, and the actions that they refer to, are the same; see `Stateful`.
    """

    label: Text = keyword("The name by which other actions, files and the log refer to it.", default="")

    origin = cast("tuple[Path | str | None, int | None]", (None, None))  # file and line, if it was read from text

    # Keywords that bear neither on what its history means nor on what its values are, such as the name of a file.
    free_keywords: ClassVar[tuple[str, ...]] = ()

    # How the graph schedules it. `prepare` may set these; a stride of 0 means never.
    moves_atoms = False  # it changes `Frame.positions` for all later actions
    shares = False  # `share` runs before `forward` at each step that needs the action
    collective = False  # `advance` yields
    observe_every = 0
    observes_when_used = False  # `used_every` is called once all actions are prepared
    advance_every = 0
    record_every = 0
    renewed_every = 0  # all that `share` keeps of its own replica's structure is made anew at multiples of this
    flush_every = 0  # its files reach the disk, and a stop that it asks for is noticed, at multiples of this

    def prepare(self, build: BuildContext) -> None:
        """Resolve atoms and arguments, read files, allocate state and set the strides above."""

    def used_every(self, by_biases: Collection[int], by_others: Collection[int]) -> None:
        """Set `observe_every` from the strides of its users. Biases come first, so that output changes no dynamics."""
        self.observe_every = math.gcd(*(by_biases or by_others))

    @classmethod
    def fuse(cls, actions: Sequence[Self], differentiate: bool) -> Sequence[Operation]:
        """Operations for actions that do not depend on each other. `backward` runs only if `differentiate`."""
        return actions

    def forward(self, frame: Frame) -> None:
        """Write the outputs to `frame.values`, and keep what `backward` needs: positions may move before it runs."""

    def backward(self, frame: Frame) -> None:
        """Add the outputs' adjoints, times their derivatives, to `frame.adjoints` and `frame.gradient`."""

    def native_form(self, form: NativeForm) -> list[str]:
        """Write the first outputs as OpenMM expressions and return their names, so that a GPU can compute them.

        Without it, the biases that depend on the action run in the callback. A subclass with a `forward`, `backward`
        or `fuse` of its own does not inherit it.
        """
        raise NotNativeError("OpenMM has no force for it")

    def before_share(self, frame: Frame) -> None:
        """Compute what `share` hands to the other replicas, if that is more than the arguments."""

    def share(self, frame: Frame, advancing: bool) -> Collective:
        """Fetch what `forward` needs from the other replicas, and keep it frozen until the next call.

        `advancing` is true once per step at which a bias acts through this action: only then may
        Monte Carlo moves and running averages go on. `forward` must also work before the first call.
        """
        yield from ()

    def after_share(self, frame: Frame) -> None:
        """What is left of `forward` after `before_share` and `share`."""
        self.forward(frame)

    def observe(self, frame: Frame) -> None:
        """See the arguments once per `observe_every` steps. This must not change the energy."""

    def advance(self, frame: Frame) -> Collective | None:
        """Change history once per `advance_every` steps, after the step's forces are known."""
        return None

    def record(self, frame: Frame) -> None:
        """Queue output once per `record_every` steps."""

    def record_tables(self, frame: Frame) -> None:
        """Queue rows for the action's tables, at each step at which all values are computed."""

    def finish(self, frame: Frame) -> None:
        """Queue what is written when a run ends or stops. It may be continued afterwards."""

    def describe(self) -> dict[str, Any]:
        """Plain facts about the prepared action, stored as JSON in the log for monitors and analysis."""
        return {}

    def definition(self) -> dict[str, str]:
        """What decides its values, besides its keywords and the actions that they refer to."""
        return {}

    def files_in_folders(self) -> list[Path]:
        """The files that it reads and that no keyword names, so that a run can keep track of them."""
        return []

    def begin_history(self, build: BuildContext) -> None:
        """Start without a checkpoint: read what a RESTART continues, and begin the history's files."""

    def history_files(self) -> list[TextFile]:
        """The files that list its history. They follow it to a new name, and begin anew when it does."""
        return []

    def history_tables(self) -> list[str]:
        """Likewise, the names of tables of the log."""
        return []

    def expect_exchange(self) -> None:
        """It will also be evaluated at other replicas' positions."""

    def forget_positions(self) -> None:
        """The atoms are about to jump, as in replica exchange: drop any history that holds only near their places."""

    def renumber(self, old_step: int, new_step: int) -> None:
        """The step at which the run rests, and which it has not processed yet, is given another number."""

    @property
    def joins_replicas(self) -> bool:
        """Whether what it shares comes from the other replicas, and not only from its own."""
        return self.shares

    def references(self) -> Iterator[Action]:
        for name, kind in self.keywords.items():
            yield from cast("Iterator[Action]", kind.references(getattr(self, name)))

    def one_each(self, name: str, count: int, of: str = "ARG") -> Floats:
        """The numbers of a keyword, one for each of `count` things; a single number serves them all."""
        numbers = getattr(self, name)
        if len(numbers) not in (1, count):
            raise InputError(f"{self.keywords[name].word} has {len(numbers)} values, but {of} has {count}")
        return np.broadcast_to(numbers, count).astype(float)

    def warn(self, message: str) -> None:
        warn(f"{subject(self)}: {message}")

    def __repr__(self) -> str:
        return f"<{self.word or type(self).__name__} {self.label}".rstrip() + ">"


class Bias(Action):
    """An action whose first output, `bias`, is an energy that acts on the system."""

    stride: Integer = keyword(
        "Apply the force every this many steps, as an impulse that many times as strong.", default=1, minimum=1
    )

    free_keywords: ClassVar[tuple[str, ...]] = ("stride",)

    def declare(self) -> list[Output]:
        return [Output("bias", "kJ/mol")]

    @property
    def flattens(self) -> bool:
        """Whether it only speeds up sampling, as metadynamics does, so that frame weights take it out again."""
        return False

    def weighting_bias(self, frame: Frame) -> float:
        """The energy V for which a frame's weight is exp(V/kT), if the bias `flattens`."""
        return float(frame.values[self.slot])


class AtomSource(Action):
    """An action that stands for atoms in other actions: a group or a virtual atom."""

    def atom_rows(self) -> Ints:
        raise NotImplementedError


def source_of(value: Value) -> Action:
    """The action that computes a value."""
    return cast(Action, value.action)


def kind_of(action: Action) -> str:
    return action.word or type(action).__name__


def subject(action: Action) -> str:
    """How messages refer to an action."""
    return kind_of(action) if action.label.startswith("@") else f"{kind_of(action)} {action.label}"
