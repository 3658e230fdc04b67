"""Numerics on arrays. Knows nothing of epidemics."""
