"""Functions of other values."""
