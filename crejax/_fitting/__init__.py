"""From arrays of rows to a fitted model.

`regression.py` says what any kind of model must answer. The Gaussian process is written once for
NumPy and JAX arrays, in float64. `Emulated` traces it into one program, and the host calls the same
functions on NumPy arrays, which compiles only the likelihood and the predictions.
"""
