"""A PLUMED-style biasing engine for OpenMM."""

__version__ = "0.1.0"
