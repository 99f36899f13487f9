"""Actions that write files or end a run, and never change the dynamics."""
