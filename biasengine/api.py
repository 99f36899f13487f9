"""Attaching a bias to the user's own OpenMM simulations."""

from __future__ import annotations

import re
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import openmm
from openmm import app

from biasengine.arrays import Floats
from biasengine.errors import InputError, StopRun, nearest
from biasengine.graph.action import Action
from biasengine.graph.graph import Graph
from biasengine.graph.keywords import NumberLike
from biasengine.graph.quantities import to_number
from biasengine.graph.scope import Environment
from biasengine.graph.values import Arithmetic
from biasengine.hosts.dynamics import DynamicsHost
from biasengine.hosts.native.placement import HostChoice, Hosting
from biasengine.hosts.states import box_of, fill_positions
from biasengine.plumed.reader import read_file, read_script
from biasengine.replicas.world import MpiWorld, World
from biasengine.runs.attached import Attachment
from biasengine.runs.live import LiveRun
from biasengine.runs.records import Records
from biasengine.runs.systems.particles import particle_charges, physical_masses
from biasengine.structures.structure import Structure

BiasInput = str | PathLike[str] | Action | Sequence[Action]


def attach(
    simulations: app.Simulation | Sequence[app.Simulation],
    bias: BiasInput | Callable[[int], BiasInput],
    *,
    out: str | PathLike[str] | None = None,
    log_every: int = 500,
    monitors: Mapping[str, Any] | None = None,
    comm: Any = None,
    temperature: NumberLike | None = None,
    seed: int | None = None,
    force_group: int = 0,
    host: HostChoice = "auto",
) -> Attached:
    """Add a bias to a Simulation, or to several as the replicas of one ensemble.

    Args:
        simulations: One `openmm.app.Simulation`, or this process's list of them.
        bias: Actions, PLUMED text, or the `Path` of a PLUMED file; or a function that gives one of
            these for each replica's number.
        out: A run folder, for text outputs and an HDF5 log that `open_run`, `status` and `watch` read.
            Without it, text outputs go to the working folder and there is no log.
        log_every: Steps between the records of that log.
        monitors: The keys of a job's table [monitors]. With `out`, the default monitors run unless this changes them.
        comm: An mpi4py communicator, whose ranks' simulations form the ensemble in the order of the ranks.
        temperature: For actions without their own; by default the integrator's.
        seed: For the bias's Monte Carlo moves; by default a new one.
        force_group: The group of the forces that are added.
        host: Where biases run: in OpenMM's own forces, in Python, or whichever suits the platform.
    """
    mine = list(simulations) if isinstance(simulations, Sequence) else [simulations]
    world = World() if comm is None else MpiWorld(comm)
    with world.failing_together():
        _require_usable(mine, force_group, log_every)
        if monitors is not None and out is None:
            raise InputError("monitors write to the log, so they need a run folder: give out")
        counts = world.allgather("replicas", len(mine))
        seed = world.broadcast("seed", secrets.randbits(31) if seed is None else seed)
        graphs = []
        inputs: dict[str, bytes] = {}
        for replica, simulation in enumerate(mine, sum(counts[: world.rank])):
            environment = replace(
                _environment(simulation, temperature),
                replica=replica,
                replicas=sum(counts),
                seed=seed,
                folder=Path(out or "").resolve(),
            )
            graph, texts = _graph(bias(replica) if callable(bias) else bias, environment)
            graphs.append(graph)
            inputs |= texts
        hosts = [_host(simulation, graph, host, force_group) for simulation, graph in zip(mine, graphs, strict=True)]
        run = LiveRun(hosts, world, mine[0].topology, mine[0].currentStep)
        if out is None:
            for table in (table for graph in graphs for table in graph.journal.tables):
                table.muted = True
        else:
            from biasengine.monitor.task import attached_monitors

            run.loop.add(Records(run, log_every))
            run.loop.add(attached_monitors(monitors, run))
    return Attached(Attachment(mine, run, None if out is None else inputs))


