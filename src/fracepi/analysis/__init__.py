"""Reproduction numbers, equilibria, stability, model checks and sensitivity."""
