"""Closed indices from a nested sample that is a product of two lists of points.

Each set of inputs takes its values from one list, and the other inputs take theirs from the second.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Float32, Float64, Int

from crejax._fitting.control import map_items
from crejax._fitting.fit import MAX_CONDITIONING_ROWS
from crejax._kernels.blas import one_blas_thread
from crejax._kernels.platforms import AnyArray, namespace_of
from crejax._measures.discrete import equal_mass_cre
from crejax._measures.estimators.base import Sets

# The lengths of the two lists of points. The fine sample is good to about 0.0004 on smooth models.
# The middling one serves large problems, and the coarse one the many variants behind an interval.
FINE = (256, 1024)
MIDDLING = (128, 512)
COARSE = (64, 128)
# With more inputs, sets, or conditioning rows times inputs than these, fewer points are used.
_MAX_FINE_INPUTS = 15
_MAX_FINE_SETS = 160
_MAX_FINE_VALUES = 30_000
# The outermost point lies at this part of its stratum, where it stands for a long tail's mean.
_END_OF_STRATUM = 0.3

# A function that gives the output at all combinations of the points, as a (short, long) array. It
# takes the columns that come from the short list, padded with the number d, and whether the noise
# does too. Many outputs come as an iterator over chunks, or in JAX as `ByOutput`.
Sampler = Callable[[Int[AnyArray, " width"], bool], Any]


class ByOutput(NamedTuple):
    """The samples of many outputs, each made from its own item and taking `footprint` bytes."""

    sample_of: Callable[[Any], Float32[Any, "short long"]]
    items: Any
    footprint: int


class NestedPoints(NamedTuple):
    """Probabilities and their normal scores. The last column is for the noise."""

    u: Float64[Any, "short+long d+1"]
    scores: Float64[Any, "short+long d+1"]
    short: int

    @classmethod
    def of(cls, sizes: tuple[int, int], importance: Float[AnyArray, " d+1"]) -> "NestedPoints":
        """Sobol's first coordinates are the most even, so they go to what matters most."""
        xp = namespace_of(importance)
        coordinates = xp.argsort(xp.argsort(-importance.round(4), stable=True))
        u, scores = xp.asarray(_sobol_points(sizes, len(importance)))[:, :, coordinates]
        return cls(u, scores, sizes[0])


def fine_sizes(rows: int, d: int, sets: Sets) -> tuple[int, int]:
    is_large = d > _MAX_FINE_INPUTS or len(sets) > _MAX_FINE_SETS
    values = min(rows, MAX_CONDITIONING_ROWS) * d
    return MIDDLING if is_large or values > _MAX_FINE_VALUES else FINE


@lru_cache(maxsize=16)
def _sobol_points(sizes: tuple[int, int], d: int) -> Float64[np.ndarray, "2 short+long d"]:
    """Two scrambled sequences, each point at the middle of its stratum; and their normal scores."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    def sequence(count: int) -> Float64[np.ndarray, "count d"]:
        strata = np.floor(qmc.Sobol(d, rng=count).random(count) * count)
        ends = [_END_OF_STRATUM, count - _END_OF_STRATUM]
        return np.select([strata == 0, strata == count - 1], ends, strata + 0.5) / count

    u = np.concatenate([sequence(count) for count in sizes])
    return np.stack([u, ndtri(u)])


@one_blas_thread()
def nested_closed_indices(
    sample: Sampler, sets: Sets, x: Float[AnyArray, "short+long d"], footprint: int = 0
) -> tuple[Float[Any, "*outputs 1+sets"], Float[Any, "*outputs sets"]]:
    """The CRE with each set's closed index, and each set's closed Sobol index.

    Every set's sample gives the output's own CRE too. The ratio of the two is the more accurate
    for having their errors in common. `footprint` is the bytes that sampling one set takes.
    """
    xp = namespace_of(x)
    d = x.shape[1]
    # The side with fewer inputs takes the short list. The noise counts as an unknown input.
    is_large = np.array([2 * len(columns) > d + 1 and len(columns) > 2 for columns in sets])

    def spreads(y: Float32[AnyArray, "*outputs short long"], large: bool) -> Any:
        by_known = y.swapaxes(-1, -2).copy() if large else y
        cres = equal_mass_cre(y.reshape(*y.shape[:-2], -1)), equal_mass_cre(by_known).mean(axis=-1)
        variances = by_known.mean(axis=-1).var(axis=-1), y.var(axis=(-2, -1))
        return xp.stack([*cres, *variances], axis=-1).astype("float64")

    def of_set(large: bool, columns: Int[AnyArray, " width"]) -> Any:
        y = sample(columns, large)
        if isinstance(y, Iterator):
            return np.concatenate([spreads(chunk, large) for chunk in y])
        if isinstance(y, ByOutput):
            return map_items(lambda item: spreads(y.sample_of(item), large), y.items, y.footprint)
        return spreads(y, large)

    results = []
    for large in np.unique(is_large).tolist():
        chosen = [columns for columns, size in zip(sets, is_large, strict=True) if size == large]
        shorts = [[j for j in range(d) if (j in columns) != large] for columns in chosen]
        width = max(1, *map(len, shorts))
        padded = xp.asarray([columns + [d] * (width - len(columns)) for columns in shorts])
        results.append(map_items(partial(of_set, large), padded, footprint))
    in_order = np.argsort(np.argsort(is_large, kind="stable"))
    whole, conditional, explained, variance = xp.concatenate(results)[in_order].T
    with np.errstate(invalid="ignore", divide="ignore"):
        values = xp.concatenate([whole.mean(axis=-1, keepdims=True), 1 - conditional / whole], -1)
        return values, explained / variance
