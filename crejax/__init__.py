"""Which input's uncertainty is worth reducing? Cumulative residual entropy importance in JAX."""

import lazy_loader

from crejax._version import __version__ as __version__

# The names in __init__.pyi load on first use, so that `crejax --help` does not wait for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
