"""A model and an operator in, a run out."""
