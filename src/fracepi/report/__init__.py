"""Plots, HTML and LaTeX, made from result objects."""
