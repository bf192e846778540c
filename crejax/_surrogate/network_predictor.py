"""An output as neural networks have learnt it: its typical value, and the size of its noise."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Float64, Int

from crejax._fitting.control import fresh_constants
from crejax._fitting.warping import Warping
from crejax._kernels.platforms import namespace_of
from crejax._measures.entropy import sample_cre
from crejax._surrogate.networks import FOLDS, Folds, Networks, fit_log_size, fit_mean
from crejax._surrogate.process_fit import r_squared

Values = Float64[np.ndarray, " n"]
# How a column enters the networks: a warping for numbers, or the codes that get an indicator each.
Encoding = Warping | Int[np.ndarray, " codes"]

# Rarer labels than the commonest so many share one effect, which keeps the networks small.
_MAX_INDICATORS = 64
# The logarithm of the noise's relative size is held in this range, so that a network that is asked
# far from its rows cannot make the noise vanish or explode.
_LOG_SIZE_RANGE = (-4.0, 6.0)
# A warping must raise the normal log-likelihood by this much for each row, as it does for a
# lognormal with a log-deviation of 0.75. Milder tails are learnt as well without one.
_GAIN_FOR_WARPING = 0.4
# In standard deviations: how far a warped output may pass its rows, and a stand-in for no limit.
_REACH_BEYOND_ROWS = 0.5
_NO_LIMIT = 1e30


class NetworkPredictor(NamedTuple):
    """The output is undo(mean(x) + exp(log_size(x)) * noise), within the warped `limits`.

    NumPy arrays are handled in float64 outside the networks, so that an offset costs no digits.
    """

    encodings: tuple[Encoding, ...]
    warping: Warping
    limits: tuple[float, float]
    mean: Networks
    log_size: Networks

    def __call__(self, x: Any, noise: Any = None) -> Any:
        """The typical output; or with a draw of `noise` for each row, one like the table's."""
        xp = namespace_of(x)
        encodings, warping = fresh_constants((self.encodings, self.warping))
        features = _features(x, encodings)
        warped = xp.asarray(self.mean(features).mean(axis=0), dtype=x.dtype)
        if noise is not None:
            warped = warped + xp.asarray(self._noise_size(features), dtype=x.dtype) * noise
        return warping.undo(xp.clip(warped, *self.limits))

    def without(self, fold: int) -> "NetworkPredictor":
        """As learnt without the rows of `fold`."""
        return self._replace(mean=self.mean.member(fold), log_size=self.log_size.member(fold))

    @property
    def inputs(self) -> int:
        return len(self.encodings)

    def std(self, x: Float[Array, "n d"], error: None, noise_std: Any) -> Array:
        """The noise, and the jackknife variance of the networks, which each lack one fold."""
        features = _features(x, self.encodings)
        members = self.mean(features).astype(x.dtype)
        variance = (FOLDS - 1) * members.var(axis=0) + (self._noise_size(features) * noise_std) ** 2
        warped = jnp.clip(members.mean(axis=0), *self.limits)
        spread = jnp.sqrt(variance)
        return (self.warping.undo(warped + spread) - self.warping.undo(warped - spread)) / 2

    def _noise_size(self, features: Any) -> Array:
        return jnp.exp(jnp.clip(self.log_size(features), *_LOG_SIZE_RANGE).mean(axis=0))


class NetworkFit(NamedTuple):
    """A predictor, and how it does on each row by the networks that did not see that row."""

    predictor: NetworkPredictor
    noise: Values
    r2: float
    cre_r2: float  # the same with the squared CRE for the variance; equal for normal errors


def fit_networks(
    x: Float64[np.ndarray, "n d"],
    y: Values,
    is_category: Sequence[bool],
    folds: Folds,
    rng: np.random.Generator,
) -> NetworkFit:
    encodings = tuple(
        _commonest(column) if category else choose_warping(column)
        for column, category in zip(x.T, is_category, strict=True)
    )
    features = _features(x, encodings)
    warping = choose_warping(y)
    warped = warping.apply(y)
    limits = (-_upper_limit(-warped, warping), _upper_limit(warped, warping))
    with jax.enable_x64(False):
        mean = fit_mean(features, warped, folds, rng)
        predicted = mean.held_out(features, folds)
        residuals = warped - predicted
        sizes = np.abs(residuals) + 1e-12
        log_size = fit_log_size(features, sizes / sizes.mean(), folds, rng)
        noise = residuals / np.exp(np.clip(log_size.held_out(features, folds), *_LOG_SIZE_RANGE))
    predicted = warping.undo(np.clip(predicted, *limits))
    errors = y - predicted
    unexplained = (sample_cre(errors) + sample_cre(-errors)) / (sample_cre(y) + sample_cre(-y))
    predictor = NetworkPredictor(encodings, warping, limits, mean, log_size)
    return NetworkFit(predictor, noise, r_squared(y, predicted), 1 - unexplained**2)


def choose_warping(values: Values) -> Warping:
    """The plain standardisation, unless an inverse hyperbolic sine makes it far closer to normal.

    That acts like a logarithm on long tails, on either side.
    """
    low, quartile, median, upper_quartile, high = np.quantile(values, [0, 0.25, 0.5, 0.75, 1])
    every = np.ones(len(values), bool)
    linear = Warping(median, (high - low) or 1.0, 1.0, 0.0, 1.0, "linear").standardised(
        values, every
    )
    if quartile in (low, median) or upper_quartile in (median, high):
        return linear  # With many equal values, any warping could raise the likelihood without end.
    candidates = [replace(linear, scale=upper_quartile - quartile, form="asinh")]
    if low > 0 or high < 0:
        candidates.append(replace(linear, edge=0.0, scale=min(abs(low), abs(high)), form="asinh"))

    def log_likelihood(warping: Warping) -> float:
        """For each row, up to a constant: the mean logarithm of the warping's derivative."""
        t = (values - warping.edge) / warping.scale
        compression = np.log(np.hypot(1, t)).mean() if warping.form == "asinh" else 0.0
        return -math.log(warping.scale * warping.std) - float(compression)

    best = max((warping.standardised(values, every) for warping in candidates), key=log_likelihood)
    return best if log_likelihood(best) > log_likelihood(linear) + _GAIN_FOR_WARPING else linear


def _features(x: Any, encodings: Sequence[Encoding]) -> Any:
    blocks = [
        encoding.apply(column) if isinstance(encoding, Warping) else column == encoding
        for column, encoding in zip(x.T[:, :, None], encodings, strict=True)
    ]
    return namespace_of(x).concat([block.astype(np.float32) for block in blocks], axis=1)


def _commonest(codes: Values) -> Int[np.ndarray, " codes"]:
    """Ties go by the first row, so that a label's name plays no part."""
    values, first, counts = np.unique(codes, return_index=True, return_counts=True)
    return values[np.lexsort((first, -counts))[:_MAX_INDICATORS]].astype(int)


def _upper_limit(warped: Values, warping: Warping) -> float:
    """A value at which 1% of the rows pile up is a bound, and a warped output must not run away."""
    highest = float(warped.max())
    if (warped == highest).sum() >= max(3, 0.01 * len(warped)):
        return highest
    return highest + _REACH_BEYOND_ROWS if warping.form == "asinh" else _NO_LIMIT
