"""Inputs from a file, and any inputs as the text of one."""

import json
import math
import re
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from crejax._distributions.custom import Quantiles
from crejax._distributions.families import scipy_parameters
from crejax._distributions.files.toml_inputs import FORMAT
from crejax._distributions.inputs import Inputs, InputsLike, as_inputs, joint_of
from crejax._distributions.marginals import Marginal, rigidity
from crejax._distributions.quadrature import probability_grid
from crejax._errors import warn_all
from crejax._files import PathLike

_MOST_QUANTILES = 300
_TOLERANCE = 2e-5  # of the central range


def load_inputs(path: PathLike) -> Inputs:
    """`{name: distribution}` from a file, in its order, with its correlations and groups.

    It is crejax's TOML file of inputs, or a SALib parameter file.
    """
    inputs = Inputs(Path(path))
    warn_all(notice.sentence for notice in joint_of(inputs).notices)
    return inputs


def inputs_to_toml(given: InputsLike) -> str:
    """A file for `load_inputs`: SciPy's families by their parameters, others by their quantiles."""
    inputs = as_inputs(given)
    tables = {f"inputs.{_key(one.name)}": _table(one) for one in joint_of(inputs).marginals}
    tables["rank_correlation"] = {
        f"{_key(first)}.{_key(second)}": rank
        for (first, second), rank in inputs.rank_correlation.items()
    }
    tables["groups"] = {_key(name): members for name, members in joint_of(inputs).groups.items()}
    lines = [f"format = {FORMAT}"]
    for title, table in tables.items():
        if table:
            lines += ["", f"[{title}]", *(f"{key} = {_value(one)}" for key, one in table.items())]
    return "\n".join(lines) + "\n"


def _table(marginal: Marginal) -> dict[str, Any]:
    if (native := scipy_parameters(marginal.distribution)) and marginal.labels is None:
        family, parameters = native
        if type(getattr(stats, family.name, None)) is type(family):
            return _as_typed(family.name, **parameters)
    if isinstance(marginal.distribution, Quantiles):
        return {"distribution": "quantiles", **vars(marginal.distribution)}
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


def _as_typed(name: str, **given: float) -> dict[str, Any]:
    """By the parameters that engineers type, where the family has such."""
    loc, scale = given["loc"], given.get("scale", 1)
    match name:
        case "norm":
            name, given = "normal", {"mean": loc, "std": scale}
        case "truncnorm":
            cuts = {"low": loc + scale * given["a"], "high": loc + scale * given["b"]}
            finite = {key: cut for key, cut in cuts.items() if math.isfinite(cut)}
            name, given = "normal", {"mean": loc, "std": scale, **finite}
        case "uniform":
            given = {"low": loc, "high": loc + scale}
        case "triang":
            mode = loc + given["c"] * scale
            name, given = "triangular", {"low": loc, "mode": mode, "high": loc + scale}
        case "weibull_min":
            name, given = "weibull", {"shape": given["c"], "scale": scale, "low": loc}
        case "lognorm" if loc == 0:
            factor = math.exp(given["s"] * stats.norm.ppf(0.95))
            name, given = "lognormal", {"median": scale, "error_factor": factor}
        case "loguniform" | "reciprocal" if loc == 0:
            name, given = "loguniform", {"low": given["a"] * scale, "high": given["b"] * scale}
        case "loguniform":  # the file's own loguniform takes no shift
            name = "reciprocal"
    return {"distribution": name, **given}


def _levels(marginal: Marginal) -> np.ndarray:
    """The values of a discrete input, with those that lie between the probabilities tried."""
    grid = probability_grid()
    values = np.unique(marginal.quantile(grid))
    for _ in range(8):
        start, end = marginal.cdf(values[:-1]), marginal.cdf(values[1:], strict=True)
        if not (skipped := ((start + end) / 2)[end - start > 1e-12]).size:
            break
        values = np.union1d(values, marginal.quantile(skipped))
    return values[np.diff(marginal.cdf(values), prepend=0) > 0]


def _quantiles(marginal: Marginal) -> dict[str, Any]:
    """Knots are added where a straight line strays most, with less regard for the far tails."""
    u = probability_grid()
    values = marginal.quantile(u)
    u, values = u[np.isfinite(values)], np.maximum.accumulate(values[np.isfinite(values)])
    u[0], u[-1] = 0, 1
    weights = np.maximum(np.minimum(u, 1 - u), 1e-12) ** 0.5
    allowed = _TOLERANCE * np.ptp(marginal.quantile([0.01, 0.99]))
    knots = np.isin(np.arange(len(u)), [0, len(u) - 1])
    for _ in range(_MOST_QUANTILES - 2):
        errors = weights * np.abs(np.interp(u, u[knots], values[knots]) - values)
        if errors.max() <= allowed:
            break
        knots[errors.argmax()] = True
    return {"values": values[knots], "probabilities": u[knots]}


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if np.ndim(value) == 0:
        return repr(float(value)).removesuffix(".0")
    text = ", ".join(map(_value, value))
    if len(text) > 80 and not isinstance(value[0], str):
        indent = " " * 4
        lines = textwrap.wrap(text, 96, break_on_hyphens=False)
        text = "\n" + "".join(f"{indent}{line}\n" for line in lines)
    return f"[{text}]"
