"""SALib's problems and parameter files as distributions and groups, read as SALib reads them."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from scipy import stats

from crejax._distributions import families
from crejax._distributions.description import Description, naming
from crejax._distributions.files.salib_files import Parameter, is_number
from crejax._errors import Finding, InputError, did_you_mean, listed

# SALib does not know these names, but a group with such a name was probably meant as one.
_LONG_NAMES = ("uniform", "loguniform", "normal", "lognormal", "triangular")


def _triangular(low: float, high: float, peak_share: float) -> Any:
    if not 0 <= peak_share <= 1:
        raise InputError(f"The peak is at {peak_share} of the width. Give a share from 0 to 1.")
    return families.triangular(low, min(low + peak_share * (high - low), high), high)


def _lognormal(log_mean: float, log_std: float) -> Any:
    if not log_std > 0:
        raise InputError(f"The logarithm's std is {log_std}. Give a number above 0.")
    return stats.lognorm(log_std, scale=math.exp(log_mean))


# For each of SALib's distributions, its builder by the count of numbers given as its "bounds".
_FAMILIES: dict[str, dict[int, Callable[..., Any]]] = {
    "unif": {2: families.uniform},
    "logunif": {2: families.loguniform},
    "norm": {2: families.normal},
    "lognorm": {2: _lognormal},
    "triang": {2: lambda high, peak: _triangular(0, high, peak), 3: _triangular},
    "truncnorm": {4: lambda low, high, mean, std: families.normal(mean, std, low, high)},
    "weibull": {2: families.weibull, 3: families.weibull},
}


def from_problem(problem: Mapping[str, Any]) -> Description:
    """Read a SALib problem: a dict with "names" and "bounds", and perhaps "dists" and "groups"."""
    names = list(map(str, problem["names"]))
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"The SALib problem names {twice[0]!r} twice. Rename one.")
    fields = {}
    for key in ("bounds", "groups", "dists"):
        entries = problem.get(key)
        is_empty = entries is None or (isinstance(entries, list) and not entries)
        fields[key] = [None] * len(names) if is_empty and key != "bounds" else entries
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
    """The distributions and groups of SALib parameters. `origin` names their source in errors."""
    distributions = {}
    for parameter in parameters:
        with naming(parameter.name, origin):
            distributions[parameter.name] = _distribution_of(parameter)
    notices = ()
    if misplaced := list(filter(_is_misplaced, parameters)):
        names = tuple(parameter.name for parameter in misplaced)
        notices = (Finding("groups", names, _misplaced_message(misplaced, origin)),)
    return Description(distributions, groups=_groups(parameters), notices=notices)


def _distribution_of(parameter: Parameter) -> Any:
    kind = str(parameter.distribution or "unif").lower()
    count = len(parameter.bounds)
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
            raise InputError(f"{error} {_misplaced_message([parameter], 'this file')}") from None
        raise


def _groups(parameters: Sequence[Parameter]) -> dict[str, list[str]]:
    """As in SALib, an input without a group stands alone, and a group of all inputs is ignored."""
    groups: dict[str, list[str]] = {}
    for parameter in parameters:
        groups.setdefault(parameter.group or parameter.name, []).append(parameter.name)
    if len(groups) == 1:
        return {}
    return {name: members for name, members in groups.items() if members != [name]}


def _is_misplaced(parameter: Parameter) -> bool:
    """Whether its group looks like a distribution's name, or like one more of its numbers."""
    group = (parameter.group or "").lower()
    if parameter.distribution is None:
        return group in _FAMILIES or group in _LONG_NAMES
    return "." in group and is_number(group) and len(parameter.bounds) == 2


def _misplaced_message(parameters: Sequence[Parameter], origin: str) -> str:
    first = parameters[0]
    names = listed([repr(parameter.name) for parameter in parameters])
    cure = (
        "Describe a distribution of three numbers in a TOML file."
        if first.distribution
        else "Without a fifth field an input is uniform; put NA before a distribution's name."
    )
    return (
        f"The fourth field of {names} in {origin}, such as {first.group!r}, is read as a group, "
        f"as SALib reads it. {cure}"
    )
