"""Shannon's measures: mutual information and differential entropy."""

from functools import partial

import jax.numpy as jnp
from jax.scipy.special import digamma
from jaxtyping import Array, ArrayLike, Float

from crejax._kernels.modes import compiled
from crejax._kernels.platforms import Where
from crejax._measures.arguments import as_outputs, float_type
from crejax._measures.outputs import Ordered, map_outputs, output_footprint


def information_of_table(
    counts: Float[Array, "input output"], n: Float[Array, ""]
) -> Float[Array, ""]:
    """Mutual information in nats. Digamma in place of the logarithm cancels the counts' noise."""

    def mean_log(counts: Float[Array, "..."]) -> Float[Array, ""]:
        return (counts / n * digamma(jnp.maximum(counts, 1))).sum()

    margins = mean_log(counts.sum(axis=0)) + mean_log(counts.sum(axis=1))
    return mean_log(counts) - margins + mean_log(counts.sum())


def differential_entropy(y: ArrayLike) -> Float[Array, "..."]:
    """The differential entropy of `y` in nats, from the spacings of its sorted values.

    It depends on the unit and can be negative. It is minus infinity where many values are equal,
    as for a discrete or constant output. `y` has shape (n,), or (n, ...) for several outputs.
    """
    return spacing_entropy(as_outputs(y), None)


@compiled
def spacing_entropy(y: Array, where: Where) -> Float[Array, "..."]:
    """`differential_entropy` of the chosen rows."""
    as_real, ranks = partial(jnp.asarray, dtype=float_type(y)), jnp.arange(len(y))
    n = len(y) if where is None else where.sum()
    reach = round(len(y) ** (1 / 3)) if where is None else jnp.cbrt(n).round().astype(int)
    top, bottom = (jnp.clip(ranks + step, 0, n - 1) for step in (-reach, reach))
    # A spacing over k gaps holds a share of probability whose mean logarithm is known exactly.
    log_share = digamma(as_real(bottom - top)) - digamma(as_real(n + 1))

    def of_block(ordered: Ordered) -> Float[Array, " k"]:
        spacings = ordered.values[:, top] - ordered.values[:, bottom]
        tied = spacings == 0  # where the logarithm has no gradient
        logarithms = jnp.where(tied, -jnp.inf, jnp.log(jnp.where(tied, 1, spacings)))
        return (logarithms - log_share).mean(axis=1, where=ranks < n) + jnp.log(ordered.scale)

    return map_outputs(of_block, y, where, output_footprint(y), None)
