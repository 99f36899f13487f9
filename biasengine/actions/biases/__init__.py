"""Actions that add energy and forces."""
