"""One replica whose potential energy is biased.

A Context cannot be given another integrator. So `bind` makes a second one with `scaling_integrator`, and the two trade
places behind the Python object that everybody holds. The first one then only gives energies, and its integrator only
holds the settings, until `release` trades them back.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import openmm

from biasengine.colvars.energy import biased_energies
from biasengine.core.action import subject
from biasengine.core.graph import Graph
from biasengine.errors import InputError, warn
from biasengine.hosts.dynamics import DynamicsHost
from biasengine.hosts.energy_callbacks import QueryCallback, ScalingCallback
from biasengine.hosts.integrators import STEPPER, make_steps
from biasengine.hosts.native.placement import Hosting
from biasengine.hosts.scaling_integrator import copy_settings, scaling_integrator, settings_of
from biasengine.hosts.states import energy_of
from biasengine.hosts.streams import Stream
from biasengine.metad.expanded.ecv_multithermal_multibaric import ECVMultiThermalMultiBaric
from biasengine.metad.expanded.thermal import ThermalExpansion

_BAR = 0.0602214076  # kJ/mol/nm³


class EnergyHost(DynamicsHost):
    callback_kind = ScalingCallback
    callback: ScalingCallback

    def __init__(self, graph: Graph, system: Any, hosting: Hosting) -> None:
        free = sorted(set(range(32)) - _field_groups(system))
        if len(free) < 2:
            raise InputError("a bias on ENERGY needs two force groups that no other force is in")
        self._query_group = hosting.force_group if hosting.force_group in free else free[-1]
        self._step_group = max(set(free) - {self._query_group})
        super().__init__(graph, system, replace(hosting, force_group=self._step_group))
        self._queries = QueryCallback(self.callback, system)
        force = self._queries.make_force()
        force.setForceGroup(self._query_group)
        self._addresses.add(int(force.this))
        system.addForce(force)
        self._stepper: Any = None
        self._settings: tuple[float, ...] = ()

    def bind(self, context: Any, stream: Stream | None = None) -> None:
        self.context, self.integrator = context, context.getIntegrator()
        if not isinstance(self.integrator, openmm.LangevinMiddleIntegrator):
            energy = biased_energies(self.graph)[0]
            kind = type(self.integrator).__name__
            raise InputError(
                f"{subject(energy)} can be biased only under a LangevinMiddleIntegrator, not a {kind}: "
                "the steps must scale the forces",
                *energy.origin,
            )
        self._take_over()
        super().bind(context, stream)
        _compare_conditions(self.graph, context)

    def _take_over(self) -> None:
        context, system = self.context, self.context.getSystem()
        own, self._users_mask = 1 << self._step_group | 1 << self._query_group, _mask_of(self.integrator)
        if clashing := _field_groups(system) & {self._step_group, self._query_group}:
            raise InputError(f"force group {min(clashing)} is in use by the bias on ENERGY: choose another")
        groups = sorted(group for group in _field_groups(system) if self._users_mask >> group & 1)
        stepper = scaling_integrator(groups, self._step_group, self.callback.parameter, system.getNumConstraints() > 0)
        stepper.setRandomNumberSeed(self.integrator.getRandomNumberSeed())
        platform, checkpoint = context.getPlatform(), openmm.Context.createCheckpoint(context)
        properties = {name: platform.getPropertyValue(context, name) for name in platform.getPropertyNames()}
        other = openmm.Context(system, stepper, platform, properties)
        other.loadCheckpoint(checkpoint)
        context.this, other.this = other.this, context.this
        self._stepper, self._settings, self._mask = stepper, (), self._users_mask | own
        self._queries.context, self._queries.probe = context, other
        setattr(context, STEPPER, stepper)
        self._queries.field_groups = _signed(sum(1 << group for group in groups))
        for integrator in (stepper, self.integrator):
            integrator.setIntegrationForceGroups(_signed(self._mask))

    def release(self) -> None:
        if self._stepper is None:
            return
        context, other = self.context, self._queries.probe
        checkpoint = openmm.Context.createCheckpoint(context)
        context.this, other.this = other.this, context.this
        self._stepper = self._queries.probe = None
        delattr(context, STEPPER)
        if _mask_of(self.integrator) == self._mask:
            self.integrator.setIntegrationForceGroups(_signed(self._users_mask))
        del other
        openmm.Context.reinitialize(context)  # the System may have changed since it was made
        if context.getSystem().getNumParticles() == len(self.positions):
            openmm.Context.loadCheckpoint(context, checkpoint)

    def follow_system(self) -> None:
        self.release()
        self._take_over()

    def reset(self) -> None:
        self._settings = ()  # a checkpoint brings those of its own time
        self._follow_integrator()
        super().reset()

    def _follow_integrator(self) -> None:
        if _mask_of(self.integrator) != self._mask:
            self.follow_system()
        if (settings := settings_of(self.integrator)) != self._settings:
            self._settings = settings
            copy_settings(settings, self._stepper)

    def before_query(self) -> None:
        self._follow_integrator()
        self._queries.renew_if_stale(self.potential_energy(), self.read(), self.box)

    def set_state(self, state: Any) -> None:
        """The stepper would refuse the integrator's part of a plain State, so the other Context takes that off."""
        types = state.getDataTypes()
        if types & openmm.State.IntegratorParameters:
            self._queries.probe.setState(state)
            self.set_parameters(dict(state.getParameters()) if types & openmm.State.Parameters else {})
            wanted = {"positions": types & openmm.State.Positions, "velocities": types & openmm.State.Velocities}
            state = self._queries.probe.getState(**{name: bool(bit) for name, bit in wanted.items()})
        super().set_state(state)

    def _can_spare_reading(self, step: int) -> bool:
        return False

    def _make_steps(self, steps: int) -> None:
        self._follow_integrator()
        self._stepper.setIntegrationForceGroups(_signed(1 << self._query_group))  # only a barostat goes by these
        try:
            make_steps(self.context, steps)
        finally:
            self._stepper.setIntegrationForceGroups(_signed(self._mask))

    def set_temperature(self, temperature: float, previous: float | None = None) -> None:
        super().set_temperature(temperature, previous)
        self._follow_integrator()  # an equilibration does not go through `_make_steps`

    def potential_energy(self) -> float:
        with self.explaining_errors():
            state = openmm.Context.getState(self.context, energy=True, groups=self._queries.field_groups)
        return energy_of(state)


