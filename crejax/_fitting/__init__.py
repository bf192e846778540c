"""The Gaussian process: its fit, the integration of its indices, their correction and errors.

The functions take JAX arrays or NumPy arrays, in float64. `Emulated` traces them into one program.
`analyze` and `Surrogate` call the same functions on NumPy arrays, which compiles only the
likelihood.
"""
