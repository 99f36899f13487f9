"""Metainference, for the METAINFERENCE bias and for DOSCORE on any observable."""
