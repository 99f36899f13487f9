"""A restraint on an ordinary OpenMM script: hold alanine dipeptide's φ near 60°."""

import sys
from pathlib import Path

import openmm
from openmm import app, unit

import biasengine

pdb = app.PDBFile(str(Path(__file__).parents[1] / "inputs/alanine-dipeptide/final.pdb"))
system = app.ForceField("amber14-all.xml").createSystem(pdb.topology, constraints=app.HBonds)
integrator = openmm.LangevinMiddleIntegrator(300 * unit.kelvin, 1 / unit.picosecond, 2 * unit.femtoseconds)
simulation = app.Simulation(pdb.topology, system, integrator, openmm.Platform.getPlatformByName("Reference"))
simulation.context.setPositions(pdb.positions)

phi = biasengine.Torsion(atoms="@phi-2")
kappa = 500 * unit.kilojoules_per_mole / unit.radian**2
bias = biasengine.attach(simulation, biasengine.Restraint(arg=phi, at=60 * unit.degrees, kappa=kappa))

simulation.minimizeEnergy()
simulation.reporters.append(app.StateDataReporter(sys.stdout, 1000, step=True, temperature=True))
simulation.step(5000)
print(f"phi = {bias.value(phi):.2f} rad")
