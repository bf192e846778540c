"""Borgonovo's delta, from a table of counts by input bin and output bin.

Delta is the total variation distance between the joint distribution and the product of its
marginals: the largest excess of the first over the second on any region. Summing the absolute
differences over the table would count all the noise as signal. Instead, each row is scored by
whether the *other* rows put it in the region of excess. For an input without effect that gives
zero on average.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

# Bandwidths on the quantile scale, to be multiplied by n^(-1/6). A weak effect needs a wide one,
# and a sharp effect a narrow one.
_BANDWIDTHS = (0.05, 0.2, 0.7)
_REGION_SHARPNESS = 3  # A surplus of one standard error counts as 95% inside the region.
_MIN_VARIANCE = 1e-12  # This only prevents a division by zero.


def delta_of_table(
    counts: Float[Array, "input output"], n: Float[Array, ""], ordered_input: Bool[Array, ""]
) -> Float[Array, ""]:
    """Apart from noise, every bandwidth gives a lower bound on delta, so the largest is taken."""
    of_input = counts.sum(axis=1) / n
    of_output = counts.sum(axis=0) / n

    def excess(width: Float[Array, ""]) -> Float[Array, ""]:
        input_kernel = jnp.where(
            ordered_input, _kernel(of_input, width), jnp.eye(len(counts), dtype=counts.dtype)
        )
        output_kernel = _kernel(of_output, width)
        near_input = (input_kernel @ of_input)[:, None]
        near_output = output_kernel @ of_output
        surplus = n * (input_kernel @ counts @ output_kernel / n - near_input * near_output)
        input_variance = (input_kernel**2 @ of_input)[:, None] - near_input**2
        output_variance = output_kernel**2 @ of_output - near_output**2
        noise = jnp.sqrt(n * jnp.maximum(input_variance * output_variance, _MIN_VARIANCE))

        def in_region(surplus: Float[Array, "input output"]) -> Float[Array, "input output"]:
            # With a sharp edge, all the rows of a large cell could drop out together.
            return jax.nn.sigmoid(_REGION_SHARPNESS * surplus / noise)

        # A row's own contribution to the surplus is left out when that row is scored.
        own_part = (1 - near_input) * (1 - near_output)
        expected = of_input[:, None] * of_output
        return (counts / n * in_region(surplus - own_part) - expected * in_region(surplus)).sum()

    return jax.vmap(excess)(jnp.array(_BANDWIDTHS, counts.dtype) * n ** (-1 / 6)).max()


def _kernel(shares: Float[Array, " bins"], width: Float[Array, ""]) -> Float[Array, "bins bins"]:
    """Gaussian weights between the bins' middle quantiles, so that heavy ties stay apart."""
    middle = jnp.cumsum(shares) - shares / 2
    return jnp.exp(-0.5 * ((middle[:, None] - middle) / width) ** 2)
