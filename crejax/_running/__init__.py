"""Evaluating a model: batches, output names and limits."""
