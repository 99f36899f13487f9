"""A graph as an `openmm.PythonForce`.

OpenMM calls the force any number of times in a step and does not say why, so by itself it never talks to other
replicas or changes history. The run loop does that between calls of the integrator, or defers it to the first call
of a step, which always has that step's own positions.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import openmm

from biasengine.arrays import Floats
from biasengine.core.graph import Graph
from biasengine.core.kernel_chain import KernelCall, KernelChain, NotFiniteError
from biasengine.core.passes import Routine
from biasengine.core.periodic import keep_following, new_cell, set_cell
from biasengine.core.schedule import PlainSteps
from biasengine.errors import RunError
from biasengine.hosts.host import NEVER
from biasengine.hosts.states import box_of, fill_positions, step_of

_DEVICE_ROUNDING = 1e-5  # nm


class _Place(NamedTuple):
    step: int
    positions: Floats
    box: Floats | None


class Callback:
    """`switch` names a global parameter that is 1 in this graph's context, and 0 in any other of the System."""

    def __init__(self, graph: Graph, periodic: bool, switch: str) -> None:
        self.switch, self.periodic = switch, periodic
        self.atoms = atoms = graph.atoms
        self.stepping = False  # inside the integrator, as opposed to an energy query or a minimiser
        self.probing = False  # the call is only to load the positions into the graph
        self.deferred_step = NEVER  # the next at whose first call the graph is to step
        self.step_graph: Callable[[int], int] = lambda step: NEVER  # does that, and returns the one after
        self.seconds = 0.0  # spent here during steps
        self.impulses = True  # False applies every bias at every step, whatever its stride
        self.failure: BaseException | None = None  # OpenMM keeps only an exception's message
        self.has_barostat = False
        self.last_trial: int | None = None  # the step of the barostat's latest
        self.rounds = False  # the platform hands over positions in single precision
        self.takes_single = False  # and it takes forces in single precision
        self._anchors: Floats | None = None  # recent true positions, where the platform hands over wrapped ones
        self._zeros, self._cell = np.zeros((len(atoms), 3)), new_cell()
        self._box: Floats | None = None
        self._paused_at: _Place | None = None
        self._known: list[tuple[_Place, float, Floats]] = []  # energies and forces of the present step
        self._before_trial: _Place | None = None
        self._first_answer: tuple[float, Floats] | None = None  # of the present step, until there is a second call
        self._plain: PlainSteps | None = None
        self._plain_seconds = 0.0
        self.use_graph(graph)

    def make_force(self, parameters: Mapping[str, float]) -> Any:
        """`parameters` are the global ones, with their defaults, that the bias adds to the Context."""
        force = openmm.PythonForce(self.__call__, {self.switch: 0.0, **parameters})  # a bound method is called faster
        force.setParticles(self.atoms.tolist())
        # Unless it is marked periodic, a force on a subset gets wrong positions on GPUs (openmm#5421).
        force.setUsesPeriodicBoundaryConditions(self.periodic)
        force.setName("biasengine")
        return force

    def __reduce__(self) -> tuple[Any, ...]:
        return Copied, (len(self.atoms), self.switch)

    def use_graph(self, graph: Graph) -> None:
        self.graph = graph
        self.follow_from(self._anchors)
        self.forget()

    def follow_from(self, positions: Floats | None) -> None:
        """From these true positions of `atoms` on, undo the platform's wrapping."""
        self._anchors, self._plain, self._plain_until, given = positions, None, 0, self.graph.given
        self._following = [] if positions is None else [KernelCall(keep_following, given, self._cell, positions)]
        self._given, self._follow = given, Routine(self._following)

    def forget(self) -> None:
        """Call when the graph's history may have changed, or the Context has been made anew."""
        self._known, self.last_trial = [], None
        self.forget_last_call()

    def forget_last_call(self) -> None:
        """Call before steps, unless nothing has touched the Context since the last ones."""
        self.catch_up()
        self._last_step = self._told_step = NEVER  # the second is the last that the graph knows of
        self._box_known_for: int | None = None  # a step
        self._plain_until, self._timed = 0, self.graph.timed

    def catch_up(self) -> None:
        """Tell the graph of the plain steps that have gone past it. Call after steps."""
        if self._plain and (steps := self._last_step - self._told_step):
            self.graph.catch_up(self._last_step)
            self._plain.calls.count_runs(steps, self._plain_seconds)
            self.seconds, self._plain_seconds = self.seconds + self._plain_seconds, 0.0
            self._told_step, self._box_known_for = self._last_step, self._last_step + 1
            self._first_answer, self._known = (self._plain_energy[0], self._plain_forces), []

    def _prepare_plain_steps(self, step: int) -> None:
        """Most steps need only one chain of kernels. After a step of the dynamics, each line of Python is slow."""
        self._told_step, self._plain_until = self._last_step, 0
        if step != self._last_step or not self.impulses or self.graph.build.parameters:
            return
        if plain := self.graph.plain_steps(step, self._box, self.takes_single):
            if not self._plain or plain.chain is not self._plain.chain:
                self._plain_step = KernelChain([*self._following, *plain.chain.calls])
                self._plain_energy, self._plain_forces = plain.energy.data, plain.forces
            self._plain, self._plain_until = plain, min(self.deferred_step, plain.until)

    def before_step(self, step: int, positions: Floats, box: Floats | None) -> None:
        """The graph is about to step at these positions of `atoms`, and may add hills before OpenMM asks for forces."""
        self._known = []
        self._paused_at = _Place(step, positions.copy(), box) if self._keeps_forces_of(step) else None

    def _keeps_forces_of(self, step: int) -> bool:
        """A barostat compares two calls of one step, so there both must see the bias after any new hill."""
        return self.impulses and not (self.has_barostat and self.graph.step_plan(step).changed)

    def after_step(self) -> None:
        if self._paused_at:
            self._known, self._paused_at = [(self._paused_at, self.graph.energy, self.graph.forces.copy())], None

    def __call__(self, state: Any) -> tuple[float, Floats]:
        try:
            if not self.stepping:
                return self._in_query(state)
            step = step_of(state)
            began = perf_counter() if self._timed else 0.0
            if step == self._last_step + 1 < self._plain_until:  # as at most calls
                fill_positions(state, self._given)
                try:
                    self._plain_step()
                except NotFiniteError:
                    pass  # the long way names the cause
                else:
                    self._last_step = step
                    if began:
                        self._plain_seconds += perf_counter() - began
                    return self._plain_energy[0], self._plain_forces
            self.catch_up()
            result = self._in_step(state, step)
            self._prepare_plain_steps(step)
            if began:
                self.seconds += perf_counter() - began
            return result
        except BaseException as error:
            self.failure = error
            raise

    def _in_query(self, state: Any) -> tuple[float, Floats]:
        if not state.getParameters()[self.switch]:
            return 0.0, self._zeros
        step, graph = step_of(state), self.graph
        self.forget_last_call()
        self._read(state, step)
        graph.load(step, graph.given, self._box)
        if self.probing:
            self.before_step(step, graph.given, self._box)
            return 0.0, self._zeros
        return graph.evaluate("force"), graph.forces

    def _in_step(self, state: Any, step: int) -> tuple[float, Floats]:
        graph = self.graph
        acts = graph.always_acts or not self.impulses or graph.acts_at(step)
        if not (acts or step == self.deferred_step or self.has_barostat or self._anchors is not None):
            return 0.0, self._zeros
        if step == self._last_step and self.has_barostat and self.impulses:
            return self._for_barostat(state, step, acts)
        self._read(state, step)
        if step == self.deferred_step:
            answer = self._after_deferred_step(step)
        elif self._known or not (acts and self.impulses):
            answer = self._between_plain_steps(step, acts)
        else:
            answer = graph.act(step, self._box, self.takes_single)
        self._last_step, self._first_answer = step, answer
        return answer

    def _after_deferred_step(self, step: int) -> tuple[float, Floats]:
        graph, self._known = self.graph, []
        graph.load_given(step, self._box)
        self.deferred_step = self.step_graph(step)
        return (graph.energy, graph.forces) if self._keeps_forces_of(step) else graph.act(step, self._box)

    def _between_plain_steps(self, step: int, acts: bool) -> tuple[float, Floats]:
        graph, known, self._known = self.graph, self._known, []
        if not acts:
            return 0.0, self._zeros
        here = _Place(step, graph.given, self._box)
        for place, energy, forces in known:
            if _same(place, here, _DEVICE_ROUNDING * (self.rounds and not self.has_barostat)):
                return energy, forces
        if self.impulses:
            return graph.act(step, self._box, self.takes_single)
        graph.load(*here)
        energy = graph.evaluate("force")
        graph.observe()
        return energy, graph.forces

    def _for_barostat(self, state: Any, step: int, acts: bool) -> tuple[float, Floats]:
        """A barostat's step has three calls: before its trial, at the trial, and at whichever of the two it keeps."""
        graph, unseen = self.graph, 0.0
        if self._first_answer:
            (energy, forces), self._first_answer = self._first_answer, None
            self._before_trial = _Place(step, graph.given.copy(), self._box)
            self._known = [(self._before_trial, energy, forces.copy())]
        self._read(state, step)
        place = _Place(step, graph.given.copy(), self._box)
        before, self._before_trial = self._before_trial, place
        if before and not _same_box(before, place):
            self._before_trial, self.last_trial = None, step
            unseen = self._change_of_idle_biases(before, place)
        if not acts:
            return unseen, self._zeros
        for known, energy, forces in self._known:
            if _same(known, place):
                return energy + unseen, forces
        energy, forces = graph.act(step, self._box)
        self._known.append((place, energy, forces.copy()))
        return energy + unseen, forces

    def _change_of_idle_biases(self, before: _Place, trial: _Place) -> float:
        """At a trial, the energy must change as that of all biases does, due or not."""
        if self.graph.all_act_at(trial.step):
            return 0.0
        self.graph.load(*before)
        earlier = self.graph.evaluate("idle")
        self.graph.load_given(trial.step, trial.box)
        return self.graph.evaluate("idle") - earlier

    def _read(self, state: Any, step: int) -> None:
        """Into the graph's `given` positions, and a `_box` that is never written again."""
        graph = self.graph
        if graph.build.parameters:
            graph.frame.parameters = dict(state.getParameters())
        fill_positions(state, graph.given)
        if not self.periodic:
            return
        # OpenMM is slow to give the box. A step begins with the box that the last one took its forces in.
        if step != self._box_known_for:
            self._box = box_of(state)
            set_cell(self._cell, self._box)
        self._box_known_for = step + 1 if self.stepping and self.impulses else None
        self._follow()


def _same(one: _Place, other: _Place, tolerance: float = 0.0) -> bool:
    if one.step != other.step or not _same_box(one, other):
        return False
    if one.positions.tobytes() == other.positions.tobytes():
        return True
    return bool(tolerance and np.abs(one.positions - other.positions).max() < tolerance)


def _same_box(one: _Place, other: _Place) -> bool:
    return one.box is None or other.box is None or one.box.tobytes() == other.box.tobytes()


class Copied:
    """What a copy of the System holds in place of the bias, whose history cannot be copied with it."""

    def __init__(self, n_atoms: int, switch: str) -> None:
        self.zeros, self.switch = np.zeros((n_atoms, 3)), switch

    def __call__(self, state: Any) -> tuple[float, Floats]:
        if state.getParameters()[self.switch]:
            raise RunError("a copy of a System does not carry its bias: call biasengine.attach on the new Simulation")
        return 0.0, self.zeros
