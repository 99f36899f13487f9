"""Parallel-bias metadynamics with one walker per MPI rank: mpiexec -n 2 python walkers_mpi.py"""

from math import pi
from pathlib import Path

import openmm
from mpi4py import MPI
from openmm import app

import biasengine

pdb = app.PDBFile(str(Path(__file__).parents[1] / "inputs/alanine-dipeptide/initial.pdb"))
system = app.ForceField("amber14-all.xml").createSystem(pdb.topology, constraints=app.HBonds)
integrator = openmm.LangevinMiddleIntegrator(300, 1, 0.002)
simulation = app.Simulation(pdb.topology, system, integrator, openmm.Platform.getPlatformByName("Reference"))
simulation.context.setPositions(pdb.positions)

phi, psi = biasengine.Torsion(atoms="@phi-2", label="phi"), biasengine.Torsion(atoms="@psi-2", label="psi")
metadynamics = biasengine.PBMetaD(
    arg=[phi, psi], sigma=0.3, height=1.2, pace=250, biasfactor=10, grid_min=-pi, grid_max=pi, walkers_mpi=True
)
with biasengine.attach(simulation, metadynamics, comm=MPI.COMM_WORLD, out="walkers-run"):
    simulation.step(10_000)

if MPI.COMM_WORLD.rank == 0:
    with biasengine.open_run("walkers-run") as run:
        print(f"{run.replicas} walkers; phi ranged from {run['phi'].min():.2f} to {run['phi'].max():.2f} rad")
