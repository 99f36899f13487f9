"""The two PythonForces of a bias on the potential energy: one for the steps, and one for all else that asks."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import openmm

from biasengine.arrays import Floats
from biasengine.colvars.energy import biased_energies
from biasengine.core.graph import Graph
from biasengine.core.periodic import set_cell
from biasengine.core.schedule import Mode
from biasengine.errors import RunError
from biasengine.hosts.callback import Callback, Copied
from biasengine.hosts.parameters import PREFIX, SWITCH_PREFIX
from biasengine.hosts.states import box_of, energy_of, fill_positions, step_of


class ScalingCallback(Callback):
    """Inside the integrator, its "energy" is dV/dU. Outside, it is nothing."""

    probe_is_stale = False

    @property
    def parameter(self) -> str:
        """The global parameter in which the integrator leaves the potential energy."""
        return f"{PREFIX}potential_{self.switch.removeprefix(SWITCH_PREFIX)}"

    def make_force(self, parameters: Mapping[str, float]) -> Any:
        return super().make_force({**parameters, self.parameter: 0.0})

    def use_graph(self, graph: Graph) -> None:
        self._slots = [energy.slot for energy in biased_energies(graph)]
        super().use_graph(graph)

    def forget(self) -> None:
        super().forget()
        self.probed: list[tuple[int, float]] = []  # the steps and energies that the second Context has given lately

    def evaluate(self, mode: Mode, potential: float) -> tuple[float, float]:
        """V and dV/dU at the loaded positions, for the potential energy U in kJ/mol."""
        graph, frame = self.graph, self.graph.frame
        if not math.isfinite(potential):
            raise RunError(f"{self._where()}: the energy is not finite; the simulation has blown up")
        frame.potential_energy = potential / graph.units.energy
        for slot in self._slots:
            frame.adjoints[slot] = 0.0  # no backward pass clears it if no bias is due
        energy = graph.evaluate(mode)
        slope = sum([frame.adjoints.item(slot) for slot in self._slots])
        if not math.isfinite(slope):
            raise RunError(f"{self._where()}: the derivative of the bias by ENERGY is not finite")
        return energy, slope

    def _where(self) -> str:
        return f"replica {self.graph.environment.replica}, step {self.graph.frame.step}"

    def _in_query(self, state: Any) -> tuple[float, Floats]:
        return 0.0, self._zeros

    def _in_step(self, state: Any, step: int) -> tuple[float, Floats]:
        graph, parameters = self.graph, state.getParameters()
        potential = parameters[self.parameter]
        if self.probed:
            self._compare(step, potential)
        positions = fill_positions(state, graph.given)
        box = box_of(state) if self.periodic else None  # always: a barostat's calls go to the other force
        if self._anchors is not None:
            set_cell(self._cell, box)
            self._follow()
        if graph.build.parameters:
            graph.frame.parameters = dict(parameters)
        graph.load(step, positions, box)
        if not graph.acts_at(step):
            return 0.0, self._zeros
        _, slope = self.evaluate("impulse", potential)
        graph.observe()
        return slope, graph.forces

    def _compare(self, step: int, potential: float) -> None:
        """The step begins at positions that were probed, unless `updateParametersInContext` has changed a force."""
        energies, self.probed = [energy for when, energy in self.probed if when == step], []
        if energies and not any(_agree(potential, energy) for energy in energies):
            self.probe_is_stale = True


class QueryCallback:
    """The whole bias for a barostat, a minimiser or `getState`, which do not go through the integrator.

    It takes the potential energy from a second Context. A barostat is shown only this force, so there it returns the
    force field's energy too, and no trial is evaluated twice.
    """

    def __init__(self, steps: ScalingCallback, system: Any) -> None:
        self.steps, count = steps, system.getNumParticles()
        self.context: Any = None  # the one that is biased
        self.probe: Any = None
        self.field_groups = 0  # as a mask
        self._positions, self._zeros = np.zeros((count, 3)), np.zeros((count, 3))
        self._virtual = [k for k in range(count) if system.isVirtualSite(k)]

    def make_force(self) -> Any:
        force = openmm.PythonForce(self.__call__, {self.steps.switch: 0.0})
        force.setName("biasengine")
        return force

    def __reduce__(self) -> tuple[Any, ...]:
        return Copied, (len(self._zeros), self.steps.switch)

    def __call__(self, state: Any) -> tuple[float, Floats]:
        try:
            parameters = dict(state.getParameters())
            return self._evaluate(state, parameters) if parameters[self.steps.switch] else (0.0, self._zeros)
        except BaseException as error:
            self.steps.failure = error
            raise

    def _evaluate(self, state: Any, parameters: dict[str, float]) -> tuple[float, Floats]:
        steps, graph, step = self.steps, self.steps.graph, step_of(state)
        positions = fill_positions(state, self._positions)
        # Not from `state`: a force that is marked periodic gets a box, but on a GPU also wrapped positions.
        box = box_of(openmm.Context.getState(self.context)) if steps.periodic else None
        probed = self._probe(positions, box, parameters, forces=not steps.stepping)
        potential = energy_of(probed)
        steps.probed = [*steps.probed[-2:], (step, potential)]
        if steps.stepping and not math.isfinite(potential):  # a trial that will be refused
            return math.inf, self._zeros
        graph.load(step, positions, box)
        graph.frame.parameters = parameters
        if steps.stepping:
            return potential + steps.evaluate("energy", potential)[0], self._zeros
        energy, slope = steps.evaluate("force", potential)
        forces = slope * probed.getForces(asNumpy=True).value_in_unit_system(openmm.unit.md_unit_system)
        forces[self._virtual] = 0.0  # the atoms that carry a site have its force already
        forces[graph.atoms] += graph.forces
        return energy, forces

    def renew_if_stale(self, potential: float, positions: Floats, box: Floats | None) -> None:
        """The user may have changed a force in the biased Context alone, which has this energy at these positions."""
        probed = self._probe(positions, box, dict(self.context.getParameters()), forces=False)
        self.steps.probe_is_stale = not _agree(potential, energy_of(probed))

    def _probe(self, positions: Floats, box: Floats | None, parameters: Mapping[str, float], forces: bool) -> Any:
        probe = self.probe
        if self.steps.probe_is_stale:
            self.steps.probe_is_stale = False
            probe.reinitialize(preserveState=True)
        for name, value in dict(probe.getParameters()).items():
            if parameters.get(name, value) != value and name != self.steps.switch:
                probe.setParameter(name, parameters[name])
        if box is not None:
            probe.setPeriodicBoxVectors(*box)
        probe.setPositions(positions)
        return probe.getState(energy=True, forces=forces, groups=self.field_groups)


def _agree(one: float, other: float) -> bool:
    """As far as two sums in single precision can."""
    return math.isclose(one, other, rel_tol=1e-5, abs_tol=0.01)
