"""The errors of a fitted model's closed indices, from variants of the fit.

Every variant is integrated on the same coarse points, so that their differences hold no error of
integration.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from crejax._fitting.control import map_items
from crejax._fitting.learning import random_orders
from crejax._fitting.regression import Fit
from crejax._inference.estimates import Estimates, half_sample_errors, standard_error
from crejax._integration.correction import Correction
from crejax._kernels.hashing import random_words
from crejax._kernels.platforms import AnyArray, namespace_of

# Pairs of half-samples, by default and at most. Each costs a solution and an integration, and
# Student's quantile allows for their small number.
SPLITS = 12
MAX_SPLITS = 100
# The error of a nested sample, however well two of them agree.
RESOLUTION = 3e-4
# The error of the fine sample is about this part of its difference from the coarse one.
_INTEGRATION_ERROR_SHARE = 1 / 3
# The fine and the coarse sample can agree by chance. On sums of 3 to 14 normals, the fine sample
# misses an index c by about this multiple of √(c(1 - c)).
_FINE_SAMPLE_ERROR = 2.5e-3
# The next three are set on the development models of benchmarks/calibration.py, to keep the
# coverage of each above 90%.
# The interval reaches beyond the correction by this part of it, for what the shrinking took away.
_CORRECTION_SHIFT_SHARE = 0.5
# Each of the two readings of the tails is an extreme. An index moves by this part of the way.
_TAIL_SHIFT_SHARE = 0.5
# Exponential tails can make an exponential output's CRE infinite, so it rises by at most this part.
_MAX_CRE_TAIL_SHIFT = 0.5
# A smooth fit to a kink or a step oscillates in every input, which raises the total effects by up
# to this part of its misfit. benchmarks/calibration.py gives the resulting coverage.
_TOTALS_PER_MISFIT = 0.15
# A shared basis gets no binned correction, and its misfit may be systematic, which half-samples
# cannot show. The misfit moves an index by about this multiple of itself.
# benchmarks/large_problems.py gives the coverage.
_INDEX_ERROR_PER_MISFIT = 0.2
# A basis is integrated on fewer points than a single output, which costs about this error.
_BASIS_RESOLUTION = 1e-3


class Variant(NamedTuple):
    """One way to read the table.

    Attributes:
        kept: The rows from which the weights, the inputs' distributions and the noise are taken.
        fold: The cross-validation fold whose hyperparameters are used; 0 for those of all the rows.
        noise_share: The part of the residuals' size that counts as noise.
        tail_trust: How far the inputs' tails reach beyond the rows: 0 not at all, 1 as estimated,
            and 2 at least as an exponential distribution's do.
    """

    kept: Bool[Any, " n"]
    fold: Int[Any, ""]
    noise_share: Float[Any, ""]
    tail_trust: Float[Any, ""]

    @classmethod
    def best(cls, fit: Fit) -> "Variant":
        return cls(fit.data.used, np.int64(0), fit.noise_share, np.float64(1))


def corrected(value: Float[AnyArray, "... 1+sets"], correction: Correction) -> Any:
    return value + correction.change * _units(value)


def with_errors(
    fit: Fit,
    value: Float[AnyArray, "... 1+sets"],
    correction: Correction,
    integrate: Callable[[Variant], Float[Any, "... 1+sets"]],
    key: Any,
    splits: int,
    *,
    min_noise_share: float = 0.0,
    integration_errors: Float[AnyArray, "vectors 1+sets"] | None = None,
    footprint: int = 0,
) -> Estimates:
    """The corrected `value`, with its errors and shifts. `integrate` takes the coarse points.

    Errors come from half-samples of the clusters, from the hyperparameters of the folds, and from
    the integration and the correction. Residuals may be noise or misfit, and the tails beyond the
    rows may be shorter or longer than estimated, so shifts lead to those readings.
    """
    xp = namespace_of(value)
    best = Variant.best(fit)
    folds = len(fit.folds)
    first_halves = _first_halves(fit, key, splits)
    halves = xp.concatenate([first_halves, ~first_halves]) & best.kept
    others = [
        best,
        best._replace(noise_share=np.full(np.shape(fit.noise_share), min_noise_share)),
        best._replace(noise_share=np.ones(np.shape(fit.noise_share))),
        best._replace(tail_trust=np.float64(0)),
        best._replace(tail_trust=np.float64(2)),
        *(best._replace(fold=fold) for fold in fit.folds),
    ]
    variants = jax.tree.map(lambda *parts: xp.stack(parts + (parts[0],) * 2 * splits), *others)
    variants = variants._replace(kept=xp.concatenate([variants.kept[: len(others)], halves]))
    results = map_items(integrate, variants, footprint)
    moves = xp.nan_to_num(results - results[0])
    _, least_noise, most_noise, short_tails, long_tails = moves[:5]
    by_folds = moves[5 : len(others)]
    by_halves = moves[len(others) :]

    is_cre = np.arange(value.shape[-1]) == 0
    if integration_errors is None:
        by_difference = _INTEGRATION_ERROR_SHARE * (value - results[0])
        shares = xp.where(is_cre, 0, value)
        by_size = _FINE_SAMPLE_ERROR * xp.sqrt(xp.maximum(shares * (1 - shares), 1e-30))
        integration_errors = xp.nan_to_num(xp.stack([by_difference, by_size]))
    of_bins = correction.errors.reshape(-1, *[1] * (value.ndim - 1), value.shape[-1]) * _units(
        value
    )
    errors = xp.concatenate(
        [
            half_sample_errors(by_halves.reshape(2, splits, *value.shape)),
            by_folds / max(folds, 1) ** 0.5,
            integration_errors,
            of_bins,
        ]
    )
    change = correction.change * _units(value)

    # Where bins correct the fit, they would have revealed an error in the noise larger than their
    # own standard error. So that standard error caps the noise's bias bounds.
    resolved = _relative_norm(of_bins, value) * _units(value)
    resolved = xp.where(resolved > 0, resolved, xp.inf)
    by_noise = xp.clip(xp.stack([least_noise, most_noise]), -resolved, resolved)
    by_tails = xp.stack([short_tails, long_tails])
    by_tails = xp.where(
        is_cre, xp.minimum(by_tails, _MAX_CRE_TAIL_SHIFT * value), _TAIL_SHIFT_SHARE * by_tails
    )
    # Halving the rows is taken to double the bias.
    bias = -by_halves.mean(axis=0)
    # A CRE that is this uncertain reads low more often than high, as a lognormal estimate would.
    margin = xp.minimum(2 * _relative_norm(errors, value), 1)
    skew = xp.where(is_cre, (xp.expm1(margin) - margin) * value, 0)
    one_sided = [
        xp.stack([shift, shift]) for shift in (bias, _CORRECTION_SHIFT_SHARE * change, skew)
    ]
    return Estimates(value + change, errors, xp.stack([by_noise, by_tails, *one_sided]), RESOLUTION)


def allowing_for_oscillation(estimates: Estimates, fit: Fit, is_total: Any = True) -> Estimates:
    """With a further shift of the sets from which total effects are made."""
    xp = namespace_of(estimates.value)
    misfit = xp.sqrt(fit.squared_error * (1 - fit.noise_share**2) + 1e-30)
    shift = xp.where(is_total, _TOTALS_PER_MISFIT * misfit, 0) + 0 * estimates.shifts[:1]
    return estimates._replace(shifts=xp.concatenate([estimates.shifts, shift]))


def allowing_for_basis(estimates: Estimates, misfit: Float[AnyArray, " outputs"]) -> Estimates:
    """Add the error of a shared basis, whose held-out `misfit` is in standard deviations."""
    of_misfit = _INDEX_ERROR_PER_MISFIT * misfit[:, None] * _units(estimates.value)
    errors = namespace_of(misfit).concatenate([estimates.errors, of_misfit[None]])
    return estimates._replace(errors=errors, resolution=_BASIS_RESOLUTION)


def _relative_norm(errors: Float[AnyArray, "vectors ... 1+sets"], value: AnyArray) -> Any:
    """The standard errors, with the CRE's as a share of it."""
    units = _units(value)
    return standard_error(
        ((errors / namespace_of(value).where(units > 0, units, 1)) ** 2).sum(axis=0)
    )


def _units(value: Float[AnyArray, "... 1+sets"]) -> Any:
    """The CRE for its own entry, and 1 for the indices."""
    return namespace_of(value).where(np.arange(value.shape[-1]) == 0, value, 1)


def _first_halves(fit: Fit, key: Any, splits: int) -> Bool[Any, "splits n"]:
    """For each split, the rows of a random half of the clusters."""
    xp = namespace_of(fit.residuals)
    seeds = random_words(key[-2:], np.arange(2 * splits, dtype=np.uint32)).reshape(splits, 2)
    ranks = xp.argsort(random_orders(fit.data.starts_cluster, seeds), axis=1)
    return ranks[:, fit.data.clusters] % 2 == 0
