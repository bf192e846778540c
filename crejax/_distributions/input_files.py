"""Loading an inputs file, and writing any inputs as one."""

import json
import math
import re
import textwrap
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from crejax._distributions.by_moments import moments_table
from crejax._distributions.custom import Quantiles
from crejax._distributions.families import lognormal_table
from crejax._distributions.files.toml_inputs import FORMAT
from crejax._distributions.files.toml_tolerances import tolerance_table
from crejax._distributions.inputs import Inputs, InputsLike, as_inputs, corners_of, joint_of
from crejax._distributions.marginals import Marginal, rigidity
from crejax._distributions.quadrature import finite_quantiles, probability_grid
from crejax._distributions.scipy_families import scipy_parameters
from crejax._distributions.tolerances import Stated, stated_of
from crejax._errors import warn_all
from crejax._files import PathLike

# A distribution without a named family is written as a table of quantiles. These two trade the
# table's accuracy against the length of the file. The tolerance is a share of the central 98%.
_MAX_QUANTILES_WRITTEN = 300
_QUANTILE_TOLERANCE = 2e-5
# Each search finds one more rare value in every gap, so this bounds the work on a long tail.
_MAX_LEVEL_SEARCHES = 8
# A smaller probability is rounding error in a CDF that comes from bisection.
_NEGLIGIBLE_PROBABILITY = 1e-12
# A list of numbers with more characters than this goes on lines of its own.
_MAX_INLINE_LIST_WIDTH = 80


def load_inputs(path: PathLike) -> Inputs:
    """Read the distributions of the inputs from a file.

    Args:
        path: crejax's TOML file of inputs, or a SALib parameter file.

    Returns:
        The distributions by name, in the file's order, with its correlations and groups.

    Example:
        >>> import crejax
        >>> inputs = crejax.load_inputs("examples/borehole.toml")
        >>> list(inputs)[:2]
        ['bore_radius', 'influence_radius']
        >>> print(inputs["upper_head"].mean())  # Uniform from 990 to 1110.
        1050.0
    """
    inputs = Inputs(Path(path))
    warn_all(notice.sentence for notice in joint_of(inputs).notices)
    return inputs


def inputs_to_toml(distributions: InputsLike, study: Mapping[str, Any] | None = None) -> str:
    """The text of an inputs file: SciPy's families by their parameters, others by quantiles.

    `study` has a study file's tables `simulator` and `outputs`, to be written too.
    """
    inputs = as_inputs(distributions)
    marginals = joint_of(inputs).marginals
    tables = {f"inputs.{_key(marginal.name)}": _table(marginal) for marginal in marginals}
    tables["rank_correlation"] = {
        f"{_key(first)}.{_key(second)}": rank
        for (first, second), rank in inputs.rank_correlation.items()
    }
    tables["groups"] = {_key(name): members for name, members in inputs.groups.items()}
    tables["corners"] = {_key(name): values for name, values in (corners_of(inputs) or {}).items()}
    tables["simulator"] = study["simulator"] if study else {}
    tables = {title: table for title, table in tables.items() if table}
    for name, table in study["outputs"].items() if study else ():
        tables[f"outputs.{_key(name)}"] = table
    is_study = study or "corners" in tables
    lines = [f"format = {FORMAT if is_study else max(map(_lowest_format, marginals))}"]
    for title, table in tables.items():
        lines += ["", f"[{title}]", *(f"{key} = {_value(table[key])}" for key in table)]
    return "\n".join(lines) + "\n"


def _lowest_format(marginal: Marginal) -> int:
    """The lowest format that holds the input, so that older releases can read the file."""
    stated = stated_of(marginal.distribution)
    is_shifted = stated.keys and "low" in _by_parameters(marginal)
    return 2 if stated == Stated(keys=stated.keys) and not is_shifted else FORMAT


def _table(marginal: Marginal) -> dict[str, Any]:
    """The TOML table that describes one input, in the form in which it was given."""
    stated = stated_of(marginal.distribution)
    band = stated.tolerance
    table = tolerance_table(band, stated.unit) if band else _by_parameters(marginal)
    return table | {"unit": stated.unit} if stated.unit else table


