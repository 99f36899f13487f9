"""Free energies between two conformations: R-FEP-R, and umbrella sampling to check it."""

from biasengine.alchemy.api import rfepr, write_job
from biasengine.alchemy.result import FreeEnergy

__all__ = ["FreeEnergy", "rfepr", "write_job"]
