"""What feeds positions to a graph and takes its forces: OpenMM, or a stored trajectory."""
