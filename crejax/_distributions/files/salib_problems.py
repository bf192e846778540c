"""SALib's problems and parameter files as distributions and groups, read as SALib reads them."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from scipy import stats

from crejax._distributions import families as distributions
from crejax._distributions.description import Description, naming
from crejax._distributions.files.salib_files import Parameter, is_number
from crejax._errors import Finding, InputError, did_you_mean, listed

_LONG_NAMES = ("uniform", "loguniform", "normal", "lognormal", "triangular")


def _triangular(low: float, high: float, peak_share: float) -> Any:
    if not 0 <= peak_share <= 1:
        raise InputError(f"The peak is at {peak_share} of the width. Give a share from 0 to 1.")
    return distributions.triangular(low, min(low + peak_share * (high - low), high), high)


def _lognormal(log_mean: float, log_std: float) -> Any:
    if not log_std > 0:
        raise InputError(f"The logarithm's std is {log_std}. Give a number above 0.")
    return stats.lognorm(log_std, scale=math.exp(log_mean))


# SALib's names, by how many numbers it takes in place of bounds.
_FAMILIES: dict[str, dict[int, Callable[..., Any]]] = {
    "unif": {2: distributions.uniform},
    "logunif": {2: distributions.loguniform},
    "norm": {2: distributions.normal},
    "lognorm": {2: _lognormal},
    "triang": {2: lambda high, peak: _triangular(0, high, peak), 3: _triangular},
    "truncnorm": {4: lambda low, high, mean, std: distributions.normal(mean, std, low, high)},
    "weibull": {2: distributions.weibull, 3: distributions.weibull},
}


def from_problem(problem: Mapping[str, Any]) -> Description:
    """From a dict with names and bounds, and perhaps dists and groups."""
    names = list(map(str, problem["names"]))
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"The SALib problem names {twice[0]!r} twice. Rename one.")
    fields = {}
    for key in ("bounds", "groups", "dists"):
        given = problem.get(key)
        absent = key != "bounds" and (given is None or isinstance(given, list) and not given)
        fields[key] = [None] * len(names) if absent else given
        if not hasattr(fields[key], "__len__") or len(fields[key]) != len(names):
            raise InputError(f"The SALib problem has {len(names)} names. Give as many {key}.")
    parameters = []
    for name, bounds, group, kind in zip(names, *fields.values(), strict=True):
        try:
            numbers = tuple(map(float, bounds))
        except (TypeError, ValueError):
            raise InputError(f"The bounds of {name!r} are {bounds!r}. List numbers.") from None
        parameters.append(Parameter(name, numbers, None if group is None else str(group), kind))
    return from_parameters(parameters, "the SALib problem")


def from_parameters(parameters: Sequence[Parameter], origin: str) -> Description:
    laws = {}
    for parameter in parameters:
        with naming(parameter.name, origin):
            laws[parameter.name] = _law_of(parameter)
    notices = []
    if doubtful := [one for one in parameters if _is_misplaced(one)]:
        notices = [Finding("groups", tuple(one.name for one in doubtful), _doubt(doubtful, origin))]
    return Description(laws, groups=_groups(parameters), notices=tuple(notices))


def _law_of(parameter: Parameter) -> Any:
    kind, count = str(parameter.distribution or "unif").lower(), len(parameter.bounds)
    if kind not in _FAMILIES:
        raise InputError(f"Unknown distribution {kind!r}. {did_you_mean(kind, _FAMILIES)}")
    try:
        if count not in _FAMILIES[kind]:
            raise InputError(
                f"{kind} takes {' or '.join(map(str, _FAMILIES[kind]))} numbers, and has {count}. "
                "Describe the inputs in a TOML file instead."
            )
        return _FAMILIES[kind][count](*parameter.bounds)
    except InputError as error:
        if _is_misplaced(parameter):
            raise InputError(f"{error} {_doubt([parameter], 'this file')}") from None
        raise


def _groups(parameters: Sequence[Parameter]) -> dict[str, list[str]]:
    """As in SALib, an input without a group is its own, and one group for all is none."""
    groups: dict[str, list[str]] = {}
    for parameter in parameters:
        groups.setdefault(parameter.group or parameter.name, []).append(parameter.name)
    return {name: one for name, one in groups.items() if one != [name] and len(groups) > 1}


def _is_misplaced(parameter: Parameter) -> bool:
    """Whether its group looks like a distribution's name, or like one more of its numbers."""
    group = (parameter.group or "").lower()
    if parameter.distribution is None:
        return group in _FAMILIES or group in _LONG_NAMES
    return "." in group and is_number(group) and len(parameter.bounds) == 2


def _doubt(parameters: Sequence[Parameter], origin: str) -> str:
    first = parameters[0]
    names = listed([repr(one.name) for one in parameters])
    cure = (
        "Describe a distribution of three numbers in a TOML file."
        if first.distribution
        else "Without a fifth field an input is uniform; put NA before a distribution's name."
    )
    return (
        f"The fourth field of {names} in {origin}, such as {first.group!r}, is read as a group, "
        f"as SALib reads it. {cure}"
    )
