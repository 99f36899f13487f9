"""Sampling and flexibility analysis: arrays in, arrays out."""
