"""Sobol's first-order index, from the cells of an input."""

import jax.numpy as jnp
from jaxtyping import Array, Float, UInt

from crejax._kernels.ordering import histogram
from crejax._kernels.platforms import Where, row_numbers

# One sum over millions of rows would lose digits in float32, so each cell has this many.
_PARTIAL_SUMS_PER_CELL = 64


def explained_variance(
    cell: UInt[Array, " n"], size: int, values: Float[Array, " n"], where: Where
) -> Float[Array, ""]:
    """One minus the ratio of the unbiased variances within cells and overall."""
    centred = values - values.mean(where=where)
    centred = centred if where is None else jnp.where(where, centred, 0)
    partial_sums = jnp.zeros((size, _PARTIAL_SUMS_PER_CELL), values.dtype)
    lane = row_numbers(len(cell)) % _PARTIAL_SUMS_PER_CELL
    sums = partial_sums.at[cell, lane].add(centred).sum(axis=1)
    sizes = histogram(cell, size, where)
    n = sizes.sum().astype(values.dtype)
    total = (centred**2).sum()
    within = total - (sums**2 / jnp.maximum(sizes, 1)).sum()
    return 1 - within / (n - (sizes > 0).sum(dtype=n.dtype)) / (total / (n - 1))
