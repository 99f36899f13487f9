"""One replica's graph: values go forward, one adjoint per value comes back."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cached_property
from time import perf_counter
from typing import Literal

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.core.action import Action, Bias, Collective, subject
from biasengine.core.build_context import BuildContext, Environment
from biasengine.core.building import prepare_all
from biasengine.core.definitions import Definitions
from biasengine.core.frame import Frame
from biasengine.core.frame_kernels import clear_rows, put_positions, start_backward, take_forces
from biasengine.core.history import State, prefixed, under
from biasengine.core.kernel_chain import KernelCall
from biasengine.core.passes import Pass, StepPlan
from biasengine.core.periodic import copy_rows, set_cell
from biasengine.core.planning import Call, Dependencies, Plan, make_plan
from biasengine.core.values import Value
from biasengine.errors import InputError, RunError, located

# impulse: the biases that are due, each times its stride. force: all biases, unscaled.
# energy: all biases, without forces. idle: the biases that are not due, without forces.
Mode = Literal["impulse", "force", "energy", "idle"]


class Graph:
    def __init__(self, actions: Iterable[Action], environment: Environment) -> None:
        self.environment = environment
        self.build = build = BuildContext(environment)
        self.actions = prepare_all(actions, build)
        self.units, self.output_queue = build.units, build.output_queue
        self.values: list[Value] = [value for action in self.actions for value in action.values]  # by slot
        self.biases = [action for action in self.actions if isinstance(action, Bias)]
        self.dependencies = Dependencies(self.actions, build)
        self._refuse_missing_derivatives()
        for action in (action for action in self.actions if action.observes_when_used):
            action.used_every(*self._strides_of_use(action))
        self.output_queue.folder = environment.folder
        self.time_offset = 0.0  # in ps; not 0 once the time step or the step count has been changed
        self._empty = {action: _compact(state) for action in self.actions if (state := action.save())}
        self.stateful = list(self._empty)  # the actions that have a history
        for action in () if environment.resuming else self.stateful:
            self.begin_history(action)
        self._logging = [action for action in self.actions if type(action).record_tables is not Action.record_tables]

        self._read_atoms = self.atoms_of(self.actions)
        self.frame = Frame(build.n_rows, len(self.values), self._rows_of(self.actions))
        for slot, value in enumerate(self.values):
            self.frame.values[slot] = value.output.constant or 0.0
        self.energy = 0.0  # of the biases in the last evaluation, in kJ/mol and never scaled by a stride
        self.timed = True  # False if nobody reads `seconds`
        self.seconds: dict[str, float] = defaultdict(float)

        self._length_scale, self._force_scale = 1.0 / self.units.length, -self.units.energy / self.units.length
        self._sum_of_forces = np.zeros(1)  # finite only if all are
        self._has_box = self._has_all_atoms = self._gradient_is_clear = False
        self.observers = [action for action in self.actions if action.observe_every]
        self._observed_step: int | None = None
        self.hand_over([])
        self.use_atoms(self._read_atoms)

    def atoms_of(self, actions: Iterable[Action]) -> Ints:
        """The sorted real atoms on which these actions depend."""
        rows = self._rows_of(self.dependencies.upstream(actions))
        return rows[rows < self.environment.n_atoms]

    @property
    def bias_atoms(self) -> Ints:
        """Those that are needed between the pauses of the run, as opposed to only for output."""
        return self.atoms_of([*self.biases, *self.observers])

    def use_atoms(self, atoms: Ints) -> None:
        """Exchange positions and forces for these sorted atoms, which must include `bias_atoms`."""
        self.atoms, self._all_atoms = atoms, np.union1d(atoms, self._read_atoms)
        self.forces = np.zeros((len(atoms), 3))  # in kJ/mol/nm
        self._forget_plans()

    def hand_over(self, biases: Iterable[Bias]) -> None:
        """Leave the forces of these biases to somebody else. They are still evaluated where they are needed."""
        others = set(biases)
        self.applied = [bias for bias in self.biases if bias not in others]
        self.force_strides = sorted({b.stride for b in self.applied} | {a.observe_every for a in self.observers})
        self.always_acts = 1 in self.force_strides
        self._coupled = [b for b in self.applied if any(a.shares for a in self.dependencies.upstream([b]))]
        self._all_strides = sorted({*self.force_strides, *self.pauses})
        # What is due at a step follows from its greatest common divisor with these, which is quick to find.
        self._period, self._step_period = math.lcm(*self.force_strides), math.lcm(*self._all_strides)
        self._forget_plans()

    def _forget_plans(self) -> None:
        self._plans: dict[tuple[object, ...], tuple[Plan, Pass]] = {}
        self._plans_by_divisor: dict[tuple[Mode, int], tuple[Plan, Pass]] = {}
        self._steps: dict[tuple[object, ...], StepPlan] = {}
        self._steps_by_divisor: dict[tuple[bool, int], StepPlan] = {}

    @property
    def pauses(self) -> set[int]:
        """The strides at whose multiples the run must call `step`; between them `evaluate` is enough."""
        strides = {stride for action in self.actions for stride in (action.advance_every, action.record_every)}
        return (strides | {bias.stride for bias in self._coupled}) - {0}

    @property
    def communication_steps(self) -> list[tuple[str, str]]:
        """When which action needs the other replicas. All replicas of a run must agree on it."""
        found = []
        for action in self.actions:
            if action.collective:
                found.append((subject(action), f"advances every {action.advance_every}"))
            if action.shares:
                strides = set.union(*self._strides_of_use(action))
                found.append((subject(action), f"is shared every {sorted(strides)}"))
        return found

    @property
    def has_history(self) -> bool:
        return bool(self.stateful)

    @cached_property
    def definitions(self) -> Definitions:
        return Definitions(self.actions, self.build)

    def time_at(self, step: int) -> float:
        """In ps."""
        return self.time_offset + step * self.environment.timestep

    def acts_at(self, step: int) -> bool:
        """Whether an impulse evaluation at this step has anything to do."""
        return any(step % stride == 0 for stride in self.force_strides)

    def all_act_at(self, step: int) -> bool:
        return all(step % stride == 0 for stride in self.force_strides)

    def load(self, step: int, positions: Floats, box: Floats | None) -> None:
        """Take positions in nm: of all the system's atoms, or of `atoms` alone. Each evaluation needs its own load."""
        frame, scale, atoms = self.frame, self._length_scale, self.atoms
        time_unit = self.units.time
        frame.step, frame.time = step, self.time_offset / time_unit + step * (self.environment.timestep / time_unit)
        if len(positions) == len(atoms):
            if self._has_all_atoms:  # a pass over other atoms may have left a gradient on them
                clear_rows(frame.gradient, self._all_atoms)
                self._has_all_atoms = False
            total = put_positions(frame.positions, frame.gradient, atoms, positions, scale)
        else:
            total = copy_rows(frame.positions, self._all_atoms, positions, self._all_atoms, scale)
            self._has_all_atoms = True
        self._gradient_is_clear = not self._has_all_atoms
        if not math.isfinite(total):
            raise RunError(f"{self._where()}: the positions are not finite; the simulation has blown up")
        if box is not None or self._has_box:
            self._has_box = box is not None
            set_cell(frame.cell, box if box is None or scale == 1.0 else box * scale)

    def evaluate(self, mode: Mode) -> float:
        """Compute `energy` and `forces` for the loaded positions. Nothing that lasts is changed."""
        key = (mode, math.gcd(self.frame.step, self._period))
        if (planned := self._plans_by_divisor.get(key)) is None:
            planned = self._plans_by_divisor[key] = self._plan_evaluation(mode, self.frame.step)
        self._complete(*planned)
        return self.energy

    def forces_of(self, bias: Bias) -> Floats:
        """The plain force of one bias at the loaded positions, wherever it runs."""
        self._complete(*self._whole_pass(self._plan({bias: 1.0})))
        return self.forces

    def evaluate_all(self) -> Floats:
        """Every value at the loaded positions, with the other replicas as last shared."""
        if ("all",) not in self._plans:
            self._plans["all",] = self._whole_pass(self._plan({}, self.actions))
        self._run(self._plans["all",][1])
        return self.frame.values

    def observe(self) -> None:
        """After an impulse evaluation that is part of the dynamics. Only the first call of a step counts."""
        if self.observers and self._observed_step != self.frame.step:
            self._observed_step = self.frame.step
            for action in self.observers:
                if self.frame.step % action.observe_every == 0:
                    action.observe(self.frame)

    def step_plan(self, step: int, everything: bool = False) -> StepPlan:
        by_divisor = everything, math.gcd(step, self._step_period)
        if (found := self._steps_by_divisor.get(by_divisor)) is None:
            key = (everything, *[step % stride == 0 for stride in self._all_strides])
            if key not in self._steps:
                self._steps[key] = self._plan_step(step, everything)
            found = self._steps_by_divisor[by_divisor] = self._steps[key]
        return found

    def step(self, everything: bool = False) -> Collective:
        """Share, evaluate as an impulse, advance and record, once. With `everything`, all values are computed."""
        frame, step = self.frame, self.step_plan(self.frame.step, everything)
        before_looking = {action: action.save() for action in step.looking} if step.looking else {}
        for sharer, calls in step.stretches:
            if sharer:
                yield from self._timed(sharer, sharer.share(frame, sharer in step.advancing))
            if calls is step.stretches[-1][1]:
                self._complete(step.plan, calls)
            else:
                self._run(calls)
        self.observe()
        for action, advances, records in step.updates:
            yield from self._timed(action, self._update(action, advances, records))
        for action in self._logging if everything else ():
            action.record_tables(frame)
        for action, state in before_looking.items():
            action.restore(state)

    def finish(self) -> None:
        for action in self.actions:
            action.finish(self.frame)

    def log_weight(self) -> float:
        """The logarithm of the frame's weight, after a step that computed everything. NaN if kT is unknown."""
        flattening = [bias for bias in self.biases if bias.flattens]
        if not flattening:
            return 0.0
        own = None if self.environment.temperature else getattr(flattening[0], "temp", None)
        energy = sum(bias.weighting_bias(self.frame) for bias in flattening)
        return energy / self.build.kt(own) if own or self.environment.temperature else math.nan

    def save(self) -> State:
        """All history, and how far each text file is written. `restoring` adds what a checkpoint needs besides."""
        state = self.output_queue.save()
        for action in self.stateful:
            state |= prefixed(f"actions/{action.label}", action.save())
        return state

    def restore(self, state: Mapping[str, np.ndarray], missing_ok: bool = False) -> None:
        """Go on from what a graph of the same input saved. With `missing_ok`, this one may have further actions."""
        self.output_queue.restore(state)
        histories = under("actions", state)
        for action in self.stateful:
            if (history := under(action.label, histories)) or not missing_ok:
                action.restore(history)
        self._observed_step = None

    def empty_history(self, action: Action) -> None:
        action.restore(self._empty[action])
        self._observed_step = None

    def history_is_empty(self, action: Action) -> bool:
        return all(np.array_equal(array, self._empty[action].get(key, ())) for key, array in action.save().items())

    def begin_history(self, action: Action) -> None:
        self.build.current = action
        with located(*action.origin, about=subject(action)):
            action.begin_history(self.build)

    def renumber(self, old_step: int, new_step: int) -> None:
        """The step count has been set, while the dynamics and all history go on."""
        if new_step != old_step:
            self._observed_step = None
            for action in self.actions:
                action.renumber(old_step, new_step)

    def _strides_of_use(self, action: Action) -> tuple[set[int], set[int]]:
        """Those of the biases that depend on it, and those at which any of its users observes, advances or records."""
        users = [user for user in self.actions if action in self.dependencies.upstream([user])]
        others = {stride for u in users for stride in (u.observe_every, u.advance_every, u.record_every)}
        return {user.stride for user in users if isinstance(user, Bias)}, others - {0}

    def _due(self, step: int, stride_name: str) -> list[Action]:
        return [action for action in self.actions if (stride := getattr(action, stride_name)) and step % stride == 0]

    def _impulses(self, step: int) -> dict[Action, float]:
        return {bias: float(bias.stride) for bias in self.applied if step % bias.stride == 0}

    def _plan(self, biases: Mapping[Action, float], others: Iterable[Action] = ()) -> Plan:
        return make_plan(self.dependencies, len(self.values), biases, others)

    def _rows_of(self, actions: Iterable[Action]) -> Ints:
        rows = (rows for action in actions for rows in self.build.needs[action].rows)
        return np.unique(np.concatenate([np.zeros(0, np.int64), *rows]))

    def _plan_evaluation(self, mode: Mode, step: int) -> tuple[Plan, Pass]:
        key = (mode, *[step % stride == 0 for stride in self.force_strides if mode in ("impulse", "idle")])
        if key not in self._plans:
            if mode == "impulse":
                plan = self._plan(self._impulses(step), self._due(step, "observe_every"))
            else:
                biases = [bias for bias in self.applied if mode != "idle" or step % bias.stride]
                plan = self._plan(dict.fromkeys(biases, float(mode == "force")))
            self._plans[key] = self._whole_pass(plan)
        return self._plans[key]

    def _plan_step(self, step: int, everything: bool) -> StepPlan:
        biases, upstream = self._impulses(step), self.dependencies.upstream
        advance, record = self._due(step, "advance_every"), self._due(step, "record_every")
        wanted = self.actions if everything else [*advance, *record, *self._due(step, "observe_every")]
        sharing = {action for action in upstream([*biases, *wanted]) if action.shares}
        # Output alone never moves the history of an action that a bias acts through.
        looking = sharing & upstream(self.biases) - upstream([*biases, *advance])
        updates = [(a, a in advance, a in record) for a in self.actions if a in advance or a in record]
        plan = self._plan(biases, wanted)
        stretches: list[tuple[Action | None, list[Call | KernelCall]]] = [(None, [])]
        for call in plan.forward:
            if call.actions[0].shares:
                stretches.append((call.actions[0], []))
            stretches[-1][1].append(call)
        stretches[-1][1].extend(self._backward(plan))
        passes = [(sharer, Pass(calls, self.frame)) for sharer, calls in stretches]
        other_atoms = not np.isin(self.atoms_of(wanted), self.atoms).all()
        return StepPlan(plan, passes, sharing - looking, list(looking), updates, set(advance), other_atoms)

    def _update(self, action: Action, advances: bool, records: bool) -> Collective:
        if advances:
            yield from action.advance(self.frame) or ()
        if records:
            action.record(self.frame)

    def _timed(self, action: Action, work: Collective) -> Collective:
        """Run `work`, with the time spent waiting for other replicas left out."""
        name, received = action.word or type(action).__name__, None
        while True:
            began = perf_counter()
            try:
                message = work.send(received)  # type: ignore[arg-type]
            except StopIteration:
                return
            except RunError as error:
                raise RunError(f"{self._where()}, {subject(action)}: {error}") from None
            finally:
                self.seconds[name] += perf_counter() - began
            received = yield message

    def _whole_pass(self, plan: Plan) -> tuple[Plan, Pass]:
        return plan, Pass([*plan.forward, *self._backward(plan)], self.frame)

    def _backward(self, plan: Plan) -> list[Call | KernelCall]:
        if not plan.backward:
            return []
        frame = self.frame
        start = KernelCall(start_backward, frame.adjoints, plan.seeds, frame.gradient[self.environment.n_atoms :])
        taken = self.forces, frame.gradient, self.atoms, self._force_scale
        return [start, *plan.backward, KernelCall(take_forces, *taken, into=(self._sum_of_forces, 0))]

    def _run(self, calls: Pass) -> None:
        try:
            calls.run(self.seconds if self.timed else None)
        except RunError as error:
            raise RunError(f"{self._where()}, {error}") from None

    def _complete(self, plan: Plan, calls: Pass) -> None:
        """Run the calls that a plan ends with, its backward ones among them, and set `energy` and `forces`."""
        frame, energy = self.frame, 0.0
        if not plan.backward:
            self.forces.fill(0.0)
            self._sum_of_forces[0] = 0.0
        elif self._gradient_is_clear:
            self._gradient_is_clear = False
        else:
            clear_rows(frame.gradient, self._all_atoms)
        self._run(calls)
        for slot in plan.energy_slots:
            energy += frame.values.item(slot)
        self.energy = self.units.energy * energy
        if not math.isfinite(self.energy + self._sum_of_forces.item()):
            raise RunError(f"{self._where()}, {self._first_not_finite(plan)} is not finite")

    def _first_not_finite(self, plan: Plan) -> str:
        frame, feeding = self.frame, self.dependencies.upstream(self.applied)
        for call in plan.forward:
            for action in (action for action in call.actions if action in feeding):
                for value in action.values:
                    if not math.isfinite(frame.values[action.slot + value.index]):
                        return f"{subject(action)}: the value {value.name}"
        frame.adjoints[:], frame.gradient[frame.rows_in_use] = plan.seeds, 0.0
        for call in plan.backward:
            call.operation.backward(frame)
            if not (np.isfinite(frame.adjoints).all() and np.isfinite(frame.gradient).all()):
                return f"{' or '.join(subject(action) for action in call.actions[:5])}: the force"
        return "the bias"

    def _where(self) -> str:
        return f"replica {self.environment.replica}, step {self.frame.step}"

    def _refuse_missing_derivatives(self) -> None:
        biased = self.dependencies.upstream(self.biases)
        for action in (action for action in self.actions if action in biased):
            for value in self.build.needs[action].values:
                if not value.output.differentiable:
                    why = getattr(value.action, "why_not_differentiable", "no force can be derived from it")
                    raise InputError(f"{subject(action)}: {value.name} cannot be biased: {why}", *action.origin)


def _compact(state: State) -> State:
    """An empty grid takes no memory this way."""
    zeros = {key: a for key, a in state.items() if a.dtype.kind == "f" and not a.any()}
    return state | {key: np.broadcast_to(np.zeros((), a.dtype), a.shape) for key, a in zeros.items()}
