"""The CRE of a discrete distribution, such as the points of a quadrature rule.

A random sample needs an estimator's weights instead, which `entropy.py` applies.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from crejax._kernels.platforms import AnyArray, namespace_of

# A histogram has two bins per value, up to this many. Merging the values in a bin changes a CRE by
# about 0.1%.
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


def cre_with_halves(
    values: Float[AnyArray, "*rows m"],
    masses: Float[AnyArray, " m"],
    splits: Bool[np.ndarray, "splits m"],
) -> Float[Any, "*rows 1+splits"]:
    """The CRE of these masses on the last axis, and for each split the mean CRE of its two halves.

    NumPy skips values that are not finite, and JAX gives NaN.
    """
    if not isinstance(values, np.ndarray):
        in_bins = partial(_in_bins, masses=jnp.asarray(masses), splits=splits)
        return jnp.vectorize(in_bins, signature="(m)->(k)")(values)
    descending = np.argsort(values, axis=-1)[..., ::-1]
    values = np.take_along_axis(values, descending, axis=-1)
    masses = np.asarray(masses)[descending]
    with np.errstate(invalid="ignore"):
        gaps = values[..., :-1] - values[..., 1:]
    if not np.isfinite(gaps).all():
        masses = np.where(np.isfinite(values), masses, 0)
        gaps[~np.isfinite(gaps)] = 0

    def cre(mass_above: np.ndarray) -> np.ndarray:
        survival = mass_above[..., :-1] / (mass_above[..., -1:] + np.finfo(float).tiny)
        return cre_from_survival(gaps, survival.astype(np.float32))

    above = masses.cumsum(axis=-1)
    cres = [cre(above)]
    for in_first in splits:
        first = (masses * in_first[descending]).cumsum(axis=-1)
        cres.append((cre(first) + cre(np.maximum(above - first, 0))) / 2)
    return np.stack(cres, axis=-1)


def variance_with_halves(
    values: Float[np.ndarray, "*rows m"],
    masses: Float[np.ndarray, " m"],
    splits: Bool[np.ndarray, "splits m"],
) -> Float[np.ndarray, "*rows 1+splits"]:
    """As `cre_with_halves`, for the variance."""
    is_good = np.isfinite(values)
    weights = (masses * np.vstack([np.ones_like(splits[:1]), splits, ~splits])).T
    # Subtract one of the values first, so that a large offset costs no precision.
    origin = np.take_along_axis(values, is_good.argmax(axis=-1)[..., None], axis=-1)
    with np.errstate(invalid="ignore", over="ignore"):
        centred = np.where(is_good, values - origin, 0)
        mass = is_good @ weights + np.finfo(float).tiny
        variances = centred**2 @ weights / mass - (centred @ weights / mass) ** 2
    halves = variances[..., 1:].reshape(*values.shape[:-1], 2, -1).mean(axis=-2)
    return np.concatenate([variances[..., :1], halves], axis=-1)


def histogram_cre(values: Float[Array, " m"], masses: Float[Array, " m"]) -> Float[Array, ""]:
    """The CRE of these probabilities on the values, without a sort."""
    return _Histogram.of(values, masses).cres()[0]


def _in_bins(
    values: Float[Array, " m"], masses: Float[Array, " m"], splits: Bool[np.ndarray, "splits m"]
) -> Float[Array, " 1+splits"]:
    # Each value is binned once, into the part given by its side of every split. The halves are then
    # sums of parts.
    bits = 2 ** np.arange(len(splits), dtype=np.int32)
    histogram = _Histogram.of(values, masses, bits @ splits, 2 ** len(splits))
    in_first = bits[:, None] & np.arange(2 ** len(splits)) > 0
    unions = np.vstack([in_first[0] | True, in_first, ~in_first])[:, :, None]
    mass, moment = (jnp.where(unions, part[None], 0).sum(axis=1) for part in histogram[:2])
    cres = histogram._replace(mass=mass, moment=moment).cres()
    return jnp.append(cres[0], cres[1:].reshape(2, -1).mean(axis=0))


class _Histogram(NamedTuple):
    """Histograms of parts of a sample, on common bins that widen away from the mean.

    The values in each bin are merged into one at their mean. So ties, such as those of a minimum,
    get their exact CRE and gradient.
    """

    mass: Float[Array, "parts bins"]
    moment: Float[Array, "parts bins"]  # the first moment about the mean
    varies: Bool[Array, ""]
    is_finite: Bool[Array, ""]

    @classmethod
    def of(
        cls, values: Float[Array, " m"], masses: Float[Array, " m"], part: Any = 0, parts: int = 1
    ) -> "_Histogram":
        bins = min(2 * len(values), _MAX_BINS)
        centred = values - lax.stop_gradient((masses * values).sum())
        fixed = lax.stop_gradient(centred)
        spread = (masses * jnp.abs(fixed)).sum()

        def warped(distance: Array) -> Array:
            return jnp.sign(distance) * jnp.log(1 + jnp.abs(distance) / spread)

        low = warped(fixed.min())
        span = warped(fixed.max()) - low
        own_bin = jnp.clip(((warped(fixed) - low) * (bins / span)).astype("int32"), 0, bins - 1)
        own_bin += bins * part

        def by_bin(terms: Array) -> Array:
            return jax.ops.segment_sum(terms, own_bin, parts * bins).reshape(parts, bins)

        return cls(by_bin(masses), by_bin(masses * centred), span > 0, jnp.isfinite(spread))

    def cres(self) -> Float[Array, " parts"]:
        means = self.moment / jnp.where(self.mass > 0, self.mass, 1)
        from_bin_on = lax.cumsum(self.mass, axis=1, reverse=True)
        survival = from_bin_on / from_bin_on[:, :1]
        entropy = -survival * jnp.log(jnp.where(survival > 0, survival, 1))
        # This is the integral of -S ln S, summed by parts so that empty bins drop out.
        cres = (means * (entropy - jnp.pad(entropy[:, 1:], ((0, 0), (0, 1))))).sum(axis=1)
        return jnp.where(self.is_finite, jnp.where(self.varies, cres, 0), jnp.nan)
