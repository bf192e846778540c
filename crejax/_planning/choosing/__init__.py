"""Choosing the runs of an expensive model: fit, assess, run a batch, and repeat."""
