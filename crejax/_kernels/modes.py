"""Making crejax run the same way whichever of JAX's global modes the caller has set."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import jax

from crejax._errors import InputError
from crejax._kernels.devices import MEMORY_BUDGET

# Metal has no float64. A TPU emulates it, but cannot read its bits, which the sort keys need.
_PLATFORMS_WITH_FLOAT64 = ("cpu", "gpu", "cuda", "rocm")


def host_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.jit` with 512-bit vectors. Its compiler options rule out calls under another `jit`.

    XLA leaves half of AVX-512 unused by default, and a Gaussian process's kernel takes 40% longer.
    """
    return jax.jit(function, compiler_options={"xla_cpu_prefer_vector_width": 512})


@contextmanager
def host_modes() -> Iterator[None]:
    """The modes for work that the host drives: float64 on a suitable device, no debug checks.

    Like every mode of JAX, they hold for one thread. They cannot be entered under `jit`.
    """
    with (
        tracing_modes(),
        jax.enable_x64(True),
        jax.default_device(float64_device()),
        jax.set_mesh(None),
        jax.transfer_guard("allow"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield


def float64_device() -> Any:
    """The default device, or the CPU if that has no float64."""
    device = jax.config.jax_default_device  # pyright: ignore[reportAttributeAccessIssue]
    if device is None or isinstance(device, str):
        device = jax.local_devices(backend=device)[0]
    return device if has_float64(device) else jax.local_devices(backend="cpu")[0]


def has_float64(device: Any) -> bool:
    return device.platform in _PLATFORMS_WITH_FLOAT64


def memory_budget() -> int:
    """The bytes of working memory that work done side by side may take in total."""
    text = os.environ.get("CREJAX_MEMORY_GIB") or "2"
    with suppress(ValueError):
        size = float(text) * 2**30
        if 0 < size < math.inf:
            return math.ceil(size)
    raise InputError(f"CREJAX_MEMORY_GIB must be a positive number, such as 0.5; not {text!r}.")


@contextmanager
def standard_modes() -> Iterator[None]:
    """JAX's default rules, with `jit` on. Run eagerly, the loops over rows would take hours."""
    with (
        jax.disable_jit(False),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        # A GPU would round the factors of a float32 matrix product to three digits.
        jax.default_matmul_precision("highest"),
    ):
        yield


@contextmanager
def tracing_modes() -> Iterator[None]:
    """`standard_modes`, with the user's memory budget."""
    with standard_modes(), MEMORY_BUDGET(memory_budget()):
        yield
