"""The PLUMED input language."""
