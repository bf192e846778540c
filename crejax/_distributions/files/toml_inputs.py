"""Reading crejax's TOML file of inputs."""

import inspect
import math
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from scipy import stats

from crejax._distributions import families as distributions
from crejax._distributions.description import Description, naming, read_text
from crejax._distributions.files.salib_files import parse_parameters
from crejax._distributions.files.salib_problems import from_parameters
from crejax._errors import InputError, did_you_mean
from crejax._files import PathLike

FORMAT = 2
_OWN: dict[str, Callable[..., Any]] = {
    "normal": distributions.normal,
    "uniform": distributions.uniform,
    "lognormal": distributions.lognormal,
    "loguniform": distributions.loguniform,
    "triangular": distributions.triangular,
    "weibull": distributions.weibull,
    "choice": distributions.choice,
    "category": distributions.category,
    "quantiles": distributions.quantiles,
    "constant": distributions.constant,
}
_LISTS = ("values", "weights", "probabilities")
_KEYS = ("format", "inputs", "rank_correlation", "groups")
_EXAMPLE = 'a table like [inputs.load] with distribution = "normal", mean = 10 and std = 2'
_SIGN_OF_TOML = re.compile(r"^\s*(format\s*=|\[inputs\b)", re.MULTILINE)


def read_inputs_file(path: PathLike) -> Description:
    """A file that is neither named nor written as TOML is taken for a SALib parameter file."""
    (text, notices), file = read_text(path), repr(str(path))
    if Path(path).suffix.lower() == ".toml" or _SIGN_OF_TOML.search(text):
        described = _from_document(_parsed(text, file), file)
    else:
        described = from_parameters(parse_parameters(text, file), file)
    return described._replace(notices=notices + described.notices)


def _parsed(text: str, file: str) -> dict[str, Any]:
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        number = re.search(r"at line (\d+)", str(error))
        line = f", in {text.split(chr(10))[int(number[1]) - 1][:60]!r}" if number else ""
        raise InputError(f"{file} is not TOML: {error}{line}. Correct the file.") from error
    version = document.get("format")
    if type(version) is not int or version < 1:
        raise InputError(
            f"{file} has no valid format version. Start it with format = 1, or with format = 2 "
            "if it has correlations or groups."
        )
    if version > FORMAT:
        raise InputError(
            f"{file} has format {version}, and this crejax reads up to {FORMAT}. Upgrade crejax."
        )
    if unknown := [key for key in document if key not in _KEYS]:
        raise InputError(
            f"{file} has the unknown key {unknown[0]!r}. {did_you_mean(unknown[0], _KEYS)} "
            f"Give each input {_EXAMPLE}."
        )
    if not isinstance(document.get("inputs"), dict) or not document["inputs"]:
        raise InputError(f"{file} has no inputs. Give each input {_EXAMPLE}.")
    return document


def _from_document(document: dict[str, Any], file: str) -> Description:
    laws = {}
    for name, table in document["inputs"].items():
        with naming(name, file):
            laws[name] = _from_table(table)
    nested = document.get("rank_correlation", {})
    if not isinstance(nested, dict) or not all(isinstance(one, dict) for one in nested.values()):
        raise InputError(
            f"The rank correlations in {file} are not understood. Under [rank_correlation], give "
            "each pair a line with a dot between its names, like load.length = 0.6."
        )
    pairs = {(first, second): rank for first, row in nested.items() for second, rank in row.items()}
    return Description(laws, pairs, document.get("groups", {}))


def _from_table(table: Any) -> Any:
    if not isinstance(table, dict) or not isinstance(table.get("distribution"), str):
        raise InputError(f"It names no distribution. Give {_EXAMPLE}.")
    parameters = dict(table)
    kind = parameters.pop("distribution")
    family, required = _family(kind)
    for key, value in parameters.items():
        if key not in required:
            raise InputError(f"{kind} has no parameter {key!r}. {did_you_mean(key, required)}")
        if key != "labels":
            _check_numbers(key, value, listed=key in _LISTS)
    if missing := [key for key in required if required[key] and key not in parameters]:
        raise InputError(f"{kind} needs {' and '.join(missing)}. Add to its table.")
    return family(**parameters)


def _family(kind: str) -> tuple[Callable[..., Any], Mapping[str, bool]]:
    """What builds a distribution of this kind, and whether each of its parameters is required."""
    if own := _spelt_like(kind, _OWN):
        signature = inspect.signature(_OWN[own]).parameters
        return _OWN[own], {key: one.default is one.empty for key, one in signature.items()}
    in_scipy = {
        name: family
        for name, family in vars(stats).items()
        if isinstance(family, stats.rv_continuous | stats.rv_discrete)
    }
    if not (name := _spelt_like(kind, in_scipy)):
        raise InputError(f"Unknown distribution {kind!r}. {did_you_mean(kind, _OWN | in_scipy)}")
    family = in_scipy[name]
    keys = distributions.parameter_names(family)
    return family, {key: key not in ("loc", "scale") for key in keys}


def _spelt_like(kind: str, known: Iterable[str]) -> str | None:
    """The known name that differs at most in case and joints, as lognormal from Log-Normal."""
    letters = re.sub(r"[\W_]", "", kind.casefold())
    return next((name for name in known if name.replace("_", "") == letters), None)


def _check_numbers(key: str, value: Any, *, listed: bool) -> None:
    numbers = value if isinstance(value, list) else [value]
    if listed != isinstance(value, list) or not all(
        type(number) in (int, float) and not math.isnan(number) for number in numbers
    ):
        wanted = "a list of numbers" if listed else "a number"
        raise InputError(f"{key} is {value!r}. Give {wanted}, without quotes.")
