"""Further runs, in the gaps among those already made."""

import difflib
import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from jaxtyping import Float64, Int

from crejax._designs.default_design import balanced_points, in_strata, ranks_of
from crejax._distributions.copula import EDGE, Matrix, correlated, probabilities_of, scores_of
from crejax._distributions.inputs import Inputs, joint_of
from crejax._distributions.marginals import Marginal, rigidity
from crejax._errors import Finding, InputError, listed

Points = Float64[np.ndarray, "n d"]

# Larger tables are analysed by bins, which read low on rows that avoid each other.
_MOST_ROWS_TO_HERD = 2048
_CANDIDATES = 4096
_ROUNDING = 2e-3  # of an input's central range: how far a file's few digits may move a value
_FALSE_ALARMS = 1e-3


def runs_made(inputs: Inputs, table: Any, rng: np.random.Generator) -> Points:
    """Where the rows of a mapping or frame lie, as probabilities under each input's law."""
    if isinstance(table, Mapping):
        names = list(table)
    else:
        fields = getattr(getattr(table, "dtype", None), "names", None)
        names = list(getattr(table, "column_names", getattr(table, "columns", fields or ())))
    if not names:
        cure = "Read the file first" if isinstance(table, str | os.PathLike) else "Give them"
        raise InputError(f"extend takes the runs already made. {cure} as a frame or a dict.")
    columns = {}
    for marginal in joint_of(inputs).marginals:
        if marginal.name in names:
            columns[marginal.name] = _probabilities(marginal, table[marginal.name], rng)
        elif rigidity(marginal) != "constant":
            near = difflib.get_close_matches(
                marginal.name, [str(one) for one in names if one not in inputs], n=1
            )
            cure = f"Rename {near[0]!r} if that is it." if near else "Add it, or correct its name."
            raise InputError(f"The runs to extend have no column {marginal.name!r}. {cure}")
    lengths = {len(column) for column in columns.values()}
    if len(lengths) > 1:
        raise InputError("The columns to extend differ in length. Give each one value per run.")
    rows = max(lengths, default=0)
    return np.column_stack([columns.get(name, rng.random(rows)) for name in inputs])


def _probabilities(marginal: Marginal, column: Any, rng: np.random.Generator) -> np.ndarray:
    """A value with a probability of its own lies anywhere within that."""
    cells = np.asarray(column)
    if cells.ndim != 1:
        raise InputError(f"{marginal.name!r} has shape {cells.shape}. Give one value per run.")
    x = _numbers(cells, marginal.labels)
    low, near, far, high = marginal.quantile([1e-12, 0.01, 0.99, 1 - 1e-12])
    slack = _ROUNDING * (far - near or abs(near))
    start, end = marginal.cdf(x, strict=True), marginal.cdf(x)
    if rigidity(marginal) is None:
        inside = np.isfinite(x) & ~((x < low - slack) | (x > high + slack))
        law = f"runs from {low:.6g} to {high:.6g}"
    else:
        if (off := end <= start).any():
            start[off], end[off] = marginal.cdf(x[off] - slack), marginal.cdf(x[off] + slack)
        inside = end > start
        law = f"has only certain values from {low:.6g} to {high:.6g}"
    if marginal.labels is not None:
        law = f"has {listed([repr(label) for label in marginal.labels])}"
    if not inside.all():
        row, count = int(inside.argmin()), int((~inside).sum())
        cell = cells.tolist()[row]
        shown = "no value" if cell is None or str(cell) == "nan" else repr(cell)
        others = f" So it is for {count:,} runs in all." * (count > 1)
        raise InputError(
            f"Run {row + 1:,} has {shown} for {marginal.name!r}, whose distribution {law}.{others} "
            "Check the units and the distribution, or leave such runs out."
        )
    return start + (end - start) * rng.random(len(x))


def _numbers(cells: np.ndarray, labels: tuple[str, ...] | None) -> np.ndarray:
    """NaN for a cell that is no number. A label stands for its position."""
    if cells.dtype.kind in "biuf":
        return cells.astype(np.float64)
    x = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells.tolist()):
        with suppress(TypeError, ValueError):
            x[row] = labels.index(cell) if labels and isinstance(cell, str) else float(cell)
    return x


