"""Replica exchange. States move between replicas; coordinates stay where they are."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from biasengine.arrays import Floats
from biasengine.colvars.energy import biased_energies
from biasengine.constants import BOLTZMANN
from biasengine.core.action import subject
from biasengine.core.graph import Graph
from biasengine.core.history import UNSIGNED, Changes, Signature, State
from biasengine.engine.live import LiveRun
from biasengine.engine.loop import Task
from biasengine.errors import InputError, RunError, nearest
from biasengine.hosts.dynamics import DynamicsHost
from biasengine.io.layout import EXCHANGE
from biasengine.replicas.swaps import Swaps
from biasengine.setup.random_exchanges import RandomExchanges

_BAR = 0.0602214076  # kJ/mol/nm³
_BAROSTAT = ("MonteCarlo", "MembraneMonteCarlo")  # how OpenMM begins the names of its barostats' parameters


@dataclass(frozen=True)
class ThermodynamicState:
    """One state. Its bias is the input as read for the replica of the same number."""

    temperature: float
    parameters: Mapping[str, float] = field(default_factory=dict)  # global parameters of the Context

    def enter(self, host: DynamicsHost, leaving: ThermodynamicState | None = None) -> None:
        host.set_parameters(self.parameters)
        if leaving is None or leaving.temperature != self.temperature:
            host.set_temperature(self.temperature, leaving.temperature if leaving else None)


@dataclass(frozen=True)
class Ladder:
    states: Sequence[ThermodynamicState]
    every: int
    shuffled: bool = False
    # A faster way to the potential energy, without the bias, of a host in every state, given the state it is in.
    # It must leave the Context's parameters as it found them. A constant may be left out of all entries.
    energies: Callable[[DynamicsHost, int], Floats] | None = None

    def require_parameters(self, host: DynamicsHost) -> None:
        known = list(host.context.getParameters())
        for name in {name for state in self.states for name in state.parameters} - set(known):
            raise InputError(f"the system has no global parameter {name}.{nearest(name, known)}")
        forces = host.context.getSystem().getForces()
        for name in {force.Temperature() for force in forces if hasattr(force, "getDefaultTemperature")}:
            if name in self.states[0].parameters:
                raise InputError(f"{name} follows the state's temperature: set exchange.temperatures instead")


class Exchange(Task):
    """Logs, by replica, the state it was in and its reduced potential in every state, and then swaps."""

    name = "exchange"

    def __init__(self, run: LiveRun, ladder: Ladder, graphs: Sequence[Graph]) -> None:
        """`graphs` has one graph per state, all on the same atoms."""
        self.run, self.ladder, self.graphs, self.every = run, ladder, graphs, ladder.every
        for action in (action for graph in graphs for action in graph.dependencies.upstream(graph.biases)):
            action.expect_exchange()
            if action.renewed_every and not action.joins_replicas:
                needed = math.lcm(action.renewed_every, *(bias.stride for graph in graphs for bias in graph.biases))
                if self.every % needed:
                    why = f"needs a new neighbour list at each exchange: exchange at multiples of {needed} steps"
                    raise InputError(f"{subject(action)} {why}", *action.origin)
            elif action.shares:
                why = "averages over replicas, so the states of an exchange are not independent"
                if not action.joins_replicas:
                    why = (
                        "keeps a history of its own replica's structure, such as which beads are hydrated, so another "
                        "replica's energy in its state is not defined and they cannot be exchanged"
                    )
                raise InputError(f"{subject(action)} {why}", *action.origin)
        seeds = [action.seed for action in graphs[0].actions if isinstance(action, RandomExchanges)]
        seed = next((seed for seed in seeds if seed >= 0), run.environment.seed)
        self.swaps = Swaps(len(ladder.states), seed, ladder.shuffled or bool(seeds))
        self.betas = 1 / (BOLTZMANN * np.array([state.temperature for state in ladder.states]))
        self.biased = any(graph.actions for graph in graphs)
        # A bias on ENERGY needs it whole, and a ladder's own way may leave out a constant.
        self._needs_whole = any(map(biased_energies, graphs))
        self.pressures = _pressures(run.hosts[0], ladder.states)
        self.table = run.loop.table(EXCHANGE, {"time": "ps", "reduced_potential": "kT"})
        run.metadata["exchange"] = {
            "every": ladder.every,
            "pairs": "random" if self.swaps.shuffled else "neighbours",
            "states": [{"temperature": r.temperature, "parameters": dict(r.parameters)} for r in ladder.states],
        }

    def before(self, step: int) -> None:
        if step == 0:
            return
        world, swaps, state_of = self.run.world, self.swaps, self.swaps.state_of
        if self.biased:
            self._share_histories()
        for action in (action for graph in self.graphs for action in graph.stateful):
            action.forget_positions()
        mine = [self._reduced_potentials(host, int(state_of[host.replica]), step) for host in self.run.hosts]
        reduced = np.array([row for part in world.allgather("energies", mine) for row in part])
        swaps.attempt(reduced)
        if world.is_root:
            self.table.append(
                step=step,
                time=self.run.time_at(step),
                state=state_of,
                reduced_potential=reduced,
                tried=swaps.tried[:-1].copy(),
                accepted=swaps.accepted[:-1].copy(),
                round_trips=swaps.round_trips.copy(),
            )
        new_state_of = swaps.state_of
        for host in self.run.hosts:
            if (old := state_of[host.replica]) != (new := new_state_of[host.replica]):
                self._enter(host, new, self.ladder.states[old])

    def save(self) -> State:
        return self.swaps.save() if self.run.world.is_root else {}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self.swaps.restore(state)
        for host in self.run.hosts:
            self._enter(host, self.swaps.state_of[host.replica], None)

    def history_signature(self) -> Signature:
        states = self.ladder.states
        lists = {f"the parameter {name}": [state.parameters[name] for state in states] for name in states[0].parameters}
        lists |= {
            "the temperature": [state.temperature for state in states],
            "the pressure": list(self.pressures / _BAR),
        }
        return {f"{name} of the states": ", ".join(f"{x:.10g}" for x in numbers) for name, numbers in lists.items()}

    def convert_history(self, state: Mapping[str, np.ndarray], changes: Changes) -> str:
        """On another ladder each replica keeps its place, but counts and energies do not go on."""
        if not changes.keys() - {UNSIGNED}:
            self.restore(state)
            return ""
        self.restore(
            self.swaps.save()
            | {name: state[name] for name in ("replica_in", "rounds", "random")}
            | {"last_end": np.zeros_like(state["last_end"])}
        )
        self.run.log_changes.tables_anew.add(EXCHANGE)
        return "the statistics of the exchange begin anew"

    def _enter(self, host: DynamicsHost, state: int, leaving: ThermodynamicState | None) -> None:
        self.ladder.states[state].enter(host, leaving)
        host.use_graph(self.graphs[state])

    def _share_histories(self) -> None:
        """Bring this rank's copies of the other ranks' biases up to date."""
        self.run.output_writer.collect()
        if self.run.world.size > 1:
            mine = {host.graph.environment.replica: host.graph.save() for host in self.run.hosts}
            for part in self.run.world.allgather("histories", mine):
                for state in part.keys() - mine.keys():
                    self.graphs[state].restore(part[state])

    def _reduced_potentials(self, host: DynamicsHost, state: int, step: int) -> Floats:
        measure = self._energies if self._needs_whole else self.ladder.energies or self._energies
        potentials = np.array(measure(host, state), dtype=float)
        energies = potentials.copy()
        if self.biased or self.pressures.any():
            host.read()
        if self.pressures.any():
            energies += self.pressures * host.volume
        for other, graph in enumerate(self.graphs):
            if graph.applied and math.isfinite(potentials[other]):
                graph.load(step, host.positions, host.box)
                graph.frame.potential_energy = potentials[other] / graph.units.energy
                energies[other] += graph.evaluate("energy")
        if not math.isfinite(energies[state]):
            raise RunError(
                f"replica {host.replica}, step {step}: the energy is not finite; the simulation has blown up"
            )
        return np.nan_to_num(self.betas * energies, nan=np.inf, posinf=np.inf)

    def _energies(self, host: DynamicsHost, state: int) -> Floats:
        """One evaluation for each distinct set of parameters."""
        found: dict[tuple[tuple[str, float], ...], float] = {}
        keys = [
            tuple(item for item in r.parameters.items() if not item[0].startswith(_BAROSTAT))
            for r in self.ladder.states
        ]
        for key in dict.fromkeys(keys):
            host.set_parameters(dict(key))
            found[key] = host.potential_energy()
        host.set_parameters(self.ladder.states[state].parameters)
        return np.array([found[key] for key in keys])


def _pressures(host: DynamicsHost, states: Sequence[ThermodynamicState]) -> Floats:
    """The barostat's pressure in each state, in kJ/mol/nm³; 0 without one."""
    settings = [dict(host.context.getParameters()) | dict(state.parameters) for state in states]
    for force in host.context.getSystem().getForces():
        if hasattr(force, "getDefaultPressure") and force.getFrequency():
            names = [getattr(force, f"Pressure{axis}")() for axis in ("", *"XYZ") if hasattr(force, f"Pressure{axis}")]
            pressures = np.array([[setting[name] for name in names] for setting in settings])
            tension = hasattr(force, "SurfaceTension") and any(setting[force.SurfaceTension()] for setting in settings)
            if np.ptp(pressures, axis=1).any() or tension:
                raise InputError("replica exchange needs one pressure in all directions, and no surface tension")
            return pressures[:, 0] * _BAR
    return np.zeros(len(states))