def host_for(graph: Graph, system: Any, hosting: Hosting) -> DynamicsHost:
    """An `EnergyHost` if this graph biases the energy, or one that exchange may bring."""
    if hosting.scales_forces or biased_energies(graph):
        return EnergyHost(graph, system, replace(hosting, scales_forces=True))
    return DynamicsHost(graph, system, hosting)


def _field_groups(system: Any) -> set[int]:
    """The force groups with a force that has an energy and is no bias."""
    passive = (openmm.CMMotionRemover, openmm.AndersenThermostat)
    forces = [
        force
        for force in system.getForces()
        if not (force.getName() == "biasengine" or isinstance(force, passive) or hasattr(force, "getDefaultPressure"))
    ]
    reciprocal = {f.getReciprocalSpaceForceGroup() for f in forces if hasattr(f, "getReciprocalSpaceForceGroup")}
    return ({force.getForceGroup() for force in forces} | reciprocal) - {-1}


def _mask_of(integrator: Any) -> int:
    return int(integrator.getIntegrationForceGroups()) & 0xFFFFFFFF


def _signed(mask: int) -> int:
    return mask - (mask >> 31 << 32)


def _compare_conditions(graph: Graph, context: Any) -> None:
    """The states of an ensemble are where their names say only if it knows the run's temperature and pressure."""
    barostats = [force for force in context.getSystem().getForces() if hasattr(force, "getDefaultPressure")]
    names = [force.Pressure() for force in barostats if hasattr(force, "Pressure")]
    for action in (action for action in graph.actions if isinstance(action, ThermalExpansion)):
        if graph.environment.temperature and not math.isclose(action.kt, kt := graph.build.kt(None), rel_tol=1e-3):
            warn(f"{subject(action)} has TEMP={action.temperature:g}, but the run has {kt / graph.build.boltzmann:g}")
        if not isinstance(action, ECVMultiThermalMultiBaric):
            continue
        if not barostats:
            warn(f"{subject(action)}: there is no barostat, so the volume is fixed and no other pressure is sampled")
        for bar in map(context.getParameter, names):
            own = bar * _BAR * graph.units.length**3 / graph.units.energy
            if not math.isclose(action.pressure, own, rel_tol=0.02):
                warn(f"{subject(action)} has PRESSURE={action.pressure:g}, but the barostat's {bar:g} bar is {own:g}")
