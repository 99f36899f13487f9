"""Convergence monitors inside a run, and the views of them from outside."""
