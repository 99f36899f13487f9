"""The HDF5 log and the other files of a run folder."""
