"""An input's distribution, estimated from its column.

The column's own values make a noisy distribution that ends at the extreme rows. Most studies draw
an input from a uniform or a normal distribution, or from one of those in its logarithm. Where the
values suggest such a family, they pin it down far better, and it reaches beyond the rows. So the
quantiles are a weighted mean of the column's own and the families'.
"""

import math
from typing import Any, NamedTuple

from jaxtyping import Bool, Float

from crejax._gp.warping import mean_of
from crejax._kernels.platforms import AnyArray, namespace_of

# A column with fewer distinct values than this, or than half its rows, is taken as discrete.
_MIN_DISTINCT_VALUES = 13
# The prior variance of each term of a departure from a family: a density that is off by about 20%.
_DEPARTURE_VARIANCE = 0.04
# A logarithmic family is considered if the values span this factor. Below it the two
# forms differ little, and the estimate then does not depend on the column's origin.
_MIN_LOG_SPAN = 3


class EstimatedMarginal(NamedTuple):
    """The families are a uniform and a normal, each in the values and in their logarithms.

    Attributes:
        ascending: The used values, followed by the others.
        count: How many are used.
        weights: Of each family. The column's own quantiles get the rest.
        location: Each family's lower end, or mean.
        scale: Each family's width, or standard deviation.
    """

    ascending: Float[Any, " n"]
    count: Float[Any, ""]
    weights: Float[Any, "2 2"]
    location: Float[Any, "2 2"]
    scale: Float[Any, "2 2"]

    @classmethod
    def of(
        cls, values: Float[AnyArray, " n"], used: Bool[AnyArray, " n"], is_exact: Any = False
    ) -> "EstimatedMarginal":
        """`is_exact` says that the values are the distribution, as a category's labels are."""
        xp = namespace_of(values)
        count = used.sum()
        ascending = xp.sort(xp.where(used, values, xp.inf))
        used = xp.arange(len(values)) < count
        low = ascending[0]
        high = ascending[count - 1]
        ascending = xp.where(used, ascending, high)
        distinct = 1 + (xp.diff(ascending) > 0).sum()
        is_continuous = ~xp.asarray(is_exact) & (
            distinct > xp.maximum(count / 2, _MIN_DISTINCT_VALUES)
        )
        has_logarithm = (low > 0) & (high > _MIN_LOG_SPAN * low)

        logs = xp.log(xp.where(has_logarithm, ascending, 1.0))
        forms = xp.column_stack([ascending, logs])
        width = xp.where(forms[-1] > forms[0], forms[-1] - forms[0], 1.0)
        unit = (forms - forms[0]) / width
        mean = mean_of(unit, used)
        std = xp.sqrt(mean_of((unit - mean) ** 2, used) + 1e-12)

        # Each family's marginal likelihood, from its maximum and a penalty for its two parameters.
        n = count.astype(values.dtype)
        jacobian = xp.log(width) + xp.arange(2) * mean_of(logs, used)
        entropies = jacobian + xp.stack([0 * std, xp.log(std * math.sqrt(2 * math.pi * math.e))])
        evidence = -n * entropies - xp.asarray([[2], [1]]) * xp.log(n)
        evidence = xp.where(xp.stack([xp.asarray(True), has_logarithm]), evidence, -xp.inf)
        weights = xp.exp(evidence - evidence.max())
        weights = weights / weights.sum() * _trust(unit, (unit - mean) / std, used, n)

        # The ends of a uniform lie one mean gap beyond the extreme values.
        gap = width / xp.maximum(n - 1, 1)
        location = xp.stack([forms[0] - gap, forms[0] + width * mean])
        scale = xp.stack([width + 2 * gap, width * std * xp.sqrt(n / xp.maximum(n - 1, 1))])
        return cls(ascending, n, xp.where(is_continuous, weights, 0), location, scale)

    def quantiles(
        self, u: Float[AnyArray, " m"], scores: Float[AnyArray, " m"], trust: Any = 1.0
    ) -> Float[Any, " m"]:
        """At probabilities `u`, whose normal `scores` are given too.

        With a `trust` of 0 the normal families get no weight, and the tails end with the rows.
        """
        xp = namespace_of(self.ascending)
        own = self.ascending[xp.minimum(u * self.count, self.count - 1).astype("int32")]
        standard = xp.stack([u, scores])[:, None]
        values = self.location[..., None] + self.scale[..., None] * standard
        is_log = (xp.arange(2) == 1)[:, None]
        values = xp.where(is_log, xp.exp(xp.where(is_log, values, 0)), values)
        weights = self.weights * xp.asarray([[1.0], [trust]])
        return own + (weights[..., None] * (values - own)).sum(axis=(0, 1))


def _trust(unit: Any, scores: Any, used: Any, n: Any) -> Float[Any, "2 2"]:
    """The probability of each family, against a smooth departure from it.

    It is Neyman's smooth test as a Bayes factor. The terms are orthonormal polynomials: Legendre's
    first four for a uniform, and Hermite's third and fourth for a normal.
    """
    xp = namespace_of(unit)
    t = 2 * unit - 1
    legendre = [t, (3 * t**2 - 1) / 2, (5 * t**3 - 3 * t) / 2, (35 * t**4 - 30 * t**2 + 3) / 8]
    # The two extreme values only set the ends.
    terms = [xp.where(xp.abs(t) < 1, (2 * k + 3) ** 0.5 * p, 0) for k, p in enumerate(legendre)]
    terms += [(scores**3 - 3 * scores) / 6**0.5, (scores**4 - 6 * scores**2 + 3) / 24**0.5]
    squares = n * mean_of(xp.stack(terms, axis=1), used) ** 2
    chi_square = xp.stack([squares[:4].sum(axis=0), squares[4:].sum(axis=0)])
    spread = 1 + _DEPARTURE_VARIANCE * n
    log_odds = xp.asarray([[2], [1]]) * xp.log(spread) - chi_square / 2 * (1 - 1 / spread)
    return (1 + xp.tanh(log_odds / 2)) / 2
