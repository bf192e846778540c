"""Borgonovo's delta, from a table of counts by input bin and output bin.

Delta is the total variation distance between the joint law and the product of its margins: the
largest excess of the one over the other on any region. Summing |difference| over the table would
count all the noise as signal. Instead each row is scored by whether the *other* rows put it in
the region of excess, which leaves nothing on average for an input without effect.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

# Smoothing widths in quantiles, times n^(-1/6). Weak effects need the wide one, sharp the narrow.
_WIDTHS = (0.05, 0.2, 0.7)
_SHARPNESS = 3  # a surplus of one standard error counts as 95% inside the region


def delta_of_table(
    counts: Float[Array, "input output"], n: Float[Array, ""], ordered_input: Bool[Array, ""]
) -> Float[Array, ""]:
    """Every smoothing width gives a lower bound but for noise; the best one is taken."""
    of_input, of_output = counts.sum(axis=1) / n, counts.sum(axis=0) / n

    def excess(width: Float[Array, ""]) -> Float[Array, ""]:
        across = jnp.where(
            ordered_input, _kernel(of_input, width), jnp.eye(len(counts), dtype=counts.dtype)
        )
        along = _kernel(of_output, width)
        with jax.default_matmul_precision("highest"):
            near_input, near_output = (across @ of_input)[:, None], along @ of_output
            surplus = n * (across @ counts @ along / n - near_input * near_output)
            input_variance = (across**2 @ of_input)[:, None] - near_input**2
            output_variance = along**2 @ of_output - near_output**2
        noise = jnp.sqrt(n * jnp.maximum(input_variance * output_variance, 1e-12))

        def in_region(surplus: Float[Array, "input output"]) -> Float[Array, "input output"]:
            # With a sharp edge, all the rows of a large cell could drop out together.
            return jax.nn.sigmoid(_SHARPNESS * surplus / noise)

        own_part = (1 - near_input) * (1 - near_output)
        expected = of_input[:, None] * of_output
        return (counts / n * in_region(surplus - own_part) - expected * in_region(surplus)).sum()

    return jax.vmap(excess)(jnp.array(_WIDTHS, counts.dtype) * n ** (-1 / 6)).max()


def _kernel(shares: Float[Array, " bins"], width: Float[Array, ""]) -> Float[Array, "bins bins"]:
    """Gaussian weights between the bins' middle quantiles, so that heavy ties stay apart."""
    middle = jnp.cumsum(shares) - shares / 2
    return jnp.exp(-0.5 * ((middle[:, None] - middle) / width) ** 2)
