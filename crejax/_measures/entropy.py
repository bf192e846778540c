"""The cumulative residual entropy of a sample."""

import jax.numpy as jnp
from jax.scipy.special import digamma

from crejax._measures.estimators import Debiased


def cre(y, *, estimator=Debiased()):
    y = jnp.asarray(y)
    n = y.shape[0]
    above = jnp.arange(n - 1, 0, -1.0)
    if isinstance(estimator, Debiased):
        weights = (above * (digamma(1.0 * n) - digamma(above)) + (above == 1)) / n
    else:
        weights = above / n * jnp.log(n / above)
    return jnp.tensordot(weights, jnp.diff(jnp.sort(y, axis=0), axis=0), 1)
