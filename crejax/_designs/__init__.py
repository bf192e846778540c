"""Choosing the points at which to run a model: the default design and further runs."""
