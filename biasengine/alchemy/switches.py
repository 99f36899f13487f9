"""Forces that global parameters switch, and their energies in many states from few evaluations."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import openmm

from biasengine.alchemy.nonbonded_rows import SoftCore, charge_passes
from biasengine.arrays import Floats
from biasengine.hosts.states import box_of, energy_of, fill_positions

Parameters = Mapping[str, float]


@dataclass(frozen=True)
class Switch:
    """How the energy of one force group depends on the state."""

    factors: tuple[str, ...] = ()  # it is proportional to each of these parameters
    others: tuple[str, ...] = ()  # it depends on these in some other way
    vanishes: bool = False  # it is zero when the others are

    def is_on(self, state: Parameters) -> bool:
        return all(state[name] for name in self.factors) and not (
            self.vanishes and not any(state[name] for name in self.others)
        )


class Switchboard:
    """Keeps the forces of a System in one force group for each way of depending on the state."""

    def __init__(self, system: Any) -> None:
        self.system = system
        self.switches = [Switch()]
        for force in system.getForces():
            force.setForceGroup(0)

    @property
    def parameters(self) -> set[str]:
        return {name for switch in self.switches for name in (*switch.factors, *switch.others)}

    def assign(self, force: Any, switch: Switch) -> None:
        if switch not in self.switches:
            self.switches.append(switch)
        force.setForceGroup(self.switches.index(switch))

    def add(self, force: Any, switch: Switch) -> None:
        """Add a custom force to the System, and declare its parameters."""
        for name in (*switch.factors, *switch.others):
            force.addGlobalParameter(name, 0.0)
        self.assign(force, switch)
        self.system.addForce(force)


def groups_on(switches: Sequence[Switch], state: Parameters) -> int:
    """The bit mask of the force groups that are not zero in this state. Most are zero in most states."""
    return sum(1 << group for group, switch in enumerate(switches) if switch.is_on(state))


def groups_to_keep_listed(switches: Sequence[Switch], context: Any) -> int:
    """The groups that must be in every evaluation that may rebuild the neighbour list, even while they are zero.

    On a GPU the list of a soft core is rebuilt only together with the main one, and otherwise goes stale.
    """
    if context.getPlatform().getName() in ("Reference", "CPU"):
        return 0
    return sum(1 << group for group, switch in enumerate(switches) if switch.vanishes)


def integrate_only_what_is_on(context: Any, switches: Sequence[Switch], state: Parameters) -> None:
    groups = groups_on(switches, state) | groups_to_keep_listed(switches, context)
    context.getIntegrator().setIntegrationForceGroups(groups)


def potential_energy(context: Any, groups: int = -1) -> float:
    return energy_of(context.getState(energy=True, groups=groups))


class EnergyRow:
    """The potential energy of a Context's coordinates in each of a list of states, in kJ/mol.

    A group that is proportional to its parameters is evaluated once. All Contexts must be of one System and platform.
    """

    def __init__(
        self, switches: Sequence[Switch], states: Sequence[Parameters], cores: dict[str, SoftCore] | None = None
    ) -> None:
        """Rows for one System may share `cores`, which takes seconds to fill for a protein in water."""
        self._switches, self._states, self._cores = switches, states, {} if cores is None else cores
        self._evaluations: list[tuple[int, Parameters]] = []
        self._soft_cores: list[Callable[[Floats, Floats], Floats]] = []

    def __call__(self, context: Any) -> Floats:
        if not self._evaluations:
            self._plan(context)
        before = {name: context.getParameter(name) for name in self._names}
        present, energies = dict(before), []
        for groups, setting in self._evaluations:
            _set_changed(context, present, setting)
            energies.append(potential_energy(context, groups))
        _set_changed(context, present, before)
        row = np.array(energies) @ self._weights
        if self._soft_cores:
            state = context.getState(positions=True)
            box = box_of(state) if self._periodic else np.zeros((3, 3))
            positions = fill_positions(state, self._positions)
            row += sum(soft_core(positions, box) for soft_core in self._soft_cores)
        return row

    def _plan(self, context: Any) -> None:
        system, states = context.getSystem(), self._states
        self._periodic = system.usesPeriodicBoundaryConditions()
        self._positions = np.zeros((system.getNumParticles(), 3))
        others, weights = dict(enumerate(self._switches)), []
        for force in system.getForces():
            group = force.getForceGroup()
            if not (isinstance(force, openmm.NonbondedForce) and self._switches[group].others):
                continue
            # These come first: only the first evaluation of new positions can rebuild the neighbour lists.
            settings, shares = charge_passes(force, states)
            groups = 1 << group | groups_to_keep_listed(self._switches, context)
            cores = {core: switch.others[0] for core, switch in others.items() if switch.vanishes}
            self._evaluations += [(groups, setting | dict.fromkeys(cores.values(), 0.0)) for setting in settings]
            weights += list(shares)
            cores = {core: name for core, name in cores.items() if name.startswith("soft")}
            self._cores |= {name: SoftCore(force, name) for name in cores.values() if name not in self._cores}
            self._soft_cores = [self._cores[name].row(states) for name in cores.values()]
            others = {key: switch for key, switch in others.items() if key not in (group, *cores)}
            break
        for group, switch in others.items():
            for setting, shares in _distinct_settings(switch, states).items():
                self._evaluations.append((1 << group, dict(setting)))
                weights.append(shares)
        self._weights = np.array(weights)
        self._names = {name for _, setting in self._evaluations for name in setting}


def _distinct_settings(switch: Switch, states: Sequence[Parameters]) -> dict[tuple[tuple[str, float], ...], Floats]:
    """The settings at which a group must be evaluated, each with its weight in every state."""
    weights: dict[tuple[tuple[str, float], ...], Floats] = {}
    for index, state in enumerate(states):
        if switch.is_on(state):
            setting = (*((name, 1.0) for name in switch.factors), *((name, state[name]) for name in switch.others))
            weights.setdefault(setting, np.zeros(len(states)))[index] = prod(state[name] for name in switch.factors)
    return weights


def _set_changed(context: Any, present: dict[str, float], setting: Parameters) -> None:
    for name, value in setting.items():
        if present[name] != value:
            context.setParameter(name, value)
            present[name] = value
