"""Reading crejax's TOML file of inputs."""

import inspect
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from scipy import stats

from crejax._distributions import by_moments, families
from crejax._distributions.corners import spanning
from crejax._distributions.custom import Constant
from crejax._distributions.description import Description, naming, read_text
from crejax._distributions.files import toml_tolerances
from crejax._distributions.files.salib_files import parse_parameters
from crejax._distributions.files.salib_problems import from_parameters
from crejax._distributions.files.toml_tolerances import number_in
from crejax._distributions.scipy_families import parameter_names
from crejax._distributions.tolerances import Stated, stated_of, with_stated
from crejax._errors import InputError, did_you_mean
from crejax._files import PathLike

FORMAT = 3  # The newest that is read.
# These names take precedence over SciPy's.
_FAMILIES: dict[str, Callable[..., Any]] = {
    "normal": families.normal,
    "uniform": families.uniform,
    "lognormal": families.lognormal,
    "loguniform": families.loguniform,
    "triangular": families.triangular,
    "weibull": families.weibull,
    "gumbel": by_moments.gumbel,
    "choice": families.choice,
    "category": families.category,
    "quantiles": families.quantiles,
    "constant": families.constant,
}
_LIST_PARAMETERS = ("values", "weights", "probabilities")
# The last two describe a study's simulator. Reading the inputs ignores them, and runs nothing.
_KEYS = ("format", "inputs", "rank_correlation", "groups", "corners", "simulator", "outputs")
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
        raise InputError(f"{file} has no valid format version. Start it with format = {FORMAT}.")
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
    corners = document.get("corners", {})
    if not isinstance(corners, dict):
        raise InputError(
            f"corners in {file} is no table. Write [corners] on a line of its own, with a line "
            "like T = [0, 25, 70] below it."
        )
    for name, table in (
        document["inputs"] | dict.fromkeys(corners, {}) | document["inputs"]
    ).items():
        with naming(name, file):
            if name in corners and isinstance(table, dict) and table.keys() <= {"unit"}:
                unit = table.get("unit")
                table = table | spanning(
                    name, corners[name], unit if isinstance(unit, str) else None
                )
            distributions[name] = from_table(table)
    nested = document.get("rank_correlation", {})
    if not isinstance(nested, dict) or not all(isinstance(row, dict) for row in nested.values()):
        raise InputError(
            f"The rank correlations in {file} are not understood. Under [rank_correlation], give "
            "each pair a line with a dot between its names, like load.length = 0.6."
        )
    pairs = {(first, second): rank for first, row in nested.items() for second, rank in row.items()}
    return Description(distributions, pairs, document.get("groups", {}), (), corners)


def from_table(table: Any) -> Any:
    """The distribution that one input's table describes."""
    parameters = dict(table) if isinstance(table, dict) else {}
    by_tolerance = not parameters.keys().isdisjoint(toml_tolerances.KEYS)
    kind = parameters.pop("distribution", "normal" if by_tolerance else None)
    if not isinstance(kind, str):
        raise InputError(f"It names no distribution. Give {_EXAMPLE}.")
    unit = parameters.pop("unit", None)
    if not isinstance(unit, str | None):
        raise InputError(f'unit is {unit!r}. Give it in quotes, like "mm".')
    if by_tolerance:
        tolerance = toml_tolerances.read_tolerance(kind, parameters, unit)
        return with_stated(tolerance.distribution(), Stated(unit, tolerance))
    family, required = _family(kind, has_moments="mean" in parameters or "std" in parameters)
    for key in parameters:
        if key not in required:
            raise InputError(f"{kind} has no parameter {key!r}. {did_you_mean(key, required)}")
    if missing := [key for key in required if required[key] and key not in parameters]:
        raise InputError(f"{kind} needs {' and '.join(missing)}. Add what is missing.")
    distribution = family(**{key: _numbers(key, value, unit) for key, value in parameters.items()})
    if unit and isinstance(distribution, float):
        distribution = Constant(distribution)
    has_moments = family in by_moments.FAMILIES.values()
    stated = stated_of(distribution)._replace(unit=unit or None, by_moments=has_moments)
    return with_stated(distribution, stated)


def _family(kind: str, *, has_moments: bool) -> tuple[Callable[..., Any], Mapping[str, bool]]:
    """What builds a distribution of this kind, and whether each of its parameters is required."""
    own = _FAMILIES | by_moments.FAMILIES if has_moments else _FAMILIES
    if name := _spelt_like(kind, own):
        arguments = inspect.signature(own[name]).parameters.values()
        return own[name], {arg.name: arg.default is arg.empty for arg in arguments}
    in_scipy = {
        name: family
        for name, family in vars(stats).items()
        if isinstance(family, stats.rv_continuous | stats.rv_discrete)
    }
    if not (name := _spelt_like(kind, in_scipy)):
        suggestion = did_you_mean(kind, _FAMILIES | in_scipy)
        raise InputError(f"Unknown distribution {kind!r}. {suggestion}")
    family = in_scipy[name]
    keys = parameter_names(family)
    return family, {key: key not in ("loc", "scale") for key in keys}


def _spelt_like(kind: str, names: Iterable[str]) -> str | None:
    """The name that differs from `kind` at most in case and punctuation, as in Log-Normal."""
    letters = re.sub(r"[\W_]", "", kind.casefold())
    return next((name for name in names if name.replace("_", "") == letters), None)


def _numbers(key: str, value: Any, unit: str | None) -> Any:
    """A parameter's number or list of numbers, of which any may have an SI prefix."""
    if key == "labels":
        return value
    if key not in _LIST_PARAMETERS:
        return number_in(key, value, unit)
    if not isinstance(value, list):
        raise InputError(f"{key} is {value!r}. Give a list of numbers.")
    return [number_in(f"the list of numbers {key}", number, unit) for number in value]
