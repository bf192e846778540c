"""Closed indices from runs of the model itself."""
