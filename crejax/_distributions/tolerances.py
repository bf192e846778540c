"""Inputs as a drawing states them: a nominal value, a tolerance and a unit."""

import math
from typing import Any, Literal, NamedTuple

from crejax._distributions.scipy_families import scipy_parameters
from crejax._errors import InputError

Shape = Literal["normal", "uniform", "triangular", "other"]

# The usual reading of a tolerance: a centred process with a Cp of 1.
DEFAULT_SIGMAS = 3.0
# The standard deviations in the half-width of a distribution that just fills its tolerance.
SIGMAS_OF_BOUNDED = {"uniform": math.sqrt(3), "triangular": math.sqrt(6)}


class Tolerance(NamedTuple):
    """A band about a nominal value. Unless screened, its parts are symmetric about its middle.

    Attributes:
        shape: The family of the distribution. A stated tolerance never has "other".
        nominal: The value on the drawing.
        lower: The signed deviation of the band's low end from the nominal, in the input's unit.
        upper: The same for its high end.
        sigmas: The standard deviations in half the band.
        percent: Whether it was given in percent, and so grows with the nominal.
        prefixed: Whether the nominal was written with an SI prefix, as it will be again.
        low: The value below which normal parts are screened out, if there is one.
        high: The value above which they are.
    """

    shape: Shape
    nominal: float
    lower: float
    upper: float
    sigmas: float
    percent: bool = False
    prefixed: bool = False
    low: float | None = None
    high: float | None = None

    @property
    def screen(self) -> dict[str, float]:
        """The screening bounds `low` and `high`, as far as they are set."""
        ends = {"low": self.low, "high": self.high}
        return {key: end for key, end in ends.items() if end is not None}

    @property
    def half_width(self) -> float:
        return (self.upper - self.lower) / 2

    def distribution(self) -> Any:
        from scipy import stats  # It is slow to import.

        if self.shape == "normal":
            middle = self.nominal + (self.lower + self.upper) / 2
            std = self.half_width / self.sigmas
            if not self.screen:
                return stats.norm(middle, std)
            ends = ({"low": -math.inf, "high": math.inf} | self.screen).values()
            return stats.truncnorm(*((end - middle) / std for end in ends), middle, std)
        band = (self.nominal + self.lower, 2 * self.half_width)
        return stats.uniform(*band) if self.shape == "uniform" else stats.triang(0.5, *band)

    def adjusted(self, scale: float, shift: float) -> "Tolerance":
        """The band narrowed about its mean by `scale`, with that mean moved by `shift`."""
        offset = (self.lower + self.upper) / 2
        if self.screen:
            offset = float(self.distribution().mean()) - self.nominal
        growth = 1 + shift / (self.nominal + offset) if self.percent and shift else 1.0
        nominal = growth * self.nominal if self.percent else self.nominal + shift

        def narrowed(deviation: float) -> float:
            return growth * (offset + scale * (deviation - offset))

        screen = {key: nominal + narrowed(end - self.nominal) for key, end in self.screen.items()}
        return self._replace(
            nominal=nominal, lower=narrowed(self.lower), upper=narrowed(self.upper), **screen
        )


class Stated(NamedTuple):
    """How an inputs file gave a distribution, so that results and saved files can do the same.

    Attributes:
        unit: The unit of its values, which is only ever shown.
        tolerance: Its tolerance, if it was given by one.
        by_moments: Whether a Gumbel, beta, gamma or Weibull was given by its mean and std.
        keys: The keys by which a lognormal was given, such as mean and error_factor.
    """

    unit: str | None = None
    tolerance: Tolerance | None = None
    by_moments: bool = False
    keys: tuple[str, ...] = ()


def stated_of(distribution: Any) -> Stated:
    stated = getattr(distribution, "stated", None)
    return stated if isinstance(stated, Stated) else Stated()


def with_stated(distribution: Any, stated: Stated) -> Any:
    """Attach `stated` to a newly built distribution, which stays an ordinary one of its library."""
    if stated != Stated():
        object.__setattr__(distribution, "stated", stated)  # Some are frozen dataclasses.
    return distribution


def is_in_percent(distribution: Any) -> bool:
    """Whether the spread is a percentage of the nominal value, and so follows it."""
    tolerance = stated_of(distribution).tolerance
    return tolerance is not None and tolerance.percent


def tolerance_of(distribution: Any, mean: float, std: float) -> Tolerance:
    """The stated tolerance, or else a uniform's range, or else three standard deviations."""
    if tolerance := stated_of(distribution).tolerance:
        return tolerance
    family, parameters = scipy_parameters(distribution) or (None, {})
    name = family.name if family else None
    shape: Shape = "normal" if name == "norm" else "other"
    if name == "uniform":
        shape = "uniform"
    elif name == "triang" and math.isclose(parameters["c"], 0.5):
        shape = "triangular"
    sigmas = SIGMAS_OF_BOUNDED.get(shape, DEFAULT_SIGMAS)
    return Tolerance(shape, mean, -sigmas * std, sigmas * std, sigmas)


def percent_of(percent: float, nominal: float) -> float:
    """A percentage of a nominal value's size, in its unit."""
    if nominal == 0:
        raise InputError(
            "Its tolerance is a percent of a nominal value of zero, which is nothing. Give the "
            "tolerance as an absolute number."
        )
    return percent * abs(nominal) / 100
