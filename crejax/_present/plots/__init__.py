"""Plots of a finished record. Importing any module here loads Matplotlib."""
