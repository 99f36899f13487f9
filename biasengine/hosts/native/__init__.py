"""Biases compiled into OpenMM's own forces, so that on a GPU no coordinates cross to Python between hills."""
