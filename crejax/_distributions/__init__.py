"""Marginal distributions, stated or empirical; the copula; and input files."""
