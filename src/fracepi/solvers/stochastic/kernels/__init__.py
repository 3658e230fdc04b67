"""The compiled part of the stochastic solver."""
