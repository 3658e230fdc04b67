"""The adaptive engine: Radau collocation with a sum-of-exponentials memory."""
