"""The ways to estimate closed indices with their errors: bins, a surrogate and model runs."""
