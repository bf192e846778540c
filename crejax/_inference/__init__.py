"""Intervals and significance. Pure."""