def _by_parameters(marginal: Marginal) -> dict[str, Any]:
    in_scipy = scipy_parameters(marginal.distribution)
    if in_scipy and marginal.labels is None:
        family, parameters = in_scipy
        stated = stated_of(marginal.distribution)
        if stated.keys:
            return lognormal_table(parameters, stated.keys)
        if stated.by_moments:
            return moments_table(family.name, parameters, marginal.mean, marginal.std)
        # A user's own subclass of a SciPy family could not be found again by its name.
        if type(getattr(stats, family.name, None)) is type(family):
            return family_table(family.name, parameters)
    if isinstance(marginal.distribution, Quantiles):
        return {"distribution": "quantiles", **asdict(marginal.distribution)}
    rigid = rigidity(marginal)
    if rigid is None:
        return {"distribution": "quantiles", **_quantiles(marginal)}
    if rigid == "constant":
        return {"distribution": "constant", "value": marginal.quantile([0.5])[0]}
    if marginal.labels is not None:
        values = np.arange(len(marginal.labels))
        table = {"distribution": "category", "labels": marginal.labels}
    else:
        values = _levels(marginal)
        table = {"distribution": "choice", "values": values}
    weights = np.diff(marginal.cdf(values), prepend=0)
    return table | {"weights": [float(f"{weight:.12g}") for weight in weights]}


def family_table(name: str, parameters: dict[str, float]) -> dict[str, Any]:
    """A SciPy family by its engineering parameters if `families` has it, else by SciPy's own."""
    loc = parameters["loc"]
    scale = parameters.get("scale", 1)
    match name:
        case "norm":
            return {"distribution": "normal", "mean": loc, "std": scale}
        case "truncnorm":
            cuts = {"low": loc + scale * parameters["a"], "high": loc + scale * parameters["b"]}
            finite = {key: cut for key, cut in cuts.items() if math.isfinite(cut)}
            return {"distribution": "normal", "mean": loc, "std": scale, **finite}
        case "uniform":
            return {"distribution": "uniform", "low": loc, "high": loc + scale}
        case "triang":
            mode = loc + parameters["c"] * scale
            return {"distribution": "triangular", "low": loc, "mode": mode, "high": loc + scale}
        case "weibull_min":
            return {"distribution": "weibull", "shape": parameters["c"], "scale": scale, "low": loc}
        case "lognorm" if loc == 0:
            return lognormal_table(parameters, ("median", "error_factor"))
        case "loguniform" | "reciprocal" if loc == 0:
            bounds = {"low": parameters["a"] * scale, "high": parameters["b"] * scale}
            return {"distribution": "loguniform", **bounds}
        case "loguniform":  # The file's loguniform has no `loc`, so use SciPy's other name for it.
            name = "reciprocal"
    return {"distribution": name, **parameters}


def _levels(marginal: Marginal) -> np.ndarray:
    """The values of a discrete input, including those so rare that the grid steps over them."""
    values = np.unique(marginal.quantile(probability_grid()))
    for _ in range(_MAX_LEVEL_SEARCHES):
        start = marginal.cdf(values[:-1])
        end = marginal.cdf(values[1:], strict=True)
        skipped = ((start + end) / 2)[end - start > _NEGLIGIBLE_PROBABILITY]
        if not skipped.size:
            break
        values = np.union1d(values, marginal.quantile(skipped))
    return values[np.diff(marginal.cdf(values), prepend=0) > 0]


def _quantiles(marginal: Marginal) -> dict[str, Any]:
    """The knots of a piecewise linear inverse CDF that is close to the input's.

    Each new knot goes where the error is largest. An error in the far tails counts for less.
    """
    u, values = finite_quantiles(marginal.quantile)
    values = np.maximum.accumulate(values)
    u[[0, -1]] = [0, 1]
    weights = np.maximum(np.minimum(u, 1 - u), _NEGLIGIBLE_PROBABILITY) ** 0.5
    allowed = _QUANTILE_TOLERANCE * np.ptp(marginal.quantile([0.01, 0.99]))
    knots = np.isin(np.arange(len(u)), [0, len(u) - 1])
    for _ in range(_MAX_QUANTILES_WRITTEN - 2):
        errors = weights * np.abs(np.interp(u, u[knots], values[knots]) - values)
        if errors.max() <= allowed:
            break
        knots[errors.argmax()] = True
    return {"values": values[knots], "probabilities": u[knots]}


def _key(name: str) -> str:
    """A TOML key, in quotes only if it needs them."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: Any) -> str:
    """A string, a number or a list of those in TOML."""
    if isinstance(value, str):
        # A JSON string is a TOML string, except that TOML also forbids a raw DEL character.
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if np.ndim(value) == 0:
        return repr(float(value)).removesuffix(".0")
    text = ", ".join(map(_value, value))
    if len(text) > _MAX_INLINE_LIST_WIDTH and not isinstance(value[0], str):
        lines = textwrap.wrap(text, 96, break_on_hyphens=False)
        text = "\n" + "".join(f"    {line}\n" for line in lines)
    return f"[{text}]"
