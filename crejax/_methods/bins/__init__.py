"""Closed indices from cells of rows."""
