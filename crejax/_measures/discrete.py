"""The CRE of a discrete distribution, such as the points of a quadrature rule.

A random sample needs an estimator's weights instead, which `entropy.py` applies.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from crejax._kernels.platforms import AnyArray, namespace_of

# A list has two bins for each value, up to this many. Merging within them costs a CRE under 0.05%.
_MAX_BINS = 512


def cre_from_survival(
    gaps: Float[AnyArray, "*rows m"], survival: Float[AnyArray, "*#rows m"]
) -> Float[Any, "*rows"]:
    """The integral of -S ln S, for a survival function S that is constant on each gap."""
    xp = namespace_of(gaps)
    log_survival = xp.log(xp.maximum(survival, np.finfo(survival.dtype).tiny))
    return -xp.einsum("...m,...m->...", gaps, (survival * log_survival).astype(gaps.dtype))


def equal_mass_cre(values: Float[AnyArray, "*rows m"]) -> Float[Any, "*rows"]:
    """The CRE of equal masses on the values along the last axis.

    NumPy sorts them. XLA's sort is many times as slow as a histogram, so JAX arrays get that.
    """
    if not isinstance(values, np.ndarray):
        masses = jnp.full(values.shape[-1], 1 / values.shape[-1], values.dtype)
        return jnp.vectorize(histogram_cre, signature="(m),(m)->()")(values, masses)
    count = values.shape[-1]
    survival = np.arange(count - 1, 0, -1, dtype=values.dtype) / count
    return cre_from_survival(np.diff(np.sort(values, axis=-1), axis=-1), survival)


def histogram_cre(values: Float[Array, " m"], masses: Float[Array, " m"]) -> Float[Array, ""]:
    """The CRE of these probabilities on the values, without a sort.

    The values in each bin are merged into one at their mean. So ties, such as those of a minimum,
    get their exact CRE and gradient. The bins widen away from the mean, to span a long tail.
    """
    bins = min(2 * len(values), _MAX_BINS)
    centred = values - lax.stop_gradient((masses * values).sum())
    fixed = lax.stop_gradient(centred)
    spread = (masses * jnp.abs(fixed)).sum()

    def warped(distance: Array) -> Array:
        return jnp.sign(distance) * jnp.log(1 + jnp.abs(distance) / spread)

    low = warped(fixed.min())
    span = warped(fixed.max()) - low
    own_bin = jnp.clip(((warped(fixed) - low) * (bins / span)).astype("int32"), 0, bins - 1)
    by_bin = partial(jax.ops.segment_sum, segment_ids=own_bin, num_segments=bins)
    mass = by_bin(masses)
    means = by_bin(masses * centred) / jnp.where(mass > 0, mass, 1)
    from_bin_on = lax.cumsum(mass, reverse=True)
    survival = from_bin_on / from_bin_on[0]
    entropy = -survival * jnp.log(jnp.where(survival > 0, survival, 1))
    # This is the integral of -S ln S, summed by parts so that empty bins drop out.
    cre = (means * (entropy - jnp.append(entropy[1:], 0))).sum()
    return jnp.where(jnp.isfinite(spread), jnp.where(span > 0, cre, 0), jnp.nan)