class Attached:
    """What `attach` returns. A single Simulation needs none of it: its own `step` is enough."""

    def __init__(self, attachment: Attachment) -> None:
        self._attachment = attachment

    def step(self, steps: int) -> None:
        """Advance all simulations of the ensemble together, with their reporters. All ranks must call it."""
        self._attachment.step(steps)

    def values(self, index: int = 0) -> dict[str, float]:
        """Every value by name, at the present positions of this process's simulation `index`. It changes nothing.

        Averages over replicas use the others' values of the last step at which they were shared.
        """
        graph, numbers = self._evaluate(index)
        return {value.name: number for value, number in zip(graph.values, numbers.tolist(), strict=True)}

    def value(self, variable: Arithmetic | str, index: int = 0) -> float:
        """One of `values`, given by name, as an action, or as a component such as `metad["bias"]`."""
        name, values = variable if isinstance(variable, str) else variable.as_value().name, self.values(index)
        if name not in values:
            raise InputError(f"the attached bias has no value {name or variable}.{nearest(name, values)}")
        return values[name]

    def hosts(self, index: int = 0) -> list[str]:
        """A line for each bias, saying where it runs and why."""
        return [str(placement) for placement in self._attachment.run.hosts[index].placements]

    def close(self) -> None:
        """Write the final grids and states, and mark the log as finished. All ranks must call it."""
        self._attachment.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None or issubclass(kind, StopRun):
            self.close()

    def _evaluate(self, index: int) -> tuple[Graph, Floats]:
        host = self._attachment.run.hosts[index]
        host.load(host.context.getStepCount())
        return host.graph, host.graph.evaluate_all()


def _require_usable(simulations: list[Any], force_group: int, log_every: int) -> None:
    if not simulations or not all(isinstance(simulation, app.Simulation) for simulation in simulations):
        raise InputError("attach needs an openmm.app.Simulation, or a list of them")
    if not 0 <= force_group < 32 or log_every < 1:
        raise InputError("force_group must be from 0 to 31, and log_every at least 1")
    for simulation in simulations:
        integrator = simulation.integrator
        if "step" in vars(integrator) or simulations.count(simulation) > 1:
            raise InputError("this Simulation has a bias already: give all its actions to one call of attach")
        used = bool(integrator.getIntegrationForceGroups() >> force_group & 1)
        if isinstance(integrator, openmm.CustomIntegrator):
            formulas = " ".join(integrator.getComputationStep(k)[2] for k in range(integrator.getNumComputations()))
            used = bool(re.search(rf"\bf{force_group}\b", formulas)) or (used and bool(re.search(r"\bf\b", formulas)))
        if not used:
            raise InputError(
                f"the integrator does not use force group {force_group}: set force_group to one that it does"
            )


def _environment(simulation: Any, temperature: NumberLike | None) -> Environment:
    system, integrator = simulation.system, simulation.integrator
    if temperature is None and hasattr(integrator, "getTemperature"):
        temperature = integrator.getTemperature()
    # A Topology may be empty, as for a model potential.
    named = simulation.topology is not None and simulation.topology.getNumAtoms() == system.getNumParticles()
    return Environment(
        n_atoms=system.getNumParticles(),
        first_step=simulation.currentStep,
        timestep=to_number(integrator.getStepSize(), "ps"),
        temperature=None if temperature is None else to_number(temperature, "K"),
        masses=physical_masses(system, simulation.topology if named else app.Topology()),
        charges=particle_charges(system),
        structure=Structure.from_topology(simulation.topology, _positions(simulation)) if named else None,
    )


def _positions(simulation: Any) -> Floats | None:
    """None if they have not been set yet."""
    positions = np.zeros((simulation.system.getNumParticles(), 3))
    fill_positions(simulation.context.getState(positions=True), positions)
    return positions if positions.any() else None


def _graph(bias: BiasInput, environment: Environment) -> tuple[Graph, dict[str, bytes]]:
    """The graph, and the text that it was read from."""
    replica, replicas = environment.replica, environment.replicas
    if isinstance(bias, str):
        return Graph(read_script(bias, replica, replicas).actions, environment), {"plumed.dat": bias.encode()}
    if isinstance(bias, PathLike):
        script = read_file(Path(bias), replica, replicas)
        graph = Graph(script.actions, replace(environment, input_folder=Path(bias).parent))
        return graph, {script.files[0].name: script.files[0].read_bytes()}
    return Graph([bias] if isinstance(bias, Action) else bias, environment), {}


def _host(simulation: Any, graph: Graph, choice: HostChoice, force_group: int) -> DynamicsHost:
    context = simulation.context
    hosting = Hosting(context.getPlatform().getName(), choice, box_of(context.getState()), force_group)
    host = DynamicsHost(graph, simulation.system, hosting)
    context.reinitialize(preserveState=True)
    host.bind(context)
    return host
