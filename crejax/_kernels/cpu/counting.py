"""Counting and running totals, as serial loops."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, UInt, UInt32

from crejax._kernels.platforms import Where, read, varying_like, write


def increment(
    counts: UInt32[Array, " size"], at: UInt[Array, ""]
) -> tuple[UInt32[Array, " size"], UInt32[Array, ""]]:
    """Add one to a counter inside a loop. Return the counters and the counter's new value."""
    counts = write(counts, at, read(counts, at) + 1)
    return counts, read(counts, at)


def histogram(labels: UInt[Array, " n"], size: int, where: Where = None) -> UInt32[Array, " size"]:
    """`definitions.histogram` as one pass over the rows."""
    weights = None if where is None else where.astype(jnp.uint32)

    def count(counts: Array, row: tuple[Array, Array | None]) -> tuple[Array, None]:
        label, weight = row
        return write(counts, label, read(counts, label) + (1 if weight is None else weight)), None

    zeros = varying_like(jnp.zeros(size, jnp.uint32), labels, weights)
    return lax.scan(count, zeros, (labels, weights))[0]


def totals_before(counts: UInt32[Array, " size"]) -> UInt32[Array, " size"]:
    """The exclusive running sum. On a CPU this loop is several times faster than `cumsum`."""
    zero = varying_like(jnp.uint32(0), counts)
    return lax.scan(lambda total, count: (total + count, total), zero, counts)[1]
