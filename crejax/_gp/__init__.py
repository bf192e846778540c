"""The Gaussian process: its kernel, its fit and the integration of its indices. Pure JAX."""
