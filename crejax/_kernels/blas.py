"""Keeping BLAS to one thread during crejax's own linear algebra.

The matrices are too small to gain from threads. BLAS threads wait by spinning, so on a busy machine
they make a fit several times slower.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

# The setting belongs to the process. The first caller to enter saves it, and the last restores it.
_lock = threading.Lock()
_callers = 0
_saved: dict[str, tuple[Any, int]] = {}


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context or decorator. It may be nested, or entered from several threads.

    NumPy and SciPy each have a BLAS, and JAX calls SciPy's. One that loads after this entry is
    limited from the next entry on.
    """
    global _callers
    with _lock:
        for library in _libraries("numpy" in sys.modules, "scipy.linalg" in sys.modules):
            if library.filepath not in _saved:
                _saved[library.filepath] = library, library.num_threads
                library.set_num_threads(1)
        _callers += 1
    try:
        yield
    finally:
        with _lock:
            _callers -= 1
            while _saved and not _callers:
                library, threads = _saved.popitem()[1]
                library.set_num_threads(threads)


@cache
def _libraries(*are_loaded: bool) -> list[Any]:
    """The search takes milliseconds, so it is repeated only when a library has loaded."""
    return ThreadpoolController().select(user_api="blas").lib_controllers
