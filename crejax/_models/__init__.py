"""Input distributions, sampling, model runs and total effects."""
