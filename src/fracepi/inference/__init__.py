"""Likelihoods, fits, profiles, sampling, comparison, forecasts and scores."""
