"""Multiplicative noise, by splitting it from the drift."""
