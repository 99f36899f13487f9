"""Forces that global parameters switch, and their energies in many states from few evaluations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from openmm import unit

from biasengine.arrays import Floats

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
    """The bit mask of the force groups that a step in this state needs. Most are zero in most states."""
    return sum(1 << group for group, switch in enumerate(switches) if switch.is_on(state))


class EnergyRow:
    """The potential energy of a Context's coordinates in each of a list of states, in kJ/mol."""

    def __init__(self, switches: Sequence[Switch], states: Sequence[Parameters]) -> None:
        weights: dict[tuple[int, tuple[tuple[str, float], ...]], Floats] = {}
        for group, switch in enumerate(switches):
            for index, state in enumerate(states):
                if switch.is_on(state):
                    setting = (*((n, 1.0) for n in switch.factors), *((n, state[n]) for n in switch.others))
                    row = weights.setdefault((1 << group, setting), np.zeros(len(states)))
                    row[index] = prod(state[name] for name in switch.factors)
        self._evaluations = list(weights)
        self._weights = np.array(list(weights.values()))
        self._names = {name for _, setting in weights for name, _ in setting}

    def __call__(self, context: Any) -> Floats:
        before = {name: context.getParameter(name) for name in self._names}
        energies = []
        for groups, setting in self._evaluations:
            for name, value in setting:
                context.setParameter(name, value)
            energy = context.getState(energy=True, groups=groups).getPotentialEnergy()
            energies.append(energy.value_in_unit(unit.kilojoule_per_mole))
        for name, value in before.items():
            context.setParameter(name, value)
        return np.array(energies) @ self._weights
