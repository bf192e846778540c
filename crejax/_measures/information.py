"""Shannon's measures: mutual information and differential entropy."""

from functools import partial

import jax.numpy as jnp
from jax.scipy.special import digamma
from jaxtyping import Array, ArrayLike, Float

from crejax._kernels.platforms import Where
from crejax._kernels.programs import compiled
from crejax._measures.arguments import as_outputs, float_type
from crejax._measures.outputs import Ordered, map_outputs, output_footprint


def information_of_table(
    counts: Float[Array, "input output"], n: Float[Array, ""]
) -> Float[Array, ""]:
    """Mutual information in nats. Digamma in place of the logarithm removes most of the bias."""

    def mean_log(counts: Float[Array, "..."]) -> Float[Array, ""]:
        return (counts / n * digamma(jnp.maximum(counts, 1))).sum()

    margins = mean_log(counts.sum(axis=0)) + mean_log(counts.sum(axis=1))
    return mean_log(counts) - margins + mean_log(counts.sum())


def differential_entropy(y: ArrayLike) -> Float[Array, "..."]:
    """The differential entropy of `y` in nats, from the spacings of its sorted values.

    Unlike the CRE it can be negative, and a change of unit shifts it.

    Args:
        y: A sample of shape (n,), or several, of shape (n, ...), with at least 8 rows.

    Returns:
        The entropy, of shape `y.shape[1:]`. It is minus infinity if many values are equal, as for a
        discrete or constant output.

    Example:
        A uniform distribution on (0, 0.5) has the entropy -ln 2.

        >>> import numpy as np
        >>> import crejax
        >>> y = np.random.default_rng(0).uniform(0, 0.5, 20_000)
        >>> print(f"{crejax.differential_entropy(y):.1f}")
        -0.7
    """
    return spacing_entropy(as_outputs(y), None)


@compiled
def spacing_entropy(y: Array, where: Where) -> Float[Array, "..."]:
    """`differential_entropy` of the chosen rows."""
    as_real = partial(jnp.asarray, dtype=float_type(y))
    ranks = jnp.arange(len(y))
    n = len(y) if where is None else where.sum()
    # Each spacing spans n^(1/3) ranks on either side, which trades noise against bias.
    window = round(len(y) ** (1 / 3)) if where is None else jnp.cbrt(n).round().astype(int)
    top, bottom = (jnp.clip(ranks + step, 0, n - 1) for step in (-window, window))
    # A spacing over k gaps holds a share of probability whose mean logarithm is known exactly.
    log_share = digamma(as_real(bottom - top)) - digamma(as_real(n + 1))

    def of_block(ordered: Ordered) -> Float[Array, " k"]:
        spacings = ordered.values[:, top] - ordered.values[:, bottom]
        tied = spacings == 0  # The logarithm has no gradient there.
        logarithms = jnp.where(tied, -jnp.inf, jnp.log(jnp.where(tied, 1, spacings)))
        return (logarithms - log_share).mean(axis=1, where=ranks < n) + jnp.log(ordered.scale)

    return map_outputs(of_block, y, where, output_footprint(y), None)
