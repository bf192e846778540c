"""Confidence intervals by half-sampling, and significance by a permutation test."""
