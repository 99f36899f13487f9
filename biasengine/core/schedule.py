"""Which passes a graph runs at which step. Each is planned when it is first needed."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, Literal, NamedTuple, TypeVar, get_args

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.core.action import Action, Bias, kind_of
from biasengine.core.frame import Frame
from biasengine.core.frame_kernels import add_up_energy, put_positions, start_backward, take_forces
from biasengine.core.kernel_chain import KernelCall, KernelChain
from biasengine.core.passes import Pass, Routine
from biasengine.core.periodic import fill_cell
from biasengine.core.planning import Call, Dependencies, Plan, make_plan, rest_of_forward

T = TypeVar("T")

# impulse: the biases that are due, each times its stride. force: all biases, unscaled.
# energy: all biases, without forces. idle: the biases that are not due, without forces.
Mode = Literal["impulse", "force", "energy", "idle"]


def next_multiple(step: int, strides: Iterable[int], otherwise: int) -> int:
    """The first step after `step` that is a multiple of one of the strides."""
    return min(((step // stride + 1) * stride for stride in strides), default=otherwise)


class ByDueStrides(dict[int, T], Generic[T]):
    """What `make(step)` gives, made once for all steps at which the same strides are due.

    Its keys are the greatest common divisors of steps with `period`, which are quick to find.
    """

    def __init__(self, strides: Collection[int], make: Callable[[int], T]) -> None:
        self.period, self._strides, self._make = math.lcm(*strides), strides, make
        self._made: dict[tuple[bool, ...], T] = {}

    def at(self, step: int) -> T:
        return self[math.gcd(step, self.period)]

    def __missing__(self, divisor: int) -> T:
        due = tuple(divisor % stride == 0 for stride in self._strides)
        if due not in self._made:
            self._made[due] = self._make(divisor)
        return self.setdefault(divisor, self._made[due])


@dataclass(frozen=True)
class StepPlan:
    """All that happens at one kind of step of the run loop."""

    plan: Plan
    stretches: list[tuple[Action | None, Pass]]  # its calls, cut where an action shares first
    advancing: set[Action]  # their `share` goes on with its Monte Carlo moves and averages
    looking: list[Action]  # they share only for the sake of output, and forget it afterwards
    updates: list[tuple[Action, bool, bool]]  # in input order: whether it advances, whether it records
    changed: set[Action]  # those that advance
    needs_other_atoms: bool  # than those that the host exchanges at every step


class Exchanged(NamedTuple):
    """What a graph and its host hand to each other, in nm and kJ/mol. The arrays are written again and again."""

    atoms: Ints
    positions: Floats
    forces: Floats
    single_forces: Floats  # in single precision, which most GPUs take
    energy: Floats  # one number

    @classmethod
    def of(cls, atoms: Ints) -> Exchanged:
        shape = len(atoms), 3
        return cls(atoms, np.zeros(shape), np.zeros(shape), np.zeros(shape, np.float32), np.zeros(1))


class PlainSteps(NamedTuple):
    """Steps at which only the strides of 1 are due, so that `chain` does all that `Graph.act` would."""

    until: int  # the first step that is not one of them
    chain: KernelChain
    energy: Floats  # one number
    forces: Floats
    calls: Pass


class Schedule:
    def __init__(self, dependencies: Dependencies, frame: Frame, exchanged: Exchanged, applied: Sequence[Bias]) -> None:
        self._dependencies, self._frame, self._exchanged, self._applied = dependencies, frame, exchanged, applied
        self._actions, self._units = dependencies.actions, dependencies.build.units
        self.box = np.zeros((3, 3))  # that `load` and the `impulses` take, in the input's unit
        given = exchanged.atoms, exchanged.positions, 1.0 / self._units.length
        cell = KernelCall(fill_cell, frame.cell, self.box)
        self._loading = [KernelCall(put_positions, frame.positions, frame.gradient, *given), cell]
        self.load = Routine(self._loading)
        self.passes: list[Pass] = []

        observing = {action.observe_every for action in self._actions} - {0}
        self.force_strides = forcing = sorted({bias.stride for bias in applied} | observing)
        coupled = [bias for bias in applied if any(action.shares for action in dependencies.upstream([bias]))]
        updating = {stride for action in self._actions for stride in (action.advance_every, action.record_every)}
        self.pauses = (updating | {bias.stride for bias in coupled}) - {0}

        self.evaluations = {
            mode: ByDueStrides(forcing if mode in ("impulse", "idle") else (), partial(self._evaluation, mode))
            for mode in get_args(Mode)
        }
        self.observations = ByDueStrides(observing, lambda step: self._pass(self._observing(step)))
        # Each of these has two entries: without and with single precision, and without and with all values.
        self.impulses = [ByDueStrides(forcing, partial(self._impulse, single)) for single in (False, True)]
        self.steps = [ByDueStrides({*forcing, *self.pauses}, partial(self._step, every)) for every in (False, True)]

    def plain_steps(self, after: int, single: bool, timed: bool) -> PlainSteps | None:
        forces, calls = self.impulses[single][1]
        if not (chain := calls.as_one_chain(timed)):
            return None
        until = next_multiple(after, self.force_strides[1:], sys.maxsize)
        return PlainSteps(until, chain, self._exchanged.energy, forces, calls)

    def evaluation_of(self, bias: Bias) -> tuple[Plan, Pass]:
        """It is planned at each call, and is not kept."""
        plan = self._plan({bias: 1.0})
        return plan, Pass([*plan.forward, *self._ending(plan, self._exchanged.forces)], self._frame)

    def values_of(self, actions: Iterable[Action]) -> Pass:
        return self._pass(self._plan({}, actions).forward)

    def _evaluation(self, mode: Mode, step: int) -> tuple[Plan, Pass]:
        if mode == "impulse":
            plan = self._plan(self._due_biases(step), self._due(step, "observe_every"))
        else:
            biases = [bias for bias in self._applied if mode != "idle" or step % bias.stride]
            plan = self._plan(dict.fromkeys(biases, float(mode == "force")))
        return plan, self._pass([*plan.forward, *self._ending(plan, self._exchanged.forces)])

    def _impulse(self, single: bool, step: int) -> tuple[Floats, Pass]:
        """Loading, evaluating and observing in one pass, so that a whole step can be one chain. Also its forces."""
        exchanged, observers = self._exchanged, self._due(step, "observe_every")
        plan = self._plan(self._due_biases(step), observers)
        forces = exchanged.single_forces if single else exchanged.forces
        calls = self._pass([*self._loading, *plan.forward, *self._ending(plan, forces), *self._observing(step)])
        return forces if plan.backward else np.zeros_like(forces), calls

    def _step(self, everything: bool, step: int) -> StepPlan:
        biases, upstream, actions = self._due_biases(step), self._dependencies.upstream, self._actions
        advance, record = self._due(step, "advance_every"), self._due(step, "record_every")
        wanted = actions if everything else [*advance, *record, *self._due(step, "observe_every")]
        sharing = {action for action in upstream([*biases, *wanted]) if action.shares}
        # Output alone never moves the history of an action that a bias acts through.
        looking = sharing & upstream(a for a in actions if isinstance(a, Bias)) - upstream([*biases, *advance])
        updates = [(a, a in advance, a in record) for a in actions if a in advance or a in record]
        plan = self._plan(biases, wanted)
        stretches: list[tuple[Action | None, list[Call | KernelCall]]] = [(None, [])]
        for call in plan.forward:
            if (sharer := call.actions[0]).shares:
                stretches[-1][1].append(replace(call, run=sharer.before_share))
                stretches.append((sharer, [replace(call, run=rest_of_forward(sharer))]))
            else:
                stretches[-1][1].append(call)
        stretches[-1][1].extend(self._ending(plan, self._exchanged.forces))
        passes = [(sharer, self._pass(calls)) for sharer, calls in stretches]
        other_atoms = not np.isin(self._dependencies.atoms_of(wanted), self._exchanged.atoms).all()
        return StepPlan(plan, passes, sharing - looking, list(looking), updates, set(advance), other_atoms)

    def _observing(self, step: int) -> list[Call]:
        return [Call(action, kind_of(action), [action], action.observe) for action in self._due(step, "observe_every")]

    def _due(self, step: int, stride_name: str) -> list[Action]:
        return [action for action in self._actions if (stride := getattr(action, stride_name)) and step % stride == 0]

    def _due_biases(self, step: int) -> dict[Action, float]:
        return {bias: float(bias.stride) for bias in self._applied if step % bias.stride == 0}

    def _plan(self, biases: Mapping[Action, float], others: Iterable[Action] = ()) -> Plan:
        return make_plan(self._dependencies, len(self._frame.values), biases, others)

    def _ending(self, plan: Plan, forces: Floats) -> list[Call | KernelCall]:
        """The backward calls, and those that give the energy and the forces."""
        frame, exchanged, units = self._frame, self._exchanged, self._units
        energy = KernelCall(add_up_energy, frame.values, plan.energy_slots, units.energy, exchanged.energy)
        if not plan.backward:
            return [energy]
        virtual = frame.gradient[self._dependencies.build.environment.n_atoms :]
        start = KernelCall(start_backward, frame.adjoints, plan.seeds, virtual)
        taken = KernelCall(take_forces, forces, frame.gradient, exchanged.atoms, -units.energy / units.length)
        return [start, *plan.backward, taken, energy]

    def _pass(self, calls: Sequence[Call | KernelCall]) -> Pass:
        self.passes.append(Pass(calls, self._frame))
        return self.passes[-1]
