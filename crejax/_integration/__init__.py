"""The indices of a fitted model or a JAX function, by a nested sample, with their errors."""
