"""From a job and its prepared system to graphs and running contexts."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from biasengine.arrays import Ints
from biasengine.errors import InputError
from biasengine.graph.graph import Graph
from biasengine.graph.scope import Environment
from biasengine.hosts.dynamics import DynamicsHost
from biasengine.hosts.native.placement import Hosting
from biasengine.hosts.streams import Stream
from biasengine.plumed.reader import Script, read_file
from biasengine.replicas.devices import Device
from biasengine.runs.job import Job
from biasengine.runs.systems import Prepared, make_integrator
from biasengine.structures.selections import select_mdtraj
from biasengine.structures.structure import Structure


def read_scripts(job: Job, states: Sequence[int], count: int) -> dict[int, Script]:
    return {state: read_file(job.bias.input, state, count) if job.bias.input else Script() for state in states}


def base_environment(job: Job, prepared: Prepared, count: int, seed: int, folder: Path, resuming: bool) -> Environment:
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


def make_graphs(
    scripts: dict[int, Script], environment: Environment, temperatures: Sequence[float] | None = None
) -> dict[int, Graph]:
    """With the `temperatures` of an exchange, any host can take any graph, so all get the same atoms."""
    graphs = {}
    for state, script in scripts.items():
        temperature = temperatures[state] if temperatures else environment.temperature
        graphs[state] = Graph(script.actions, replace(environment, replica=state, temperature=temperature))
    if temperatures:
        atoms = np.unique(np.concatenate([[0], *(graph.atoms for graph in graphs.values())]))
        for graph in graphs.values():
            graph.use_atoms(atoms)
    return graphs


def make_host(
    job: Job, prepared: Prepared, graph: Graph, device: Device, first_step: int = 0, exchanged: bool = False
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
    host = DynamicsHost(graph, system, Hosting(device.platform, job.bias.host, box, exchanged=exchanged))
    stream = Stream()
    context = device.context(system, make_integrator(job, seed))
    if box is not None:
        context.setPeriodicBoxVectors(*box)
    context.setPositions(positions)
    host.bind(context, stream)
    return host


def selected_atoms(job: Job, structure: Structure | None, text: str, *key: str) -> Ints:
    """The atoms that an MDTraj selection in the job file matches."""
    assert structure is not None
    try:
        return select_mdtraj(structure, text)
    except InputError as error:
        raise job.error(error.cause, *key) from None
