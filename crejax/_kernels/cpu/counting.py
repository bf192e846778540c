"""Counting and running totals, as serial loops."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, UInt, UInt32

from crejax._kernels.platforms import Where, read, write

# A step of a loop costs about as much as the counting in it, so long loops take several rows in
# each. Short ones would not win back the time to compile that.
MIN_ROWS_TO_UNROLL = 2**16
_ROWS_PER_STEP = 4


def increment(
    counts: UInt32[Array, " size"], at: UInt[Array, ""]
) -> tuple[UInt32[Array, " size"], UInt32[Array, ""]]:
    """Add one to a counter inside a loop. Return the counters and the counter's new value."""
    counts = write(counts, at, read(counts, at) + 1)
    return counts, read(counts, at)


def histogram(labels: UInt[Array, " n"], size: int, where: Where = None) -> UInt32[Array, " size"]:
    """`definitions.histogram` as one pass over the rows."""
    n = len(labels)
    per_step = _ROWS_PER_STEP if n >= MIN_ROWS_TO_UNROLL else 1
    steps, left_over = divmod(n, per_step)

    def count(step: Array, counts: Array, rows: int = per_step) -> Array:
        for offset in range(rows):
            row = step * per_step + offset
            label = read(labels, row)
            weight = 1 if where is None else read(where, row).astype(jnp.uint32)
            counts = write(counts, label, read(counts, label) + weight)
        return counts

    zeros = jnp.zeros(size, jnp.uint32)
    counts = lax.fori_loop(jnp.uint32(0), jnp.uint32(steps), count, zeros)
    return count(jnp.uint32(steps), counts, left_over)


def totals_before(counts: UInt32[Array, " size"]) -> UInt32[Array, " size"]:
    """The exclusive running sum. On a CPU this loop is several times faster than `cumsum`."""
    zero = jnp.uint32(0)
    return lax.scan(lambda total, count: (total + count, total), zero, counts)[1]
