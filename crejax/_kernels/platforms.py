"""Choosing between a kernel's serial and data-parallel forms, and array helpers that both use."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, DTypeLike, Shaped, UInt, UInt32

_Result = TypeVar("_Result")
_IN_BOUNDS = lax.GatherScatterMode.PROMISE_IN_BOUNDS
SERIAL = jax.make_user_context(None)  # whether the serial form is being traced; None if unsettled

# Arithmetic on a handful of results is written for both JAX and NumPy. Outside `jit`, compiling it
# would take far longer than doing it.
AnyArray = Array | np.ndarray
Where = Bool[Array, " n"] | None  # the chosen rows, or None for all of them


def namespace_of(array: AnyArray) -> Any:
    """`jax.numpy` or `numpy`, whichever the array belongs to."""
    return jnp if isinstance(array, jax.Array) else np


def special_of(array: AnyArray) -> Any:
    """`jax.scipy.special` or `scipy.special`, whichever suits the array."""
    from scipy import special  # It is slow to import, and a plain table never needs it.

    return jax.scipy.special if isinstance(array, jax.Array) else special


def by_form(
    serial: Callable[..., _Result], parallel: Callable[..., _Result], *operands: Any
) -> _Result:
    """Run the form that suits the device: `serial` on a CPU and `parallel` elsewhere.

    The device is not known until the program is lowered, so both forms are traced. The outermost
    choice holds for all the choices inside it, so nesting costs no further tracing.
    """
    if SERIAL.value is not None:
        return (serial if SERIAL.value else parallel)(*operands)

    def within(is_serial: bool, *operands: Any) -> _Result:
        with SERIAL(is_serial):
            return by_form(serial, parallel, *operands)

    return lax.platform_dependent(
        *operands, cpu=partial(within, True), default=partial(within, False)
    )


def by_platform(
    serial: Callable[..., _Result], parallel: Callable[..., _Result], *operands: Any
) -> _Result:
    """`by_form` for a serial loop over scalars. The operands must carry no gradient."""
    # Under `vmap` a scalar loop would become a slow vector loop, so the batch runs in sequence.
    return by_form(jax.custom_batching.sequential_vmap(serial), parallel, *operands)


def varying_like(start: _Result, *operands: Any) -> _Result:
    """Mark a loop's initial state as varying over the mesh axes that `operands` vary over.

    Inside a caller's `shard_map`, the state must have the same type at the start as after a step.
    """
    axes = varying_axes(map(jax.typeof, jax.tree.leaves(operands)))
    if not axes:
        return start

    def cast(array: Any) -> Array:
        return lax.pcast(array, tuple(axes - jax.typeof(array).mat.varying), to="varying")

    return jax.tree.map(cast, start)


def varying_axes(types: Iterable[Any]) -> frozenset[str]:
    return frozenset().union(*(each.mat.varying for each in types))


def read(table: Shaped[Array, "size ..."], at: UInt[Array, ""]) -> Shaped[Array, "..."]:
    """One entry of a table, inside a serial loop."""
    return lax.dynamic_index_in_dim(table, at, keepdims=False, allow_negative_indices=False)


def write(
    table: Shaped[Array, "size ..."], at: UInt[Array, ""], value: Shaped[Array, "..."]
) -> Shaped[Array, "size ..."]:
    """Replace one entry in place, inside a serial loop."""
    return lax.dynamic_update_index_in_dim(table, value, at, 0, allow_negative_indices=False)


def take(table: Shaped[Array, " size"], at: UInt[Array, "*shape"]) -> Shaped[Array, "*shape"]:
    """`table[at]` without bounds checks, and without a pass to make the indices signed."""
    axes = lax.GatherDimensionNumbers((), collapsed_slice_dims=(0,), start_index_map=(0,))
    return lax.gather(table, lax.expand_dims(at, [at.ndim]), axes, (1,), mode=_IN_BOUNDS)


def column_of(table: Shaped[Array, "n d"], at: UInt[Array, ""]) -> Shaped[Array, " n"]:
    """A copy of one column. Without the barrier, each use would stride through the table again."""
    return lax.optimization_barrier(lax.dynamic_index_in_dim(table, at, 1, keepdims=False))


def row_numbers(n: int) -> UInt32[Array, " n"]:
    return lax.iota(jnp.uint32, n)


def unsigned_below(size: int) -> DTypeLike:
    """The narrowest type for labels below `size`, since gathers run at the speed of the cache."""
    if size <= 2**8:
        return jnp.uint8
    return jnp.uint16 if size <= 2**16 else jnp.uint32
