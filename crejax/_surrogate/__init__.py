"""A model learned from a table of runs."""
