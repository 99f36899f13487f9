"""What metadynamics and its kin are made of: sums of hills, grids, widths, walkers and the log of hills."""
