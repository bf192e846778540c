"""Rebuilding an input's distribution with some of its keys, as in an inputs file, changed."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from crejax._distributions import by_moments
from crejax._distributions.description import naming
from crejax._distributions.families import lognormal, lognormal_table
from crejax._distributions.files.toml_inputs import from_table
from crejax._distributions.files.toml_tolerances import number_in, read_tolerance, tolerance_table
from crejax._distributions.input_files import family_table
from crejax._distributions.marginals import Marginal, rigidity
from crejax._distributions.scipy_families import scipy_parameters
from crejax._distributions.tightening import adjusted
from crejax._distributions.tolerances import stated_of, tolerance_of, with_stated
from crejax._errors import Finding, InputError, listed
from crejax._records.plan import InputTable

# A function from a factor on the standard deviation and a shift of the mean to a distribution of
# the same family.
FamilyKeeper = Callable[[float, float], Any]

# The keys that a family may have besides those in an input's table, by SciPy's name for it.
_OPTIONAL_KEYS = {
    "norm": ("low", "high"),
    "truncnorm": ("low", "high"),
    "lognorm": ("low",),
    "gamma": ("low",),
    "weibull_min": ("low",),
}
# The families whose bounds a scale moves, by SciPy's name. Each takes a mean, a std and its bounds.
_BOUNDED: dict[str, Callable[..., Any]] = {
    "lognorm": lognormal,
    "gamma": by_moments.gamma,
    "weibull_min": by_moments.weibull,
    "beta": by_moments.beta,
}
# A new bound matters if the family's own distribution has more than this share beyond it.
_MAX_SHARE_CUT_OFF = 0.05


class _Form(NamedTuple):
    """One way to write an input, and the further keys that it may have."""

    table: InputTable
    optional: tuple[str, ...] = ()

    @property
    def keys(self) -> list[str]:
        return [key for key in (*self.table, *self.optional) if key != "distribution"]


def table_of(marginal: Marginal) -> InputTable | None:
    """The input as it was given; None if it has no named family."""
    forms = _forms(marginal)
    return forms[0].table if forms else None


def restated(today: Marginal, changes: Mapping[str, Any]) -> Any:
    """The distribution with these keys changed. The others keep the values that they were given."""
    unit = stated_of(today.distribution).unit
    forms = _forms(today)
    if not changes:
        return today.distribution
    kind = str(changes.get("distribution", "")).casefold()
    keys = changes.keys() - {"distribution"}
    for form in forms:
        if keys <= set(form.keys) and kind in ("", form.table["distribution"]):
            return from_table({**form.table, **changes, "unit": unit})
    if kind:  # Another family has other keys, so it takes none of today's.
        return from_table({**changes, "unit": unit})
    if keys == {"tolerance"} or (not forms and keys <= {"nominal", "mean", "tolerance"}):
        return _by_band(today, changes)
    raise InputError(_lacking(forms, keys))


def family_keeper(today: Marginal) -> FamilyKeeper | None:
    """A function that scales and shifts the input within its family and bounds.

    It is None unless the input is a lognormal, gamma, Weibull or beta with a finite spread.
    """
    family, parameters = scipy_parameters(today.distribution) or (None, {})
    if not family or family.name not in _BOUNDED or not 0 < today.std < math.inf:
        return None
    bounds = {"low": parameters["loc"]}
    if family.name == "beta":
        bounds["high"] = parameters["loc"] + parameters["scale"]
    stated = stated_of(today.distribution)

    def keeper(scale: float, shift: float) -> Any:
        with naming(today.name):
            new = _BOUNDED[family.name](mean=today.mean + shift, std=scale * today.std, **bounds)
        if family.name == "lognorm":
            return with_stated(new, stated._replace(keys=_lognormal_keys(today)))
        return with_stated(new, stated)

    return keeper


def floor_findings(
    marginals: Sequence[Marginal], scales: Sequence[float] | Any, replaced: Collection[str]
) -> Iterator[Finding]:
    """Warn where a plain scale creates a bound that the input's own family would often exceed."""
    floors = {}
    for today, scale in zip(marginals, scales, strict=True):
        if 0 < scale < 1 and today.name not in replaced and (keeper := family_keeper(today)):
            low, high = today.mean + scale * (today.quantile([0, 1]) - today.mean)
            in_family = keeper(scale, 0.0)
            if in_family.cdf(low) > _MAX_SHARE_CUT_OFF:
                floors[today.name] = f"{today.name!r} never falls below {low:.3g}"
            elif in_family.sf(high) > _MAX_SHARE_CUT_OFF:
                floors[today.name] = f"{today.name!r} never rises above {high:.3g}"
    if floors:
        sentence = (
            f"A scale shrinks a skewed input about its mean, so {listed(list(floors.values()))}. "
            "A test or a better part seldom does that. To keep a lognormal a lognormal, and "
            "likewise a gamma, Weibull or beta, give keep_family=True or --keep-family."
        )
        yield Finding("hard_floor", tuple(floors), sentence)


