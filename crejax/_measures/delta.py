"""Borgonovo's delta, from a table of counts by input bin and output bin.

Delta is the total variation distance between the joint law and the product of its margins: the
largest excess of the one over the other on any region. Summing |difference| over the table would
count all the noise as signal. Instead each row is scored by whether the *other* rows put it in
the region of excess, which leaves nothing on average for an input without effect.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

# Smoothing widths in quantiles, times n^(-1/6). Weak effects need the wide one, sharp the narrow.
_WIDTHS = (0.05, 0.2, 0.7)


def delta_of_table(
    counts: Float[Array, "input output"], n: int, ordered_input: Bool[Array, ""]
) -> Float[Array, ""]:
    """Every smoothing width gives a lower bound but for noise; the best one is taken."""
    of_input, of_output = counts.sum(axis=1), counts.sum(axis=0)

    def excess(width: Float[Array, ""]) -> Float[Array, ""]:
        across = jnp.where(ordered_input, _kernel(of_input / n, width), jnp.eye(len(counts)))
        along = _kernel(of_output / n, width)
        with jax.default_matmul_precision("highest"):
            smooth = across @ counts @ along
            near_input, near_output = (across @ of_input)[:, None], along @ of_output
        # A row adds 1 to each of the three sums at its own place. A pair of rows, one giving the
        # input and the other the output, adds to their margins but only rarely to the table.
        holds_row = (smooth - 1) * (n - 1) > (near_input - 1) * (near_output - 1)
        holds_pair = smooth * (n - 1) > near_input * near_output
        expected = of_input[:, None] * of_output / n
        return (counts * holds_row - expected * holds_pair).sum() / n

    return jax.vmap(excess)(np.array(_WIDTHS, counts.dtype) * n ** (-1 / 6)).max()


def _kernel(shares: Float[Array, " bins"], width: Float[Array, ""]) -> Float[Array, "bins bins"]:
    """Gaussian weights between the bins' middle quantiles, so that heavy ties stay apart."""
    middle = jnp.cumsum(shares) - shares / 2
    return jnp.exp(-0.5 * ((middle[:, None] - middle) / width) ** 2)
