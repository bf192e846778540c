"""Turning values of one distribution into those at the same quantiles of another."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from crejax._distributions.copula import probabilities_of
from crejax._distributions.custom import Values
from crejax._distributions.marginals import Marginal
from crejax._distributions.scipy_families import scipy_parameters

ValueMap = Callable[[Values], Values]

# Interpolating at this step in the normal score is right to about 1e-4, even for a long tail.
_NODES = probabilities_of(np.linspace(-8, 8, 1025))
_PROBES = probabilities_of(np.linspace(-4, 4, 17))
_SAME_SHAPE = 1e-6  # In standard deviations: more than rounding, too little to affect a result.


class QuantileMap(NamedTuple):
    """A rising function from an input's values today to those after a change.

    Attributes:
        apply: The function.
        scale: The new standard deviation over today's.
        shift: The new mean less today's.
        label: Tells apart the maps of one input that have the same scale and shift.
    """

    apply: ValueMap
    scale: float
    shift: float
    label: float


def scale_between(today: Marginal, new: Marginal) -> float:
    """The ratio of the standard deviations, which is 1 for constants."""
    return float(f"{new.std / today.std:.12g}") if today.std else 1.0


def has_same_shape(today: Marginal, new: Marginal) -> bool:
    """Whether `new` is only `today` scaled and shifted."""
    scaled = scale_between(today, new) * (today.quantile(_PROBES) - today.mean)
    rounding = _SAME_SHAPE * new.std + 4 * np.spacing(max(abs(today.mean), abs(new.mean)))
    return bool((np.abs(new.quantile(_PROBES) - new.mean - scaled) <= rounding).all())


def value_map(today: Marginal, new: Marginal) -> ValueMap:
    """The map from `today` to `new`, which is exact where they have the same shape."""
    if has_same_shape(today, new):
        scale = scale_between(today, new)
        return lambda x: new.mean + scale * (x - today.mean)
    return reshaping_map(today, new.distribution)


def reshaping_map(today: Marginal, new: Any) -> ValueMap:
    """The map to a SciPy distribution: a power between lognormals, and otherwise a table."""
    old_family, old = scipy_parameters(today.distribution) or (None, {})
    new_family, parameters = scipy_parameters(new) or (None, {})
    if old_family and new_family and old_family.name == new_family.name == "lognorm":
        power = parameters["s"] / old["s"]

        def powered(x: Values) -> Values:
            standard = np.maximum(x - old["loc"], 0) / old["scale"]
            return parameters["loc"] + parameters["scale"] * standard**power

        return powered
    # A value that repeats, as in a table's column, stands at the middle of its probabilities.
    values, first, counts = np.unique(today.quantile(_NODES), return_index=True, return_counts=True)
    new_values = new.ppf((_NODES[first] + _NODES[first + counts - 1]) / 2)
    return lambda x: np.interp(x, values, new_values)


def remembering(function: ValueMap) -> ValueMap:
    """`function` with its latest result kept, since a search maps the same rows again and again."""
    latest: list[Values] = []

    def remembered(x: Values) -> Values:
        if not latest or not np.array_equal(latest[0], x):
            latest[:] = x.copy(), function(x)
        return latest[1]

    return remembered
