"""Ordering with ties, cells and per-cell sums. Pure, and unaware of importance."""
