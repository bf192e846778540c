"""The CRE of a discrete distribution, such as the points of a quadrature rule.

A random sample needs an estimator's weights instead, which `entropy.py` applies.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from crejax._kernels.platforms import AnyArray, namespace_of

# A histogram has a bin for each value, within these bounds. With 1,024 bins for as many values, the
# CRE of a lognormal with a log-deviation of 1.5 is off by 0.02%.
_MIN_BINS = 256
_MAX_BINS = 2**15


def cre_from_survival(
    gaps: Float[AnyArray, "*rows m"], survival: Float[AnyArray, "*#rows m"]
) -> Float[Any, "*rows"]:
    """The integral of -S ln S, for a survival function S that is constant on each gap."""
    xp = namespace_of(gaps)
    log_survival = xp.log(xp.maximum(survival, np.finfo(survival.dtype).tiny))
    return -xp.einsum("...m,...m->...", gaps, (survival * log_survival).astype(gaps.dtype))


def equal_mass_cre(values: Float[AnyArray, "*rows m"]) -> Float[Any, "*rows"]:
    """The CRE of equal masses on the values along the last axis.

    NumPy sorts them. XLA's sort is twenty times as slow as a histogram, so JAX arrays get that.
    """
    if not isinstance(values, np.ndarray):
        return histogram_cre(values)
    count = values.shape[-1]
    survival = np.arange(count - 1, 0, -1, dtype=values.dtype) / count
    return cre_from_survival(np.diff(np.sort(values, axis=-1), axis=-1), survival)


def histogram_cre(
    values: Float[Array, "*rows m"], masses: Float[Array, "*#rows m"] | None = None
) -> Float[Array, "*rows"]:
    """The CRE of the masses on the values along the last axis, without a sort.

    The range is cut into equal bins. Each value's position within its bin is summed too, which
    gives the exact mean of the survival function over each bin, and a gradient.
    """
    count = values.shape[-1]
    bins = min(max(count, _MIN_BINS), _MAX_BINS)
    fixed = lax.stop_gradient(values)
    low = fixed.min(axis=-1, keepdims=True)
    width = (fixed.max(axis=-1, keepdims=True) - low) / (bins - 2)
    # The extreme values lie in the middle of the outer bins, so that they can move either way.
    position = (values - low) / jnp.where(width > 0, width, 1) + 0.5
    own_bin = jnp.clip(position.astype("int32"), 0, bins - 1)
    lists = values.size // count
    at = (own_bin.reshape(lists, count) + bins * jnp.arange(lists, dtype="int32")[:, None]).ravel()
    masses = jnp.broadcast_to(
        jnp.ones((), values.dtype) if masses is None else masses, values.shape
    )

    def by_bin(terms: Float[Array, "*rows m"]) -> Float[Array, "*rows bins"]:
        sums = (
            jnp.zeros(lists * bins, values.dtype)
            .at[at]
            .add(terms.ravel(), mode="promise_in_bounds")
        )
        return sums.reshape(*values.shape[:-1], bins)

    mass = by_bin(masses)
    from_bin_on = lax.cumsum(mass, axis=mass.ndim - 1, reverse=True)
    survival = (from_bin_on - mass + by_bin(masses * (position - own_bin))) / from_bin_on[..., :1]
    return cre_from_survival(jnp.broadcast_to(width, survival.shape), survival)
