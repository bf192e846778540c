"""A Gaussian process with a product kernel.

Each input's factor is a Matérn-3/2 kernel times a squared exponential, in learnt proportions, so
one optimisation covers smooth and kinked responses. Inputs and output may each be bent by a
logarithm with a learnt origin, which spans everything from a straight line to ln y and ignores
offsets and units. Everything here takes NumPy's arrays or JAX's, in float64.
"""

from typing import Any, NamedTuple

from jaxtyping import Bool, Float, Int

from crejax._kernels.platforms import AnyArray, namespace_of

_EXACT = 0.03  # held-out error, in standard deviations
_STRAIGHT = 1e4  # an offset at which a bend is a line


class Bend(NamedTuple):
    """ln(1 + t / offset), standardised, for t = (value - edge) / unit; a line where t < 0."""

    edge: Float[Any, "*d"]
    unit: Float[Any, "*d"]  # negative where the long tail is the lower one
    offset: Float[Any, "*d"]
    mean: Float[Any, "*d"]
    std: Float[Any, "*d"]

    @classmethod
    def start(cls, values: Float[AnyArray, "n *d"], lean: float = 0.0) -> "Bend":
        """With the least offset that the values allow, passing over NaN.

        The edge is the lowest value, unless the skewness is below `lean`.
        """
        xp = namespace_of(values)
        low, tenth, ninth, high = xp.nanquantile(values, xp.asarray([0, 0.1, 0.9, 1]), axis=0)
        width = xp.where(high > low, high - low, 1.0)
        centred = (values - low) / width
        centred = centred - xp.nanmean(centred, axis=0, keepdims=True)
        std = xp.where(high > low, xp.sqrt(xp.nanmean(centred**2, axis=0)), 1.0)
        rising = xp.nanmean(centred**3, axis=0) >= lean * std**3
        edge, unit = xp.where(rising, low, high), xp.where(rising, width, -width) * std
        # Values that pile up at the edge would raise the likelihood of a bend without end.
        room = (xp.where(rising, tenth, ninth) - edge) / unit
        offset = xp.where(room > 0, 0.02 * room, _STRAIGHT)
        return cls(edge, unit, offset, xp.zeros_like(edge), xp.ones_like(edge))

    def apply(self, values: Float[AnyArray, "n *d"]) -> Float[Any, "n *d"]:
        xp, (edge, unit, offset, mean, std) = namespace_of(values), (one[None] for one in self)
        t = (values - edge) / unit / offset
        return (xp.log1p(xp.maximum(t, 0)) + xp.minimum(t, 0) - mean) / std

    def undo(self, bent: Float[AnyArray, "*shape"]) -> Float[Any, "*shape"]:
        t = namespace_of(bent).expm1(bent * self.std + self.mean)
        return self.edge + self.unit * self.offset * t


