"""Input distributions from a TOML file or a SALib parameter file."""

import inspect
import math
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from scipy import stats

from crejax._errors import InputError, did_you_mean
from crejax._files import PathLike
from crejax._models import distributions
from crejax._models.marginals import as_marginals
from crejax._models.salib import Parameter, read_parameters

_FORMAT = 1
_OWN: dict[str, Callable[..., Any]] = {
    "normal": distributions.normal,
    "uniform": distributions.uniform,
    "lognormal": distributions.lognormal,
    "loguniform": distributions.loguniform,
    "triangular": distributions.triangular,
    "weibull": distributions.weibull,
    "choice": distributions.choice,
}
_EXAMPLE = 'a table like [inputs.load] with distribution = "normal", mean = 10 and std = 2'


def load_inputs(path: PathLike) -> dict[str, Any]:
    """`{name: distribution}` from a file, in its order, for `sample`, `analyze_model` or `plan`.

    A name that ends in `.toml` is read as crejax's file of inputs, and any other as a SALib
    parameter file, whose groups are not kept.
    """
    if Path(path).suffix.lower() == ".toml":
        described, build = _read_toml(path), _from_table
    else:
        described, build = {one.name: one for one in read_parameters(path)}, _from_salib
    inputs = {}
    for name, description in described.items():
        with _naming(name, path):
            inputs[name] = build(description)
    as_marginals(inputs)
    return inputs


@contextmanager
def _naming(name: str, path: PathLike) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Input {name!r} in {str(path)!r}: {error}") from None
    except OverflowError:
        raise InputError(f"Input {name!r} in {str(path)!r} overflows. Check its numbers.") from None


def _read_toml(path: PathLike) -> dict[str, Any]:
    file = repr(str(path))
    try:
        document = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Check the path.") from error
    except ValueError as error:
        raise InputError(f"{file} is not TOML in UTF-8: {error}. Correct the file.") from error
    version = document.get("format")
    if type(version) is not int or version < 1:
        raise InputError(f"{file} has no valid format version. Start it with format = {_FORMAT}.")
    if version > _FORMAT:
        raise InputError(
            f"{file} has format {version}, and this crejax reads up to {_FORMAT}. Upgrade crejax."
        )
    if unknown := [key for key in document if key not in ("format", "inputs")]:
        raise InputError(f"{file} has the unknown key {unknown[0]!r}. Give each input {_EXAMPLE}.")
    if not isinstance(document.get("inputs"), dict) or not document["inputs"]:
        raise InputError(f"{file} has no inputs. Give each input {_EXAMPLE}.")
    return document["inputs"]


def _from_table(table: Any) -> Any:
    if not isinstance(table, dict) or not isinstance(table.get("distribution"), str):
        raise InputError(f"It names no distribution. Give {_EXAMPLE}.")
    parameters = dict(table)
    kind = parameters.pop("distribution")
    family, required = _family(kind)
    for key, value in parameters.items():
        if key not in required:
            raise InputError(f"{kind} has no parameter {key!r}. {did_you_mean(key, required)}")
        _check_numbers(key, value, listed=kind == "choice")
    if missing := [key for key in required if required[key] and key not in parameters]:
        raise InputError(f"{kind} needs {' and '.join(missing)}. Add to its table.")
    return family(**parameters)


def _family(kind: str) -> tuple[Callable[..., Any], Mapping[str, bool]]:
    """What builds a distribution of this kind, and whether each of its parameters is required."""
    if kind in _OWN:
        signature = inspect.signature(_OWN[kind]).parameters
        return _OWN[kind], {key: one.default is one.empty for key, one in signature.items()}
    in_scipy = {
        name: family
        for name, family in vars(stats).items()
        if isinstance(family, stats.rv_continuous | stats.rv_discrete)
    }
    if kind not in in_scipy:
        raise InputError(f"Unknown distribution {kind!r}. {did_you_mean(kind, _OWN | in_scipy)}")
    family = in_scipy[kind]
    shapes = str(family.shapes or "").replace(",", " ").split()
    optional = ("loc", "scale") if isinstance(family, stats.rv_continuous) else ("loc",)
    return family, {key: key in shapes for key in (*shapes, *optional)}


def _check_numbers(key: str, value: Any, *, listed: bool) -> None:
    numbers = value if isinstance(value, list) else [value]
    if listed != isinstance(value, list) or not all(
        type(number) in (int, float) and not math.isnan(number) for number in numbers
    ):
        wanted = "a list of numbers" if listed else "a number"
        raise InputError(f"{key} is {value!r}. Give {wanted}, without quotes.")


def _salib_triangular(low: float, high: float, peak_share: float) -> Any:
    if not 0 <= peak_share <= 1:
        raise InputError(f"The peak is at {peak_share} of the width. Give a share from 0 to 1.")
    return distributions.triangular(low, min(low + peak_share * (high - low), high), high)


def _salib_lognormal(log_mean: float, log_std: float) -> Any:
    if not log_std > 0:
        raise InputError(f"The logarithm's std is {log_std}. Give a number above 0.")
    return stats.lognorm(log_std, scale=math.exp(log_mean))


# SALib's names, by how many numbers it takes in place of bounds.
_SALIB: dict[str, dict[int, Callable[..., Any]]] = {
    "unif": {2: distributions.uniform},
    "logunif": {2: distributions.loguniform},
    "norm": {2: distributions.normal},
    "lognorm": {2: _salib_lognormal},
    "triang": {2: lambda high, peak: _salib_triangular(0, high, peak), 3: _salib_triangular},
    "truncnorm": {4: lambda low, high, mean, std: distributions.normal(mean, std, low, high)},
    "weibull": {2: distributions.weibull, 3: distributions.weibull},
}


def _from_salib(parameter: Parameter) -> Any:
    kind = parameter.distribution or "unif"
    if kind not in _SALIB:
        raise InputError(f"Unknown distribution {kind!r}. {did_you_mean(kind, _SALIB)}")
    if len(parameter.bounds) not in _SALIB[kind]:
        raise InputError(
            f"{kind} takes {' or '.join(map(str, _SALIB[kind]))} numbers, and has "
            f"{len(parameter.bounds)}. Describe the inputs in a TOML file instead."
        )
    return _SALIB[kind][len(parameter.bounds)](*parameter.bounds)