def _forms(marginal: Marginal) -> list[_Form]:
    """The ways to write the input in an inputs file, starting with the way that it was given."""
    family, parameters = scipy_parameters(marginal.distribution) or (None, {})
    if not family or rigidity(marginal):
        return []
    stated = stated_of(marginal.distribution)
    optional = _OPTIONAL_KEYS.get(family.name, ())
    if family.name == "lognorm":
        centre, spread = _lognormal_keys(marginal)
        pairs = [
            (a, b) for b in (spread, "error_factor", "std") for a in (centre, "mean", "median")
        ]
        return [_Form(lognormal_table(parameters, keys), optional) for keys in dict.fromkeys(pairs)]
    forms = [_Form(family_table(family.name, parameters), optional)]
    if family.name in (*_BOUNDED, "gumbel_r"):
        table = by_moments.moments_table(family.name, parameters, marginal.mean, marginal.std)
        forms.insert(0 if stated.by_moments else 1, _Form(table, optional))
    band = tolerance_of(marginal.distribution, marginal.mean, marginal.std)
    if band.shape != "other":
        further = ("sigmas", *optional) if band.shape == "normal" else ()
        forms.insert(
            0 if stated.tolerance else 1, _Form(tolerance_table(band, stated.unit), further)
        )
    return forms


def _lognormal_keys(marginal: Marginal) -> tuple[str, ...]:
    """The keys that describe a lognormal. One from SciPy gets its mean, which a scale keeps."""
    is_shifted = marginal.quantile([0])[0] != 0
    return stated_of(marginal.distribution).keys or (
        "mean",
        "std" if is_shifted else "error_factor",
    )


def _by_band(today: Marginal, changes: Mapping[str, Any]) -> Any:
    """Today's shape, scaled and shifted to a band of three standard deviations on each side."""
    unit = stated_of(today.distribution).unit
    if {"nominal", "mean"} <= changes.keys():
        raise InputError("It has both nominal and mean. Give one of them.")
    key = "nominal" if "nominal" in changes else "mean"
    nominal = number_in(key, changes.get(key, today.mean), unit)
    if "tolerance" not in changes:
        return adjusted(today, 1.0, nominal - today.mean)
    if not today.std:
        raise InputError("The input is a constant. Give it a tolerance in its own file first.")
    band = read_tolerance("normal", {"nominal": nominal, "tolerance": changes["tolerance"]}, unit)
    shift = nominal - today.mean + (band.lower + band.upper) / 2
    return adjusted(today, band.half_width / (band.sigmas * today.std), shift)


def _lacking(forms: Sequence[_Form], keys: Collection[str]) -> str:
    """Why no form of the input takes these keys, and which it does take."""
    if not forms:
        lacking = sorted(set(keys) - {"nominal", "mean", "tolerance"})
        return (
            f"The input is of no named family, so it has no {listed(lacking)}. Give its nominal, "
            "mean, tolerance, std or scale, or state its distribution, as with --distributions."
        )
    known = list(dict.fromkeys(key for form in forms for key in form.keys))
    family = forms[0].table["distribution"]
    if lacking := sorted(set(keys) - set(known)):
        return (
            f"A {family} input has no {listed(lacking)}. Leave that blank, and choose from "
            f"{', '.join(dict.fromkeys([*known, 'std', 'scale']))}."
        )
    return f"A {family} input cannot be given by {listed(sorted(keys))} together. Leave one blank."
