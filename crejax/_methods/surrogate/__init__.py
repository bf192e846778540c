"""Closed indices from the model that is fitted to the rows."""
