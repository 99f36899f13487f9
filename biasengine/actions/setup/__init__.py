"""Actions that change how the rest of an input is read."""
