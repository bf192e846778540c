"""The estimators of the conditional CRE, each in its own file.

This module imports none of them, so that `--help` need not wait for JAX.
"""

# The name that the command line takes, and the module and class that it stands for.
ESTIMATORS = {
    "debiased": ("crejax._measures.estimators.debiased", "Debiased"),
    "plugin": ("crejax._measures.estimators.plugin", "PlugIn"),
    "emulated": ("crejax._integration.emulated", "Emulated"),
}
