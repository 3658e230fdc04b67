"""Reading case data."""
