"""Evaluating a model: batches, output names, limits, external simulators and the example cases."""
