"""Which input's uncertainty is worth reducing? Cumulative residual entropy importance in JAX."""

import sys as _sys

import lazy_loader

from crejax._version import __version__ as __version__

# The names in __init__.pyi load on first use, so that `crejax --help` does not wait for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

if "jax" in _sys.modules:
    # Loading the kernels adds to JAX's settings, which inside a trace costs a second compilation.
    __getattr__("indices")
