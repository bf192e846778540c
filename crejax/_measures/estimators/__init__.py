"""One file an estimator. This list imports nothing, so that `--help` need not wait for JAX."""

# The name of the file, which the command line takes too, and of the class in it.
ESTIMATORS = {
    "debiased": "Debiased",
    "plugin": "PlugIn",
    "emulated": "Emulated",
}
