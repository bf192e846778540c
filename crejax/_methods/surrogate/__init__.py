"""Closed indices from a Gaussian process that is fitted to the rows."""
