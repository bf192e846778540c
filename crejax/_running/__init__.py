"""Evaluating a model: batches, output names, limits, and the example cases."""
