"""What two-torsion metadynamics adds to a step of alanine dipeptide, beside `openmm.app.Metadynamics`."""

import os
import tempfile
import time
from collections.abc import Callable
from functools import partial
from math import pi
from pathlib import Path

import numpy as np
import openmm
from openmm import app

import biasengine

PDB = app.PDBFile(str(Path(__file__).parents[1] / "inputs/alanine-dipeptide/initial.pdb"))
TORSIONS = ([4, 6, 8, 10], [6, 8, 10, 16])
SIGMA, HEIGHT, PACE, BIAS_FACTOR = 0.35, 1.2, 500, 8
STEPS, ROUNDS = 4000, 50


def new_system() -> openmm.System:
    return app.ForceField("amber14-all.xml").createSystem(PDB.topology, constraints=app.HBonds)


def simulation_of(system: openmm.System) -> app.Simulation:
    integrator = openmm.LangevinMiddleIntegrator(300, 1, 0.002)
    simulation = app.Simulation(PDB.topology, system, integrator, openmm.Platform.getPlatformByName("Reference"))
    simulation.context.setPositions(PDB.positions)
    return simulation


def with_openmm() -> Callable[[int], None]:
    system, variables = new_system(), []
    for atoms in TORSIONS:
        force = openmm.CustomTorsionForce("theta")
        force.addTorsion(*atoms)
        variables.append(app.BiasVariable(force, -pi, pi, SIGMA, True))
    metadynamics = app.Metadynamics(system, variables, 300, BIAS_FACTOR, HEIGHT, PACE)
    return partial(metadynamics.step, simulation_of(system))


def with_biasengine() -> Callable[[int], None]:
    simulation, torsions = simulation_of(new_system()), [biasengine.Torsion(atoms=atoms) for atoms in TORSIONS]
    hills = {"sigma": SIGMA, "height": HEIGHT, "pace": PACE, "biasfactor": BIAS_FACTOR}
    biasengine.attach(simulation, biasengine.MetaD(arg=torsions, grid_min=-pi, grid_max=pi, **hills))
    return simulation.step


def main() -> None:
    steppers = {
        "unbiased": simulation_of(new_system()).step,
        "app.Metadynamics": with_openmm(),
        "biasengine": with_biasengine(),
    }
    microseconds = np.zeros((ROUNDS, len(steppers)))
    for times in microseconds:
        for k, step in enumerate(steppers.values()):
            began = time.process_time()
            step(STEPS)
            times[k] = 1e6 * (time.process_time() - began) / STEPS
    # The machine's speed drifts, so each round is compared with its own unbiased steps.
    theirs, ours = np.median(microseconds[:, 1:] - microseconds[:, :1], axis=0)
    print(f"unbiased: {np.median(microseconds[:, 0]):.1f} µs a step")
    print(f"app.Metadynamics adds {theirs:.1f} µs, biasengine {ours:.1f} µs: a ratio of {ours / theirs:.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        main()
