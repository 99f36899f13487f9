"""R-FEP-R alchemical free energies."""
