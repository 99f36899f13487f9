"""One replica's graph: values go forward, one adjoint per value comes back."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cached_property
from time import perf_counter

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.core.action import Action, Bias, Collective, kind_of, subject
from biasengine.core.build_context import BuildContext, Environment
from biasengine.core.building import prepare_all
from biasengine.core.definitions import Definitions
from biasengine.core.frame import Frame
from biasengine.core.frame_kernels import clear_rows, put_positions
from biasengine.core.history import State, prefixed, under
from biasengine.core.kernel_chain import NotFiniteError
from biasengine.core.passes import Pass
from biasengine.core.periodic import copy_rows, set_cell
from biasengine.core.planning import Dependencies, Plan
from biasengine.core.schedule import Exchanged, Mode, PlainSteps, Schedule, StepPlan
from biasengine.core.values import Value
from biasengine.errors import InputError, RunError, located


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

        self._read_atoms = self.dependencies.atoms_of(self.actions)
        self.frame = Frame(build.n_rows, len(self.values), self.dependencies.rows_of(self.actions))
        for slot, value in enumerate(self.values):
            self.frame.values[slot] = value.output.constant or 0.0
        self.timed = True  # False if nobody reads `seconds`
        self._seconds: dict[str, float] = defaultdict(float)  # spent outside the passes

        self._length_scale = 1.0 / self.units.length
        self._has_box = self._has_all_atoms = self._gradient_is_clear = False
        self.observers = [action for action in self.actions if action.observe_every]
        self._observed_step: int | None = None
        self.applied = list(self.biases)
        self.use_atoms(self._read_atoms)

    @property
    def bias_atoms(self) -> Ints:
        """Those that are needed between the pauses of the run, as opposed to only for output."""
        return self.dependencies.atoms_of([*self.biases, *self.observers])

    def use_atoms(self, atoms: Ints) -> None:
        """Exchange positions and forces for these sorted atoms, which must include `bias_atoms`."""
        self.atoms, self._all_atoms = atoms, np.union1d(atoms, self._read_atoms)
        self._exchanged = exchanged = Exchanged.of(atoms)
        self.given, self.forces = exchanged.positions, exchanged.forces  # in nm, for `act`; and in kJ/mol/nm
        self._plan_anew()

    def hand_over(self, biases: Iterable[Bias]) -> None:
        """Leave the forces of these biases to somebody else. They are still evaluated where they are needed."""
        others = set(biases)
        self.applied = [bias for bias in self.biases if bias not in others]
        self._plan_anew()

    def _plan_anew(self) -> None:
        self._schedule = schedule = Schedule(self.dependencies, self.frame, self._exchanged, self.applied)
        self._all_values: Pass | None = None
        self._given_box: Floats | None = None
        self.force_strides, self.always_acts = schedule.force_strides, 1 in schedule.force_strides
        self.pauses = schedule.pauses  # at their multiples the run must call `step`; between them `act` is enough

    @property
    def energy(self) -> float:
        """Of the biases in the last evaluation, in kJ/mol and never scaled by a stride."""
        return self._exchanged.energy.item()

    @property
    def seconds(self) -> dict[str, float]:
        """Spent on each kind of action."""
        total = defaultdict(float, self._seconds)
        for calls in self._schedule.passes:
            for name, seconds in calls.seconds().items():
                total[name] += seconds
        return total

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
        self._go_to(step)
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

    def load_given(self, step: int, box: Floats | None) -> None:
        """As `load` of `given`, only faster. `box` must never change."""
        if not self._has_all_atoms:
            self._go_to(step)
            self._use_box(box)
            self._has_box = self._gradient_is_clear = True
            try:
                return self._schedule.load()
            except NotFiniteError:
                pass  # `load` says so
        return self.load(step, self.given, box)

    def _go_to(self, step: int) -> None:
        frame, time_unit = self.frame, self.units.time
        frame.step, frame.time = step, self.time_offset / time_unit + step * (self.environment.timestep / time_unit)

    def _use_box(self, box: Floats | None) -> None:
        if box is not self._given_box:
            self._given_box, scale = box, self._length_scale
            self._schedule.box[:] = 0.0 if box is None else box if scale == 1.0 else box * scale

    def evaluate(self, mode: Mode) -> float:
        """Compute `energy` and `forces` for the loaded positions. Nothing that lasts is changed."""
        self._complete(*self._schedule.evaluations[mode].at(self.frame.step))
        return self.energy

    def act(self, step: int, box: Floats | None, single: bool = False) -> tuple[float, Floats]:
        """Load `given`, evaluate as an impulse and observe, faster than three calls would. `box` must never change.

        Returns the energy and the forces, which are in single precision if that is asked for.
        """
        if self._has_all_atoms or step == self._observed_step:
            return self._act_in_three_calls(step, box)
        self._go_to(step)
        self._use_box(box)
        forces, calls = self._schedule.impulses[single].at(step)
        self._has_box, self._gradient_is_clear = True, False
        try:
            self._run(calls)
        except NotFiniteError:
            return self._act_in_three_calls(step, box)  # which name the cause
        self._observed_step = step
        return self._exchanged.energy.item(), forces

    def plain_steps(self, after: int, box: Floats | None, single: bool) -> PlainSteps | None:
        """A shortcut for `act` at the next steps, in this box. Call `catch_up` before the graph is used again."""
        if self._has_all_atoms or not self.always_acts:
            return None
        self._use_box(box)
        return self._schedule.plain_steps(after, single, self.timed)

    def catch_up(self, step: int) -> None:
        """This step was the last to take the shortcut."""
        self._go_to(step)
        self._observed_step, self._has_box, self._gradient_is_clear = step, True, False

    def _act_in_three_calls(self, step: int, box: Floats | None) -> tuple[float, Floats]:
        self.load_given(step, box)
        energy = self.evaluate("impulse")
        self.observe()
        return energy, self.forces

    def forces_of(self, bias: Bias) -> Floats:
        """The plain force of one bias at the loaded positions, wherever it runs."""
        self._complete(*self._schedule.evaluation_of(bias))
        return self.forces

    def evaluate_all(self) -> Floats:
        """Every value at the loaded positions, with the other replicas as last shared."""
        self._all_values = self._all_values or self._schedule.values_of(self.actions)
        self._run(self._all_values)
        return self.frame.values

    def observe(self) -> None:
        """After an impulse evaluation that is part of the dynamics. Only the first call of a step counts."""
        if self.observers and self._observed_step != self.frame.step:
            self._observed_step = self.frame.step
            self._run(self._schedule.observations.at(self.frame.step))

    def step_plan(self, step: int, everything: bool = False) -> StepPlan:
        return self._schedule.steps[everything].at(step)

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

    def _update(self, action: Action, advances: bool, records: bool) -> Collective:
        if advances:
            yield from action.advance(self.frame) or ()
        if records:
            action.record(self.frame)

    def _timed(self, action: Action, work: Collective) -> Collective:
        """Run `work`, with the time spent waiting for other replicas left out."""
        received = None
        while True:
            began = perf_counter()
            try:
                message = work.send(received)  # type: ignore[arg-type]
            except StopIteration:
                return
            except RunError as error:
                raise RunError(f"{self._where()}, {subject(action)}: {error}") from None
            finally:
                if self.timed:
                    self._seconds[kind_of(action)] += perf_counter() - began
            received = yield message

    def _run(self, calls: Pass) -> None:
        try:
            calls.run(self.timed)
        except RunError as error:
            raise RunError(f"{self._where()}, {error}") from None

    def _complete(self, plan: Plan, calls: Pass) -> None:
        """Run the calls that a plan ends with, its backward ones among them, and set `energy` and `forces`."""
        if not plan.backward:
            self.forces.fill(0.0)
        elif self._gradient_is_clear:
            self._gradient_is_clear = False
        else:
            clear_rows(self.frame.gradient, self._all_atoms)
        try:
            self._run(calls)
        except NotFiniteError:
            raise RunError(f"{self._where()}, {self._first_not_finite(plan)} is not finite") from None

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
