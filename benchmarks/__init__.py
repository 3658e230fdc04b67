"""Measurements of speed and of statistical behaviour. Run `python -m benchmarks [NAME...]`."""
