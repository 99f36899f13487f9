"""One replica that OpenMM moves."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from time import perf_counter
from typing import Any, ClassVar

import numpy as np
import openmm
from openmm import unit

from biasengine.arrays import Floats
from biasengine.core.graph import Graph
from biasengine.errors import RunError, warn
from biasengine.hosts.callback import Callback
from biasengine.hosts.idle_steps import IdleSteps
from biasengine.hosts.integrators import has_variable_steps, make_steps
from biasengine.hosts.native.placement import Hosting, place, placed_again
from biasengine.hosts.parameters import SWITCH_PREFIX
from biasengine.hosts.states import box_of, energy_of, fill_positions
from biasengine.hosts.streams import Stream
from biasengine.user_code.inner_context import global_parameters

_PS = unit.picosecond


class DynamicsHost:
    """Making it adds the bias to the System; `bind` then gives it the Context."""

    callback_kind: ClassVar[type[Callback]] = Callback

    def __init__(self, graph: Graph, system: Any, hosting: Hosting) -> None:
        self.replica = graph.environment.replica  # it stays, while exchange may bring another replica's graph
        self.periodic = bool(system.usesPeriodicBoundaryConditions())
        declared = [global_parameters(force) for force in system.getForces()]
        switches = (f"{SWITCH_PREFIX}{number}" for number in count(len(declared)))
        self.switch = next(name for name in switches if not any(name in names for names in declared))
        self.own_parameters = _share_parameters(graph, declared)  # of users' forces, which the plain System lacks
        self.follows_clock = False  # take the time from the Context, and not from the step count alone
        self.stream: Stream | None = None
        self.seconds = 0.0  # in the integrator, the bias included
        self.positions = np.zeros((system.getNumParticles(), 3))  # as of the last `read`
        self.box: Floats | None = hosting.box if self.periodic else None
        self._first_box = self.box
        self.placements = place(graph, system, self.box, hosting, self.switch)
        self.natives = [placement.native for placement in self.placements if placement.native]
        graph.hand_over(placement.bias for placement in self.placements if placement.native)
        if not hosting.exchanged:
            graph.use_atoms(graph.bias_atoms)
        if not len(graph.atoms):  # to a PythonForce, no particles means all
            graph.use_atoms(np.zeros(1, dtype=np.int64))
        self.callback = self.callback_kind(graph, self.periodic, self.switch)
        self.on_device = self.callback.rounds = hosting.on_device
        self.exchanged = hosting.exchanged
        self.has_callback = bool(graph.applied or hosting.exchanged)
        self._own_group: int | None = None  # the callback's force group, if no other force is in it
        forces = [native.force for native in self.natives]
        forces += [self.callback.make_force(self.own_parameters)] if self.has_callback else []
        self.has_force = bool(forces)
        self._addresses = {int(force.this) for force in forces}
        for force in forces:
            group = hosting.force_group
            if group is None:
                apart = self.on_device and isinstance(force, openmm.PythonForce)
                group = max(set(range(31)) - _groups(system.getForces()), default=0) if apart else 0
            force.setForceGroup(group)
            system.addForce(force)

    @property
    def graph(self) -> Graph:
        return self.callback.graph

    def bind(self, context: Any, stream: Stream | None = None) -> None:
        self.context, self.integrator, self.stream = context, context.getIntegrator(), stream
        self.drive: Callable[[int], None] = self.integrate  # an attached Simulation goes through its reporters
        # These evaluate forces at the end of a step and keep them for the next, so an impulse has no fixed step.
        self._keeps_forces = isinstance(self.integrator, openmm.CustomIntegrator | openmm.CompoundIntegrator)
        self.callback.impulses = not (self._keeps_forces or has_variable_steps(self.integrator))
        if not self.callback.impulses and any(bias.stride > 1 for bias in self.graph.applied):
            kind = "a custom" if self._keeps_forces else "a variable-step"
            warn(f"with {kind} integrator, biases with a STRIDE are applied at every step, at their plain strength")
        self.callback.takes_single = _precision(context) in ("single", "mixed")
        self._idle_steps = IdleSteps(self.callback, context)
        self.reset()

    def reset(self) -> None:
        """Call after positions or parameters were replaced from outside."""
        self.callback.forget()
        for name in self.context.getParameters():
            if name.startswith(SWITCH_PREFIX):
                self.context.setParameter(name, float(name == self.switch))
        for native in self.natives:
            native.update(self.context, parameters_too=True)
        self.notice_forces(self.context.getSystem().getForces())
        if self.periodic and self.on_device:
            self.callback.follow_from(self.read()[self.callback.atoms].astype(np.float32))

    def notice_forces(self, forces: list[Any]) -> None:
        """Call with the System's forces whenever they may have changed."""
        barostats = [force.getFrequency() for force in forces if hasattr(force, "getDefaultPressure")]
        self.callback.has_barostat, self._idle_steps.barostats = bool(barostats), list(filter(None, barostats))
        self._own_group = None
        for k in self.own_forces(forces) if self.on_device and self.callback.impulses else ():
            group = forces[k].getForceGroup()
            if isinstance(forces[k], openmm.PythonForce) and group not in _groups([*forces[:k], *forces[k + 1 :]]):
                self._own_group = group

    def use_graph(self, graph: Graph) -> None:
        self.callback.use_graph(graph)

    def replace_graph(self, graph: Graph) -> None:
        """Go on with a graph that was built anew from the same input, as for another temperature."""
        self.placements = placed_again(self.placements, graph, self.context.getSystem(), self._first_box)
        graph.hand_over(placement.bias for placement in self.placements if placement.native)
        graph.use_atoms(self.callback.atoms)
        graph.timed = self.graph.timed
        self.use_graph(graph)
        self.reset()

    def make_periodic(self) -> None:
        """For a bias in the callback. The Context must be reinitialised afterwards."""
        self.periodic = self.callback.periodic = True
        forces = self.context.getSystem().getForces()
        for index in self.own_forces(forces):
            forces[index].setUsesPeriodicBoundaryConditions(True)

    def own_forces(self, forces: list[Any]) -> list[int]:
        """Which of the System's forces are the bias's. One that was removed is freed, and its address used again."""
        at_our_addresses = (k for k, force in enumerate(forces) if int(force.this) in self._addresses)
        return [k for k in at_our_addresses if self.switch in global_parameters(forces[k], nested=False)]

    def has_lost_force(self, forces: list[Any]) -> bool:
        return len(self.own_forces(forces)) < len(self._addresses)

    def set_clock(self, state: Any) -> None:
        """Take the time of a State or Context. It is a running sum, whose rounding errors are left out."""
        time, nominal = state.getTime().value_in_unit(_PS), state.getStepCount() * self.graph.environment.timestep
        digits = max(4, 8 - math.ceil(math.log10(max(abs(time), 1.0)))) if math.isfinite(time) else 0
        self.graph.time_offset = 0.0 if math.isclose(time, nominal, rel_tol=1e-7) else round(time - nominal, digits)

    def read(self) -> Floats:
        """The present positions, never wrapped into the box. Also sets `positions` and `box`."""
        state = openmm.Context.getState(self.context, positions=True)
        self.box = box_of(state) if self.periodic else None
        if self.follows_clock:
            self.set_clock(state)
        return fill_positions(state, self.positions)

    def load(self, step: int) -> None:
        self.graph.load(step, self.read(), self.box)
        if self.graph.build.parameters:
            self.graph.frame.parameters = dict(self.context.getParameters())
        if self.graph.build.needs_potential_energy:
            self.graph.frame.potential_energy = self.potential_energy() / self.graph.units.energy

    def before_step(self, step: int) -> None:
        self.load(step)
        self.callback.before_step(step, self.positions.take(self.callback.atoms, axis=0), self.box)

    def can_defer(self, step: int) -> bool:
        # A native force cannot be changed while OpenMM is computing forces.
        return self._can_spare_reading(step) and not any(
            each.bias in self.graph.step_plan(step).changed for each in self.placements if each.native
        )

    def defer(self, step: int, step_graph: Callable[[int], int]) -> None:
        self.callback.deferred_step, self.callback.step_graph = step, step_graph

    def load_bias_atoms(self, step: int) -> bool:
        if self._own_group is None or not self._can_spare_reading(step):
            return False
        self.callback.probing = True
        try:
            with self.explaining_errors():
                openmm.Context.getState(self.context, energy=True, groups={self._own_group})
        finally:
            self.callback.probing = False
        return True

    def _can_spare_reading(self, step: int) -> bool:
        """Whether what the callback reads is enough for the graph's step."""
        usable = self.on_device and self.has_callback and self.callback.impulses
        return usable and not (self.graph.build.needs_potential_energy or self.graph.step_plan(step).needs_other_atoms)

    def after_step(self) -> None:
        self.callback.after_step()
        for native in self.natives:
            if native.update(self.context):
                self.callback.last_trial = None  # the barostat counts anew
        if self._keeps_forces and self.has_force:
            self.context.setParameter(self.switch, 1.0)  # makes the integrator drop the forces it has kept

    def advance_to(self, step: int) -> None:
        began = perf_counter()
        try:
            self.drive(step - self.context.getStepCount())
            self.require_steps_until(step)
        finally:
            self.seconds += perf_counter() - began

    def require_steps_until(self, step: int) -> None:
        if self.callback.deferred_step < step:
            raise RunError(f"replica {self.replica}: the integrator made steps without the bias's force")

    def integrate(self, steps: int, untouched: bool = False) -> None:
        """Steps between two pauses of the run loop. `untouched`: nothing has used the Context since the last ones."""
        if self.stream:
            self.stream.resume()
        if not untouched:
            self.callback.forget_last_call()
        self.callback.stepping = True
        try:
            self._make_steps(steps)
        except BaseException:
            self.callback.forget()
            with self.explaining_errors():
                raise
        finally:
            self.callback.stepping = False
            self.callback.catch_up()

    def _make_steps(self, steps: int) -> None:
        if self._own_group is None or self.graph.always_acts:
            make_steps(self.context, steps)
        else:
            self._idle_steps.integrate(steps, self._own_group)

    def follow_system(self) -> None:
        """Call before the Context is made again from its System."""

    def before_query(self) -> None:
        """Call before the user asks the Context for energies or forces."""

    def set_state(self, state: Any) -> None:
        openmm.Context.setState(self.context, state)

    def release(self) -> None:
        """Call before the bias's forces are taken out of the System."""

    def potential_energy(self) -> float:
        """In kJ/mol, without the bias."""
        with self.unbiased(), self.explaining_errors():
            groups = self.integrator.getIntegrationForceGroups()
            state = openmm.Context.getState(self.context, energy=True, groups=groups)
            return energy_of(state)

    @contextmanager
    def unbiased(self) -> Iterator[None]:
        """Inside, the Context is this replica's plain system."""
        if self.stream:
            self.stream.resume()
        if self.has_force:
            self.context.setParameter(self.switch, 0.0)
        try:
            yield
        finally:
            if self.has_force:
                self.context.setParameter(self.switch, 1.0)

    @property
    def volume(self) -> float:
        """As of the last `read`; NaN without a box."""
        return math.nan if self.box is None else float(np.prod(np.diag(self.box)))

    def set_parameters(self, parameters: Mapping[str, float]) -> None:
        for name, value in parameters.items():
            self.context.setParameter(name, value)

    def set_temperature(self, temperature: float, previous: float | None = None) -> None:
        """Tell the integrator, the barostat and any thermostat force. Velocities are scaled from `previous`."""
        if hasattr(self.integrator, "setTemperature"):
            self.integrator.setTemperature(temperature)
        for force in self.context.getSystem().getForces():
            if hasattr(force, "getDefaultTemperature"):
                self.context.setParameter(force.Temperature(), temperature)
        if previous:
            velocities = self.context.getState(velocities=True).getVelocities(asNumpy=True)
            self.context.setVelocities(velocities * math.sqrt(temperature / previous))

    @contextmanager
    def explaining_errors(self, keep_others: bool = False) -> Iterator[None]:
        """Raise what the bias raised in place of OpenMM's copy of its message. Other errors get a place."""
        try:
            yield
        except openmm.OpenMMException as error:
            failure, self.callback.failure = self.callback.failure, None
            if failure is not None:
                raise failure from failure.__cause__
            if keep_others:
                raise
            raise RunError(f"replica {self.replica}, step {self.context.getStepCount()}: {error}") from None


def _precision(context: Any) -> str:
    platform = context.getPlatform()
    return platform.getPropertyValue(context, "Precision") if "Precision" in platform.getPropertyNames() else "double"


def _groups(forces: list[Any]) -> set[int]:
    reciprocal = (force for force in forces if hasattr(force, "getReciprocalSpaceForceGroup"))
    return {force.getForceGroup() for force in forces} | {force.getReciprocalSpaceForceGroup() for force in reciprocal}


def _share_parameters(graph: Graph, declared: list[dict[str, float]]) -> dict[str, float]:
    """The global parameters that the bias must add to the Context, given those of each force that is there already.

    Where only variables use a name, and with different defaults, each keeps its own value.
    """
    own = {}
    for name, defaults in graph.build.parameters.items():
        others = [names for names in declared if name in names]
        plain = [names[name] for names in others if not any(key.startswith(SWITCH_PREFIX) for key in names)]
        if plain and defaults != set(plain):
            warn(f"a variable's parameter {name} takes the simulation's value ({plain[0]:g} at first), not its default")
        defaults.update(names[name] for names in others)
        if len(defaults) == 1 and not plain:
            (own[name],) = defaults
    return own
