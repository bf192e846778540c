"""Shannon's measures: mutual information and differential entropy."""

from functools import partial

import jax
import jax.numpy as jnp
from jax.scipy.special import digamma
from jaxtyping import Array, ArrayLike, Float

from crejax._measures.arguments import as_outputs
from crejax._measures.outputs import order_outputs


def information_of_table(counts: Float[Array, "input output"], n: int) -> Float[Array, ""]:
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
    return _differential_entropy(as_outputs(y))


@jax.jit
def _differential_entropy(y: Array) -> Float[Array, "..."]:
    ordered = order_outputs(y)
    n, dtype = len(y), ordered.values.dtype
    reach = round(n ** (1 / 3))
    top, bottom = (jnp.clip(jnp.arange(n) + step, 0, n - 1) for step in (-reach, reach))
    spacings = ordered.values[:, top] - ordered.values[:, bottom]
    # A spacing over k gaps holds a share of probability whose mean logarithm is known exactly.
    as_real = partial(jnp.asarray, dtype=dtype)
    log_share = digamma(as_real(bottom - top)) - digamma(as_real(n + 1))
    entropy = (jnp.log(spacings) - log_share).mean(axis=1) + jnp.log(ordered.scale)
    return entropy.reshape(y.shape[1:])