def further_points(
    made: Points, n: int, correlation: Matrix | None, rng: np.random.Generator, *, method: str
) -> Points:
    """`n` more rows of probabilities. Unless random, they take strata that hold no run yet."""
    d, total = made.shape[1], len(made) + n
    herds = method == "sobol" and total <= _MOST_ROWS_TO_HERD
    if herds:
        points = _herded(correlated(made, correlation, undo=True), n, rng)
    else:
        points = balanced_points(n, d, rng) if method == "sobol" else rng.random((n, d))
    points = correlated(points, correlation)
    if method == "random":
        return np.clip(points, EDGE, 1 - EDGE)
    strata = ranks_of(points.T)
    for column, ranks in enumerate(strata):
        empty = np.setdiff1d(np.arange(total), (made[:, column] * total).astype(int))
        if herds:
            picked = _nearest_apart(np.sort(points[:, column]) * total, empty)
        else:
            picked = ((np.arange(n) + rng.random()) * len(empty) / n).astype(int)
        strata[column] = empty[picked[ranks]]
    return in_strata(strata, total, rng).T


def _nearest_apart(
    wanted: Float64[np.ndarray, " n"], empty: Int[np.ndarray, " m"]
) -> Int[np.ndarray, " n"]:
    """A place in `empty` near each of the sorted `wanted`, and no place twice."""
    from scipy.optimize import isotonic_regression

    steps = np.arange(len(wanted))
    skipped = isotonic_regression(np.interp(wanted, empty + 0.5, np.arange(len(empty))) - steps).x
    return steps + np.clip(skipped.round().astype(int), 0, len(empty) - len(wanted))


def _herded(made: Points, n: int, rng: np.random.Generator) -> Points:
    """Kernel herding: each row goes where the rows so far fall most short of an even density.

    The longer length evens out the whole cube, correlations included, and the shorter fills holes.
    """
    d = made.shape[1]
    pool = balanced_points(_CANDIDATES, d, rng)
    lengths = d**0.5 * np.array([[0.2], [0.3 * (len(made) + n) ** (-1 / d)]])
    widths = lengths[..., None]
    inside = probabilities_of((1 - pool) / widths) - probabilities_of(-pool / widths)
    expected = np.prod((2 * np.pi) ** 0.5 * widths * inside, axis=2)
    weights = expected.mean(axis=1) ** -0.5  # so that the longer does not drown the shorter
    squares = (pool**2).sum(axis=1)

    def crowding(point: np.ndarray) -> np.ndarray:
        """How much nearer each candidate is to this point than to a random one."""
        distances = squares - pool @ (2 * point) + point @ point
        return weights @ (np.exp(-0.5 * distances / lengths**2) - expected)

    excess, chosen = sum(map(crowding, made), -weights @ expected), []
    for _ in range(n):
        chosen.append(best := int(excess.argmin()))
        excess += crowding(pool[best])
        excess[best] = np.inf
    return pool[chosen]


def misfit_notices(points: Points, inputs: Inputs) -> list[Finding]:
    """Where old and new rows together still do not look like draws of the inputs."""
    n, d = points.shape
    names = list(inputs)
    distances = np.abs(np.sort(points, axis=0) - (np.arange(n)[:, None] + 0.5) / n).max(axis=0)
    limit = (np.log(2 * d / _FALSE_ALARMS) / (2 * n)) ** 0.5  # Kolmogorov and Smirnov's
    odd = distances > limit
    centred = correlated(points, joint_of(inputs).correlation, undo=True) - 0.5
    products = np.abs(np.triu(12 * centred.T @ centred / n**0.5, 1))
    linked = products > -scores_of(np.array(_FALSE_ALARMS / d**2))
    odd |= linked.any(axis=0) | linked.any(axis=1)
    if not odd.any():
        return []
    columns = tuple(name for name, is_odd in zip(names, odd, strict=True) if is_odd)
    sentence = (
        "Even with the new runs, the table does not follow the distributions and correlations "
        f"given for {listed(list(map(repr, columns)))}. Check that the earlier runs were drawn "
        "from these inputs, or draw more."
    )
    return [Finding("distributions", columns, sentence)]
