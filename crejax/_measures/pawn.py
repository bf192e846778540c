"""The PAWN index, from a table of counts by input bin and output bin."""

import jax.numpy as jnp
from jaxtyping import Array, Float


def pawn_of_table(counts: Float[Array, "input output"], n: Float[Array, ""]) -> Float[Array, ""]:
    """The median, over the input's bins, of the Kolmogorov-Smirnov distance to all rows."""
    below = jnp.cumsum(counts, axis=1)
    # An empty bin gives NaN, which the median ignores.
    distances = jnp.abs(below / below[:, -1:] - below.sum(axis=0) / n).max(axis=1)
    return jnp.nanmedian(jnp.where(below[:, -1] > 0, distances, jnp.nan))
