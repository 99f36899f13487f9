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
from biasengine.core.periodic import follow, new_cell, set_cell
from biasengine.errors import RunError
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
        self.deferred: Callable[[], None] | None = None  # the graph's step, for the next call inside the integrator
        self.seconds = 0.0  # spent here during steps
        self.impulses = True  # False applies every bias at every step, whatever its stride
        self.failure: BaseException | None = None  # OpenMM keeps only an exception's message
        self.has_barostat = False
        self.last_trial: int | None = None  # the step of the barostat's latest
        self.rounds = False  # the platform hands over positions in single precision
        self.anchors: Floats | None = None  # recent true positions, where the platform hands over wrapped ones
        self._positions, self._zeros, self._cell = np.zeros((len(atoms), 3)), np.zeros((len(atoms), 3)), new_cell()
        self._box: Floats | None = None
        self.box_known_for: int | None = None  # a step; it holds within one call of the integrator
        self._paused_at: _Place | None = None
        self._known: list[tuple[_Place, float, Floats]] = []  # energies and forces of the present step
        self._before_trial: _Place | None = None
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
        self.forget()

    def forget(self) -> None:
        """Call when the graph's history may have changed, or the Context has been made anew."""
        self._known, self._before_trial, self.last_trial = [], None, None

    def before_step(self, step: int, positions: Floats, box: Floats | None) -> None:
        """The graph is about to step at these positions of `atoms`, and may add hills before OpenMM asks for forces."""
        self._known = []
        # A barostat compares two calls of one step, so there both must see the bias after any new hill.
        keeps = self.impulses and not (self.has_barostat and self.graph.step_plan(step).changed)
        self._paused_at = _Place(step, positions.copy(), box) if keeps else None

    def after_step(self) -> None:
        if self._paused_at:
            self._known, self._paused_at = [(self._paused_at, self.graph.energy, self.graph.forces.copy())], None

    def __call__(self, state: Any) -> tuple[float, Floats]:
        try:
            if not self.stepping:
                return self._in_query(state)
            if not self.graph.timed:
                return self._in_step(state)
            began = perf_counter()
            result = self._in_step(state)
            self.seconds += perf_counter() - began
            return result
        except BaseException as error:
            self.failure = error
            raise

    def _in_query(self, state: Any) -> tuple[float, Floats]:
        if not state.getParameters()[self.switch]:
            return 0.0, self._zeros
        step = step_of(state)
        place = _Place(step, *self._read(state, step))
        self.graph.load(*place)
        if self.probing:
            self.before_step(*place)
            return 0.0, self._zeros
        return self.graph.evaluate("force"), self.graph.forces

    def _in_step(self, state: Any) -> tuple[float, Floats]:
        graph, step = self.graph, step_of(state)
        acts = graph.always_acts or not self.impulses or graph.acts_at(step)
        if not (acts or self.deferred or self.has_barostat or self.anchors is not None):
            return 0.0, self._zeros
        positions, box = self._read(state, step)
        if self.deferred:
            step_graph, self.deferred = self.deferred, None
            graph.load(step, positions, box)
            self.before_step(step, positions, box)
            step_graph()
            self.after_step()
        if self.has_barostat and self.impulses:
            return self._with_barostat(_Place(step, positions, box), acts)
        if not acts:
            return 0.0, self._zeros
        if self._known:
            known, energy, forces = self._known.pop()
            if _same(known, _Place(step, positions, box), _DEVICE_ROUNDING * self.rounds):
                return energy, forces
        graph.load(step, positions, box)
        energy = graph.evaluate("impulse" if self.impulses else "force")
        if graph.observers:
            graph.observe()
        return energy, graph.forces

    def _with_barostat(self, place: _Place, acts: bool) -> tuple[float, Floats]:
        """A barostat's step has three calls: before its trial, at the trial, and at whichever of the two it keeps."""
        graph, unseen = self.graph, 0.0
        if self._known and self._known[-1][0].step == place.step:
            self._known = [(known, energy, forces.copy()) for known, energy, forces in self._known]
        else:
            self._known = []
        before, self._before_trial = self._before_trial, place
        if before and before.step == place.step and not _same_box(before, place):
            self._before_trial, self.last_trial = None, place.step
            unseen = self._change_of_idle_biases(before, place)
        if not acts:
            return unseen, self._zeros
        for known, energy, forces in self._known:
            if _same(known, place):
                return energy + unseen, forces
        graph.load(*place)
        energy = graph.evaluate("impulse")
        graph.observe()
        self._known.append((place, energy, graph.forces))
        return energy + unseen, graph.forces

    def _change_of_idle_biases(self, before: _Place, trial: _Place) -> float:
        """At a trial, the energy must change as that of all biases does, due or not."""
        if self.graph.all_act_at(trial.step):
            return 0.0
        self.graph.load(*before)
        earlier = self.graph.evaluate("idle")
        self.graph.load(*trial)
        return self.graph.evaluate("idle") - earlier

    def _read(self, state: Any, step: int) -> tuple[Floats, Floats | None]:
        """In a periodic system, the arrays are never written again."""
        if self.graph.build.parameters:
            self.graph.frame.parameters = dict(state.getParameters())
        if not self.periodic:
            return fill_positions(state, self._positions), None
        positions = fill_positions(state, np.empty(self._positions.shape))
        # OpenMM is slow to give the box. A step begins with the box that the last one took its forces in.
        if step != self.box_known_for:
            self._box = box_of(state)
            set_cell(self._cell, self._box)
        self.box_known_for = step + 1 if self.stepping and self.impulses else None
        if self.anchors is not None:
            follow(positions, self._cell, self.anchors)
            self.anchors = positions
        return positions, self._box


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
