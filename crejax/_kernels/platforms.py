"""Every kernel has a serial form for CPUs and a data-parallel form for accelerators.

XLA compiles a loop whose body touches only a few scalars into one native loop, at about 2 ns a
step. Its own sort costs 30 to 200 ns an element there, so the serial forms are such loops. They
stay fast only while a table is written first and read afterwards: the other way round, XLA copies
the whole table at every step.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, DTypeLike, Shaped, UInt, UInt32

_Result = TypeVar("_Result")
_IN_BOUNDS = lax.GatherScatterMode.PROMISE_IN_BOUNDS
SERIAL = jax.make_user_context(None)  # which form is being traced, once that is settled

# Arithmetic on a handful of results runs in NumPy too: outside `jit`, compiling it would take a
# hundred times longer than doing it.
Either = Array | np.ndarray
Where = Bool[Array, " n"] | None  # the chosen rows, if not all


def namespace_of(array: Either) -> Any:
    return jnp if isinstance(array, jax.Array) else np


def by_form(
    serial: Callable[..., _Result], parallel: Callable[..., _Result], *operands: Any
) -> _Result:
    """Run the form that suits the device.

    The device is not known until the program is lowered, so both forms are traced. The outermost
    choice holds for all that it encloses, which keeps that to twice the tracing.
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
    # Batched, a scalar loop would become a slow vector one; run the batch one after another.
    return by_form(jax.custom_batching.sequential_vmap(serial), parallel, *operands)


def varying_like(start: _Result, *operands: Any) -> _Result:
    """Inside a caller's `shard_map`, a loop must start with the type that its operands give it."""

    def axes_of(array: Any) -> frozenset:
        return jax.typeof(array).mat.varying

    axes = frozenset().union(*map(axes_of, jax.tree.leaves(operands)))
    if not axes:
        return start
    return jax.tree.map(lambda one: lax.pcast(one, tuple(axes - axes_of(one)), to="varying"), start)


def read(table: Shaped[Array, "size ..."], at: UInt[Array, ""]) -> Shaped[Array, "..."]:
    """One entry, inside a serial loop."""
    return lax.dynamic_index_in_dim(table, at, keepdims=False, allow_negative_indices=False)


def write(
    table: Shaped[Array, "size ..."], at: UInt[Array, ""], value: Shaped[Array, "..."]
) -> Shaped[Array, "size ..."]:
    """Replace one entry in place, inside a serial loop."""
    return lax.dynamic_update_index_in_dim(table, value, at, 0, allow_negative_indices=False)


def count_one(
    counts: UInt32[Array, " size"], at: UInt[Array, ""]
) -> tuple[UInt32[Array, " size"], UInt32[Array, ""]]:
    """Add one to a counter inside a serial loop; return the counters and its new value."""
    counts = write(counts, at, read(counts, at) + 1)
    return counts, read(counts, at)


def take(table: Shaped[Array, " size"], at: UInt[Array, "*shape"]) -> Shaped[Array, "*shape"]:
    """`table[at]`, less its bounds checks and its extra pass to make the indices signed."""
    axes = lax.GatherDimensionNumbers((), collapsed_slice_dims=(0,), start_index_map=(0,))
    return lax.gather(table, lax.expand_dims(at, [at.ndim]), axes, (1,), mode=_IN_BOUNDS)


def column_of(table: Shaped[Array, "n d"], at: UInt[Array, ""]) -> Shaped[Array, " n"]:
    """Copied out once: without the barrier each use would stride through the table again."""
    return lax.optimization_barrier(lax.dynamic_index_in_dim(table, at, 1, keepdims=False))


def histogram(labels: UInt[Array, " n"], size: int, where: Where = None) -> UInt32[Array, " size"]:
    """How often each of the labels 0 .. size - 1 occurs among the chosen rows."""
    ones = None if where is None else where.astype(jnp.uint32)

    def serial(labels: Array, ones: Array | None) -> Array:
        def count(counts: Array, row: tuple[Array, Array | None]) -> tuple[Array, None]:
            label, one = row
            return write(counts, label, read(counts, label) + (1 if one is None else one)), None

        return lax.scan(
            count, varying_like(jnp.zeros(size, jnp.uint32), labels, ones), (labels, ones)
        )[0]

    def parallel(labels: Array, ones: Array | None) -> Array:
        return (
            jnp.zeros(size, jnp.uint32)
            .at[labels]
            .add(1 if ones is None else ones, mode="promise_in_bounds")
        )

    return by_platform(serial, parallel, labels, ones)


def totals_before(counts: UInt32[Array, " size"]) -> UInt32[Array, " size"]:
    """The exclusive running sum, serially: several times faster than `cumsum` on a CPU."""
    zero = varying_like(jnp.uint32(0), counts)
    return lax.scan(lambda total, count: (total + count, total), zero, counts)[1]


def row_numbers(n: int) -> UInt32[Array, " n"]:
    return lax.iota(jnp.uint32, n)


def unsigned_below(size: int) -> DTypeLike:
    """The narrowest type for labels below `size`, since gathers run at the speed of the cache."""
    return jnp.uint8 if size <= 2**8 else jnp.uint16 if size <= 2**16 else jnp.uint32
