"""From the [system] and [dynamics] tables of a job to OpenMM's objects."""

from biasengine.runs.systems.build import build_system
from biasengine.runs.systems.dynamics import make_integrator, relax
from biasengine.runs.systems.particles import physical_masses
from biasengine.runs.systems.prepared import Prepared

__all__ = ["Prepared", "build_system", "make_integrator", "physical_masses", "relax"]
