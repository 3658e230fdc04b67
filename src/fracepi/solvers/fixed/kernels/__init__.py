"""The compiled part of the fixed-step schemes."""