class Process(NamedTuple):
    """Its bends and kernel. Variances are in units of the signal's."""

    inputs: Bend
    output: Bend
    is_category: Bool[Any, " d"]
    rough: Float[Any, " d"]  # each input's inverse length in the Matérn kernel
    smooth: Float[Any, " d"]  # and in the squared exponential
    noise: Float[Any, ""]
    shared: Float[Any, ""]  # the noise that the rows of one unit have in common
    signal: Float[Any, ""]  # in units of the bent output's variance

    def coordinates(self, x: Float[AnyArray, "n d"]) -> Float[Any, "d n"]:
        return namespace_of(x).where(self.is_category[None], x, self.inputs.apply(x)).T

    def factor(
        self, j: Any, a: Float[AnyArray, " m"], b: Float[AnyArray, " n"]
    ) -> Float[Any, "m n"]:
        """The kernel of input j alone."""
        linear, exponent = self.terms(j, a, b)
        return (1 + linear) * namespace_of(linear).exp(-exponent)

    def covariance(self, a: Float[AnyArray, "d m"], b: Float[AnyArray, "d n"]) -> Float[Any, "m n"]:
        """The product of the factors, a column at a time, which XLA fuses into one pass."""
        product: Any = 1.0
        total: Any = 0.0
        for j in range(len(a)):
            linear, exponent = self.terms(j, a[j], b[j])
            product, total = product * (1 + linear), total + exponent
        return product * namespace_of(total).exp(-total)

    def log_slope(
        self, j: Any, a: Float[AnyArray, " m"], b: Float[AnyArray, " n"]
    ) -> Float[Any, "m n"]:
        """The slope of the logarithm of input j's factor, by `a`."""
        xp, rough = namespace_of(a), self.rough[j]
        step = xp.where(self.is_category[j], 0.0, a[:, None] - b[None])
        return -step * (rough**2 / (1 + rough * xp.abs(step)) + 2 * self.smooth[j] ** 2)

    def noise_share(self, residuals: Float[AnyArray, " n"]) -> Float[Any, ""]:
        """How much of the held-out residuals' size the process takes for noise, and not misfit."""
        xp, variance = namespace_of(residuals), (self.noise + self.shared) * self.signal
        return xp.sqrt(xp.minimum(variance / (xp.nanmean(residuals**2) + 1e-30), 1))

    def noise_among(self, units: Int[AnyArray, " n"]) -> Float[Any, "n n"]:
        xp = namespace_of(units)
        own = self.noise * xp.eye(len(units), dtype=self.noise.dtype)
        return own + xp.where(units[:, None] == units[None], self.shared, 0)

    def terms(self, j: Any, a: Float[AnyArray, " m"], b: Float[AnyArray, " n"]) -> tuple[Any, Any]:
        """A factor is (1 + linear) * exp(-exponent)."""
        xp = namespace_of(a)
        # Labels are codes, so any two that differ are at least 1 apart.
        farthest = xp.where(self.is_category[j], 1.0, xp.inf)
        distance = xp.minimum(xp.abs(a[:, None] - b[None]), farthest)
        linear = self.rough[j] * distance
        return linear, linear + (self.smooth[j] * distance) ** 2


def rows_in_cache(others: int) -> int:
    """How many rows' covariances with so many others the processor's cache holds."""
    return max(2**15 // others, 1)


def condition(
    covariance: Float[AnyArray, "n n"],
    bent: Float[AnyArray, " n"],
    units: Int[AnyArray, " n"] | None,
) -> tuple[Float[Any, " n"], Float[Any, " n"]]:
    """The weight of each row in a prediction, and its residual when its unit is held out."""
    xp = namespace_of(covariance)
    identity = xp.eye(len(bent), dtype=bent.dtype)
    solved = xp.linalg.solve(covariance, xp.concatenate([bent[:, None], identity], axis=1))
    weights, precision = solved[:, 0], solved[:, 1:]
    if units is None:
        return weights, weights / xp.diagonal(precision)
    return weights, xp.linalg.solve(xp.where(units[:, None] == units[None], precision, 0), weights)


def is_exact(residuals: Float[AnyArray, " m"]) -> Bool[Any, ""]:
    """Whether the fit is so close that bins could add only their own noise to it."""
    return namespace_of(residuals).nanmean(residuals**2) < _EXACT**2


def limits_of(bent: Float[AnyArray, " n"], residuals: Float[AnyArray, " m"]) -> Float[Any, " 2"]:
    """How far a prediction may go: little beyond the runs, unless the fit is all but exact."""
    xp = namespace_of(bent)
    low, lower, upper, high = xp.nanquantile(bent, xp.asarray([0, 0.05, 0.95, 1]))
    trusted = xp.where(is_exact(residuals), 3 * (high - low), 0)
    # Where the values pile up at an end, it is a bound.
    room = xp.stack([lower - low, high - upper])
    room = xp.where(room > 0, xp.maximum(2.5 * room, trusted), 0)
    return xp.stack([low - room[0], high + room[1]])
