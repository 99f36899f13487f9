"""A variable of your own: a function that returns its value and gradient."""

from pathlib import Path

import numpy as np
import openmm
from openmm import app

import biasengine


@biasengine.variable(unit="nm")
def mean_distance(positions: np.ndarray) -> tuple[float, np.ndarray]:
    """The mean distance of the atoms from their centre."""
    offsets = positions - positions.mean(axis=0)
    lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
    directions = offsets / lengths / len(positions)
    return lengths.mean(), directions - directions.mean(axis=0)


pdb = app.PDBFile(str(Path(__file__).parents[1] / "inputs/alanine-dipeptide/initial.pdb"))
size = mean_distance(atoms="not element H")
print(f"gradient error: {biasengine.check_gradient(size, pdb.positions, topology=pdb.topology):.1e}")

system = app.ForceField("amber14-all.xml").createSystem(pdb.topology, constraints=app.HBonds)
integrator = openmm.LangevinMiddleIntegrator(300, 1, 0.002)
simulation = app.Simulation(pdb.topology, system, integrator, openmm.Platform.getPlatformByName("Reference"))
simulation.context.setPositions(pdb.positions)

# Variables compose with arithmetic.
bias = biasengine.attach(simulation, biasengine.BiasValue(arg=1e5 * (size - 0.23) ** 2))
simulation.step(2000)
print(f"size = {bias.value(size):.3f} nm")
