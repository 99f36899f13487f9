"""From a job and its prepared system to graphs and running contexts."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from biasengine.arrays import Ints
from biasengine.colvars.energy import biased_energies
from biasengine.core.build_context import Environment
from biasengine.core.graph import Graph
from biasengine.engine.exchange import Exchange
from biasengine.engine.live import LiveRun
from biasengine.engine.log_reporter import LogReporter
from biasengine.engine.trajectory_reporter import Trajectories
from biasengine.errors import InputError, located
from biasengine.hosts.dynamics import DynamicsHost
from biasengine.hosts.energy_host import host_for
from biasengine.hosts.native.placement import Hosting
from biasengine.hosts.streams import Stream
from biasengine.jobs.inputs import file_key
from biasengine.jobs.job import SOLUTE, Job
from biasengine.jobs.method import Method, selected_atoms
from biasengine.jobs.systems import Prepared, make_integrator
from biasengine.plumed.reader import Script, read_file
from biasengine.replicas.agreement import content_of, require_agreement
from biasengine.replicas.devices import Device, choose_device
from biasengine.replicas.world import World
from biasengine.structure.structure import Structure


class Assembled:
    """This rank's replicas at their start structures, with the run's tasks. No file is touched."""

    def __init__(self, method: Method, world: World, prepared: Prepared, seed: int, step: int, resuming: bool) -> None:
        job, ladder = method.job, method.make_ladder(prepared)
        count = len(ladder.states) if ladder else method.replica_count()
        environment = _environment(job, prepared, count, seed, method.options.folder, resuming)
        scripts = read_scripts(job, range(count) if ladder else world.share_of(count), count)
        self.bias_files = _files_of_all(job, {path for script in scripts.values() for path in script.files}, world)
        self.graphs = _graphs(scripts, environment, [state.temperature for state in ladder.states] if ladder else None)
        self.device = choose_device(method.options.platform or job.dynamics.platform, environment.n_atoms, world)
        exchanged = bool(ladder) and any(graph.biases for graph in self.graphs.values())
        scales = exchanged and any(map(biased_energies, self.graphs.values()))
        hosting = Hosting(self.device.platform, job.bias.host, exchanged=exchanged, scales_forces=scales)
        hosts = []
        for replica in world.share_of(count):
            hosts.append(_host(job, prepared, self.graphs[replica], self.device, step, hosting))
            if ladder:
                ladder.require_parameters(hosts[-1])
                ladder.states[replica].enter(hosts[-1])
        self.run = run = LiveRun(hosts, world, prepared.topology, step)
        with located(job.bias.input):
            run.refuse_clashes([*job.input_files(), *self.bias_files], self.graphs.values())
        if ladder:
            run.loop.add(Exchange(run, ladder, list(self.graphs.values())))
        run.loop.add(LogReporter(run, job.output.log_every))
        self.trajectories = None
        if job.output.trajectory_every:
            self.trajectories = Trajectories(run, job.output.trajectory_every, _trajectory_atoms(job, environment))
            run.loop.add(self.trajectories)
        for task in method.make_tasks(run):
            run.loop.add(task)


def read_scripts(job: Job, states: Sequence[int], count: int) -> dict[int, Script]:
    return {state: read_file(job.bias.input, state, count) if job.bias.input else Script() for state in states}


def _files_of_all(job: Job, files: set[Path], world: World) -> list[Path]:
    """The files that any rank's inputs read. Each machine may have its own copy of the job's folder."""
    here = job.path.parent
    named = {path.relative_to(here) if path.is_relative_to(here) else path for path in files}
    everyones = sorted({here / path for part in world.allgather("files", named) for path in part})
    if world.size > 1:  # the root records all of them, so its copies count too
        mine = everyones if world.is_root else files
        require_agreement(world, {file_key(job, path): content_of(path) for path in mine}, partial=True)
    return everyones


def _environment(job: Job, prepared: Prepared, count: int, seed: int, folder: Path, resuming: bool) -> Environment:
    return Environment(
        n_atoms=prepared.system.getNumParticles(),
        timestep=job.dynamics.timestep,
        temperature=job.dynamics.temperature,
        masses=prepared.masses,
        charges=prepared.charges,
        structure=Structure.from_topology(prepared.topology, prepared.starts[0][0]),
        replicas=count,
        seed=seed,
        folder=folder,
        input_folder=(job.bias.input or job.path).parent,
        resuming=resuming,
    )


def _graphs(
    scripts: dict[int, Script], environment: Environment, temperatures: Sequence[float] | None
) -> dict[int, Graph]:
    """With the `temperatures` of an exchange, any host can take any graph, so all get the same atoms."""
    graphs = {}
    for state, script in scripts.items():
        temperature = temperatures[state] if temperatures else environment.temperature
        graphs[state] = Graph(script.actions, replace(environment, replica=state, temperature=temperature))
    if temperatures:
        atoms = np.unique(np.concatenate([[0], *(graph.bias_atoms for graph in graphs.values())]))
        for graph in graphs.values():
            graph.use_atoms(atoms)
    return graphs


def _host(
    job: Job, prepared: Prepared, graph: Graph, device: Device, first_step: int, hosting: Hosting
) -> DynamicsHost:
    """A replica at its start structure, with a System and random numbers of its own."""
    replica = graph.environment.replica
    # The step is part of the seed, so that a run that resumes inexactly does not repeat its first noise.
    seed = int(np.random.SeedSequence([graph.environment.seed, replica, first_step]).generate_state(1)[0] >> 2) + 1
    system = copy.deepcopy(prepared.system)
    for force in system.getForces():
        if hasattr(force, "setRandomNumberSeed"):
            force.setRandomNumberSeed(seed + 1)
    positions, box = prepared.starts[replica % len(prepared.starts)]
    host = host_for(graph, system, replace(hosting, box=box))
    stream = Stream()
    context = device.context(system, make_integrator(job, seed))
    if box is not None:
        context.setPeriodicBoxVectors(*box)
    context.setPositions(positions)
    host.bind(context, stream)
    return host


def _trajectory_atoms(job: Job, environment: Environment) -> Ints:
    try:
        return selected_atoms(job, environment.structure, job.output.trajectory_atoms, "output", "trajectory_atoms")
    except InputError:
        if job.output.trajectory_atoms != SOLUTE:
            raise
        return np.arange(environment.n_atoms)  # a system of nothing but solvent
