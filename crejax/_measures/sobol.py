"""Sobol's first-order index, from the cells of an input."""

import jax.numpy as jnp
from jaxtyping import Array, Float, UInt

from crejax._kernels.platforms import Where, histogram, row_numbers

_LANES = 64  # partial sums a cell, so that float32 holds where a cell has millions of rows


def explained_variance(
    cell: UInt[Array, " n"], size: int, values: Float[Array, " n"], where: Where
) -> Float[Array, ""]:
    """One minus the ratio of the unbiased variances within cells and overall."""
    centred = values - values.mean(where=where)
    centred = centred if where is None else jnp.where(where, centred, 0)
    partial_sums = jnp.zeros((size, _LANES), values.dtype)
    sums = partial_sums.at[cell, row_numbers(len(cell)) % _LANES].add(centred).sum(axis=1)
    sizes = histogram(cell, size, where)
    n, total = sizes.sum().astype(values.dtype), (centred**2).sum()
    within = total - (sums**2 / jnp.maximum(sizes, 1)).sum()
    return 1 - within / (n - (sizes > 0).sum(dtype=n.dtype)) / (total / (n - 1))
