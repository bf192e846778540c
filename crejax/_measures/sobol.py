"""Sobol's first-order index, from the cells of an input."""

import jax.numpy as jnp
from jaxtyping import Array, Float, UInt

from crejax._kernels.platforms import histogram, row_numbers

_LANES = 64  # partial sums a cell, so that float32 holds where a cell has millions of rows


def explained_variance(
    cell: UInt[Array, " n"], size: int, values: Float[Array, " n"]
) -> Float[Array, ""]:
    """One minus the ratio of the unbiased variances within cells and overall."""
    n = len(values)
    centred = values - values.mean()
    partial_sums = jnp.zeros((size, _LANES), values.dtype)
    sums = partial_sums.at[cell, row_numbers(n) % _LANES].add(centred).sum(axis=1)
    sizes = histogram(cell, size)
    total = (centred**2).sum()
    within = total - (sums**2 / jnp.maximum(sizes, 1)).sum()
    return 1 - within / (n - jnp.count_nonzero(sizes)) / (total / (n - 1))
