"""The fixed-step schemes of the literature."""
