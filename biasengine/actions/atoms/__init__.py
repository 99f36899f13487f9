"""Actions that make, select or move atoms."""
