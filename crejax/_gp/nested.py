"""Conditional CREs of a Gaussian process, from a nested sample that is one matrix product.

A product kernel splits into the factors of the known inputs, on outer points, and those of the
others, on inner points. The arrays may be NumPy's or JAX's.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Float64

from crejax._gp.gaussian_process import Process
from crejax._kernels.platforms import AnyArray, namespace_of

MIXES, _WHOLE = 40, 24
_END = 0.3  # of its stratum: where the outermost point stands for the mean of a long tail
_FAINTEST = 1e-30


@lru_cache(maxsize=32)
def even_points(count: int, d: int, seed: int = 0) -> Float64[np.ndarray, "count d"]:
    """Scrambled Sobol points, each at the middle of its stratum. `count` is a power of two."""
    from scipy.stats import qmc

    strata = np.floor(qmc.Sobol(d, rng=seed + count).random(count) * count)
    return np.select([strata == 0, strata == count - 1], [_END, count - _END], strata + 0.5) / count


def quantiles_of(values: Float[AnyArray, "n d"], u: Float[AnyArray, "m d"]) -> Float[Any, "m d"]:
    """Of each column's values, passing over NaN."""
    xp = namespace_of(values)
    count = xp.sum(~xp.isnan(values), axis=0, keepdims=True, dtype=values.dtype)
    return xp.take_along_axis(xp.sort(values, axis=0), (u * count).astype("int32"), axis=0)


def likely_quantiles(
    values: Float[AnyArray, "n d"], u: Float[AnyArray, "m d"]
) -> Float[Any, "m d"]:
    """`quantiles_of`, drawn towards a uniform or log-uniform law as far as the values suggest one.

    Those are the commonest laws of a study, and a hundred values pin their two ends down far
    better than they do a whole distribution.
    """
    xp, ascending = namespace_of(values), namespace_of(values).sort(values, axis=0)
    count = xp.sum(~xp.isnan(values), axis=0, keepdims=True, dtype=values.dtype)
    steps = xp.sum(xp.diff(ascending, axis=0) > 0, axis=0, keepdims=True, dtype=values.dtype)
    low, high = ascending[:1], xp.nanmax(values, axis=0, keepdims=True)
    continuous, spans_scales = steps > xp.maximum(count / 2, 12), (low > 0) & (high > 3 * low)
    logs = xp.log(xp.where(spans_scales, values, 1.0))
    (even, line), (log_even, log_line) = (_uniform(one, count, u) for one in (values, logs))
    odds = xp.where(continuous, even, 0), xp.where(continuous & spans_scales, log_even, 0)
    own = quantiles_of(values, u)
    pull = odds[0] * (line - own) + odds[1] * (xp.exp(log_line) - own)
    return own + pull / (1 + odds[0] + odds[1])


def _uniform(values: Any, count: Any, u: Any) -> tuple[Any, Any]:
    """The odds on a uniform law against a smooth departure from it, and its quantiles."""
    xp = namespace_of(values)
    low, high = (end(values, axis=0, keepdims=True) for end in (xp.nanmin, xp.nanmax))
    t = 2 * (values - low) / xp.where(high > low, high - low, 1.0) - 1
    inside, inner_count = xp.abs(t) < 1, xp.maximum(count - 2, 1)
    # Neyman's smooth test, as a Bayes factor: each Legendre term is 0, or about 0.2 in size.
    legendre = (t, (3 * t**2 - 1) / 2, (5 * t**3 - 3 * t) / 2, (35 * t**4 - 30 * t**2 + 3) / 8)
    sums = (xp.where(inside, term, 0).sum(axis=0, keepdims=True) for term in legendre)
    surprise = sum((2 * k + 3) * total**2 / inner_count for k, total in enumerate(sums))
    spread = 1 + 0.04 * inner_count
    odds = spread**2 * xp.exp(-surprise / 2 * (1 - 1 / spread))
    return odds, low + (high - low) * (u * (count + 1) - 1) / xp.maximum(count - 1, 1)


class Nested(NamedTuple):
    """Each input's kernel factor between the points and the rows that a process rests on."""

    outer: Float[Any, "d a n"]
    inner: Float[Any, "d b n"]
    every_inner: Float[Any, "b n"]

    @classmethod
    def at(
        cls,
        process: Process,
        rows: Float[AnyArray, "n d"],
        outer: Float[AnyArray, "a d"],
        inner: Float[AnyArray, "b d"],
    ) -> "Nested":
        xp, at = namespace_of(rows), process.coordinates(rows)

        def factors(points: Float[AnyArray, "m d"]) -> Float[Any, "d m n"]:
            columns = enumerate(process.coordinates(points))
            return xp.stack([process.factor(j, one, at[j]) + _FAINTEST for j, one in columns])

        of_inner = factors(inner)
        return cls(factors(outer), of_inner, of_inner.prod(axis=0))

    def values(
        self, weights: Float[AnyArray, " n"], known: list[int] | Bool[AnyArray, " d"]
    ) -> Float[Any, "a b"]:
        """The process at the outer points' `known` inputs and the inner points' others."""
        if isinstance(known, list):
            left, right = np.broadcast_to(weights, self.outer.shape[1:]), self.every_inner
            for j in known:
                left, right = left * self.outer[j], right / self.inner[j]
        else:
            xp, known = namespace_of(weights), known[:, None, None]
            left = weights[None] * xp.where(known, self.outer, 1).prod(axis=0)
            right = xp.where(known, 1, self.inner).prod(axis=0)
        return left @ right.T


def bins_can_correct(inputs: int, rows: int) -> bool:
    return rows >= (16 if inputs < 3 else 16 * 3**inputs)


def correction(
    found: Float[AnyArray, "1+mixes sets"],
) -> tuple[Float[Any, " sets"], Float[Any, "draws sets"]]:
    """What bins see in the table, the first row, beyond what they see in its predictions.

    The other rows are for the predictions plus mixed residuals, at the sizes of `mix_sizes`. All
    share their inputs, so the bins' bias cancels, a design's too. A difference that is no more
    than the mixing explains is noise, and is shrunk. Also gives errors whose squares sum to that.
    """
    xp, (real, noisy, whole) = namespace_of(found), (found[0], found[1:-_WHOLE], found[-_WHOLE:])
    seen = xp.nan_to_num(real - noisy.mean(axis=0))
    errors = xp.nan_to_num(whole - whole.mean(axis=0, keepdims=True)) / (_WHOLE - 2) ** 0.5
    return seen**3 / (seen**2 + (errors**2).sum(axis=0) + 1e-30), errors


def mix_sizes(noise_share: Any) -> Float[Any, " mixes"]:
    """The fit's picture has noise alone, but misfit makes bins stray as much as noise does."""
    return 1 + (noise_share - 1) * (np.arange(MIXES) < MIXES - _WHOLE)
