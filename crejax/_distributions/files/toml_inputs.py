"""Reading crejax's TOML file of inputs."""

import inspect
import math
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from scipy import stats

from crejax._distributions import families
from crejax._distributions.description import Description, naming, read_text
from crejax._distributions.files.salib_files import parse_parameters
from crejax._distributions.files.salib_problems import from_parameters
from crejax._errors import InputError, did_you_mean
from crejax._files import PathLike

# The newest format that is read, and the one that is written.
FORMAT = 2
# These names take precedence over SciPy's.
_FAMILIES: dict[str, Callable[..., Any]] = {
    "normal": families.normal,
    "uniform": families.uniform,
    "lognormal": families.lognormal,
    "loguniform": families.loguniform,
    "triangular": families.triangular,
    "weibull": families.weibull,
    "choice": families.choice,
    "category": families.category,
    "quantiles": families.quantiles,
    "constant": families.constant,
}
_LIST_PARAMETERS = ("values", "weights", "probabilities")
_KEYS = ("format", "inputs", "rank_correlation", "groups")
_EXAMPLE = 'a table like [inputs.load] with distribution = "normal", mean = 10 and std = 2'
_SIGN_OF_TOML = re.compile(r"^\s*(format\s*=|\[inputs\b)", re.MULTILINE)


def read_inputs_file(path: PathLike) -> Description:
    """Read TOML, or a SALib parameter file if neither the suffix nor the text suggests TOML."""
    text, notices = read_text(path)
    file = repr(str(path))
    if Path(path).suffix.lower() == ".toml" or _SIGN_OF_TOML.search(text):
        described = _from_document(_parsed(text, file), file)
    else:
        described = from_parameters(parse_parameters(text, file), file)
    return described._replace(notices=notices + described.notices)


def _parsed(text: str, file: str) -> dict[str, Any]:
    """The TOML document, once its version and its top-level keys are checked."""
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        number = re.search(r"at line (\d+)", str(error))
        lines = text.split("\n")
        line = f", in {lines[int(number[1]) - 1][:60]!r}" if number else ""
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
    distributions = {}
    for name, table in document["inputs"].items():
        with naming(name, file):
            distributions[name] = _from_table(table)
    nested = document.get("rank_correlation", {})
    if not isinstance(nested, dict) or not all(isinstance(row, dict) for row in nested.values()):
        raise InputError(
            f"The rank correlations in {file} are not understood. Under [rank_correlation], give "
            "each pair a line with a dot between its names, like load.length = 0.6."
        )
    pairs = {(first, second): rank for first, row in nested.items() for second, rank in row.items()}
    return Description(distributions, pairs, document.get("groups", {}))


def _from_table(table: Any) -> Any:
    """The distribution that one input's table describes."""
    if not isinstance(table, dict) or not isinstance(table.get("distribution"), str):
        raise InputError(f"It names no distribution. Give {_EXAMPLE}.")
    parameters = dict(table)
    kind = parameters.pop("distribution")
    family, required = _family(kind)
    for key, value in parameters.items():
        if key not in required:
            raise InputError(f"{kind} has no parameter {key!r}. {did_you_mean(key, required)}")
        if key != "labels":
            _check_numbers(key, value, is_list=key in _LIST_PARAMETERS)
    if missing := [key for key in required if required[key] and key not in parameters]:
        raise InputError(f"{kind} needs {' and '.join(missing)}. Add what is missing.")
    return family(**parameters)


def _family(kind: str) -> tuple[Callable[..., Any], Mapping[str, bool]]:
    """What builds a distribution of this kind, and whether each of its parameters is required."""
    if name := _spelt_like(kind, _FAMILIES):
        arguments = inspect.signature(_FAMILIES[name]).parameters.values()
        return _FAMILIES[name], {arg.name: arg.default is arg.empty for arg in arguments}
    in_scipy = {
        name: family
        for name, family in vars(stats).items()
        if isinstance(family, stats.rv_continuous | stats.rv_discrete)
    }
    if not (name := _spelt_like(kind, in_scipy)):
        suggestion = did_you_mean(kind, _FAMILIES | in_scipy)
        raise InputError(f"Unknown distribution {kind!r}. {suggestion}")
    family = in_scipy[name]
    keys = families.parameter_names(family)
    return family, {key: key not in ("loc", "scale") for key in keys}


def _spelt_like(kind: str, names: Iterable[str]) -> str | None:
    """The name that differs from `kind` at most in case and punctuation, as in Log-Normal."""
    letters = re.sub(r"[\W_]", "", kind.casefold())
    return next((name for name in names if name.replace("_", "") == letters), None)


def _check_numbers(key: str, value: Any, *, is_list: bool) -> None:
    numbers = value if isinstance(value, list) else [value]
    if is_list != isinstance(value, list) or not all(
        type(number) in (int, float) and not math.isnan(number) for number in numbers
    ):
        wanted = "a list of numbers" if is_list else "a number"
        raise InputError(f"{key} is {value!r}. Give {wanted}, without quotes.")
