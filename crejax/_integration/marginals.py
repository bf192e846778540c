"""An input's distribution, estimated from its column.

The column's own values make a noisy distribution that ends at the extreme rows. Most studies draw
an input from a uniform or a normal distribution, or from one of those in its logarithm. Where the
values suggest such a family, they pin it down far better, and it reaches beyond the rows. So the
quantiles are a weighted mean of the column's own and the families'.
"""

import math
from typing import Any, NamedTuple

from jaxtyping import Bool, Float

from crejax._fitting.warping import mean_of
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
        rows: How many are used.
        is_continuous: Whether the column may take other values than its own.
        weights: Of each family. The column's own quantiles get the rest.
        location: Each family's lower end, or mean.
        scale: Each family's width, or standard deviation.
    """

    ascending: Float[Any, " n"]
    rows: Float[Any, ""]
    is_continuous: Bool[Any, ""]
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
        return cls(
            ascending, n, is_continuous, xp.where(is_continuous, weights, 0), location, scale
        )

    def quantiles(
        self, u: Float[AnyArray, " m"], scores: Float[AnyArray, " m"], trust: Any = 1.0
    ) -> Float[Any, " m"]:
        """At probabilities `u`, whose normal `scores` are given too.

        With a `trust` of 0 the normal families get no weight, and the tails end with the rows. With
        2, the tails that are not a uniform's reach at least as far as exponential ones would.
        """
        xp = namespace_of(self.ascending)
        own = self.ascending[xp.minimum(u * self.rows, self.rows - 1).astype("int32")]
        standard = xp.stack([u, scores])[:, None]
        values = self.location[..., None] + self.scale[..., None] * standard
        is_log = (xp.arange(2) == 1)[:, None]
        values = xp.where(is_log, xp.exp(xp.where(is_log, values, 0)), values)
        weights = self.weights * xp.asarray([[1.0], [xp.minimum(trust, 1)]])
        # As a sum of rising terms it rises too, whatever the rounding.
        estimate = xp.maximum(1 - weights.sum(), 0) * own + (weights[..., None] * values).sum(
            (0, 1)
        )
        if isinstance(trust, float) and trust <= 1:
            return estimate
        may_be_long = (trust > 1) * self.is_continuous * (1 - self.weights[0].sum())
        return estimate + may_be_long * (self._with_exponential_tails(estimate, u) - estimate)

    def _with_exponential_tails(self, estimate: Any, u: Float[AnyArray, " m"]) -> Any:
        """Beyond the outermost sqrt(n) values on each side, at the rate that their excess shows."""
        xp = namespace_of(self.ascending)
        outer = xp.sqrt(self.rows).astype("int32")
        last = self.rows.astype("int32") - 1
        ranks = xp.arange(len(self.ascending))
        low = self.ascending[outer - 1]
        high = self.ascending[last - outer + 1]
        # The mean excess is taken one standard error too large.
        factor = (1 + outer**-0.5) / xp.maximum(outer - 1, 1)
        above = factor * xp.where(ranks <= last, xp.maximum(self.ascending - high, 0), 0).sum()
        below = factor * xp.maximum(low - self.ascending, 0).sum()
        share = outer / self.rows
        upper = high + above * xp.log(share / (1 - u))
        lower = low - below * xp.log(share / u)
        estimate = xp.where(1 - u < share, xp.maximum(estimate, upper), estimate)
        # A column of positive values stays positive.
        lower = xp.where(self.ascending[0] > 0, xp.maximum(lower, estimate / 2), lower)
        return xp.where(u < share, xp.minimum(estimate, lower), estimate)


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
