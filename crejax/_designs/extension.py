"""Further runs, in the gaps among those already made."""

import difflib
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from jaxtyping import Float64, Int

from crejax._designs.default_design import balanced_points, in_strata, ranks_of
from crejax._distributions.copula import (
    MIN_PROBABILITY,
    Matrix,
    correlated,
    probabilities_of,
    scores_of,
)
from crejax._distributions.joint import JointDistribution, Points
from crejax._distributions.marginals import Marginal, rigidity
from crejax._errors import Finding, InputError, listed

# Larger tables are analysed by bins, whose indices are biased low if the rows avoid each other.
_MAX_HERDED_ROWS = 2048
# Herding picks from this many points. Twice its most rows leaves a choice even for the last one.
_HERDING_CANDIDATES = 4096
# The two length scales of the herding kernel, as shares of the cube's diagonal. The long one evens
# out the whole cube, correlations included. The short one shrinks with the rows' spacing, and
# fills holes.
_LONG_LENGTH_SCALE = 0.2
_SHORT_LENGTH_SCALE = 0.3
# How far rounding in a file may have moved a value, as a share of the input's central 98% range.
# It allows for three or four digits, such as 3.142 for a bound of pi.
_ROUNDING_SLACK = 2e-3
# A run further into a tail than this did not come from the distribution.
_IMPOSSIBLE_TAIL = 1e-12
# The chance that each of the two checks in `misfit_notices` warns about a correct random sample.
_MISFIT_FALSE_ALARM_RATE = 1e-3


def existing_points(marginals: Sequence[Marginal], table: Any, rng: np.random.Generator) -> Points:
    """The rows of a mapping or frame, as probabilities under each input's distribution."""
    if isinstance(table, Mapping):
        names = list(table)
    else:
        fields = getattr(getattr(table, "dtype", None), "names", None)
        names = list(getattr(table, "column_names", getattr(table, "columns", fields or ())))
    if not names:
        cure = "Read the file first" if isinstance(table, str | os.PathLike) else "Give them"
        raise InputError(f"extend takes the runs already made. {cure} as a frame or a dict.")
    inputs = [marginal.name for marginal in marginals]
    columns = {}
    for marginal in marginals:
        if marginal.name in names:
            columns[marginal.name] = _probabilities(marginal, table[marginal.name], rng)
        elif rigidity(marginal) != "constant":
            unused = [str(name) for name in names if name not in inputs]
            near = difflib.get_close_matches(marginal.name, unused, n=1)
            cure = f"Rename {near[0]!r} if that is it." if near else "Add it, or correct its name."
            raise InputError(f"The runs to extend have no column {marginal.name!r}. {cure}")
    lengths = {len(column) for column in columns.values()}
    if len(lengths) > 1:
        raise InputError("The columns to extend differ in length. Give each one value per run.")
    rows = max(lengths, default=0)
    return np.column_stack([columns.get(name, rng.random(rows)) for name in inputs])


def _probabilities(marginal: Marginal, column: Any, rng: np.random.Generator) -> np.ndarray:
    """The CDF at a column's values. At a jump of the CDF it is a random point within the jump."""
    cells = np.asarray(column)
    if cells.ndim != 1:
        raise InputError(f"{marginal.name!r} has shape {cells.shape}. Give one value per run.")
    x = _numbers(cells, marginal.labels)
    low, high = marginal.quantile([_IMPOSSIBLE_TAIL, 1 - _IMPOSSIBLE_TAIL])
    central = marginal.quantile([0.01, 0.99])
    slack = _ROUNDING_SLACK * (np.ptp(central) or abs(central[0]))
    start = marginal.cdf(x, strict=True)
    end = marginal.cdf(x)
    if rigidity(marginal) is None:
        inside = np.isfinite(x) & ~((x < low - slack) | (x > high + slack))
        support = f"runs from {low:.6g} to {high:.6g}"
    else:
        # A value with no probability of its own may be a rounded form of one that has some.
        if (rounded := end <= start).any():
            start[rounded] = marginal.cdf(x[rounded] - slack)
            end[rounded] = marginal.cdf(x[rounded] + slack)
        inside = end > start
        support = f"has only certain values from {low:.6g} to {high:.6g}"
    if marginal.labels is not None:
        support = f"has {listed([repr(label) for label in marginal.labels])}"
    if not inside.all():
        outside = np.flatnonzero(~inside)
        cell = cells.tolist()[outside[0]]
        shown = "no value" if cell is None or str(cell) == "nan" else repr(cell)
        others = f" This affects {len(outside):,} runs in all." if len(outside) > 1 else ""
        raise InputError(
            f"Run {outside[0] + 1:,} has {shown} for {marginal.name!r}, whose distribution "
            f"{support}.{others} Check the units and the distribution, or leave such runs out."
        )
    return start + (end - start) * rng.random(len(x))


def _numbers(cells: np.ndarray, labels: tuple[str, ...] | None) -> np.ndarray:
    """The cells as numbers. A label becomes its position, and any other text becomes NaN."""
    if cells.dtype.kind in "biuf":
        return cells.astype(np.float64)
    x = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells.tolist()):
        with suppress(TypeError, ValueError):
            x[row] = labels.index(cell) if labels and isinstance(cell, str) else float(cell)
    return x


def further_points(
    existing: Points, n: int, correlation: Matrix | None, rng: np.random.Generator, *, method: str
) -> Points:
    """`n` more rows of probabilities. Unless they are random, they go in strata with no run yet."""
    d = existing.shape[1]
    total = len(existing) + n
    use_herding = method == "sobol" and total <= _MAX_HERDED_ROWS
    if use_herding:
        points = _herded(correlated(existing, correlation, undo=True), n, rng)
    else:
        points = balanced_points(n, d, rng) if method == "sobol" else rng.random((n, d))
    points = correlated(points, correlation)
    if method == "random":
        return np.clip(points, MIN_PROBABILITY, 1 - MIN_PROBABILITY)
    strata = ranks_of(points.T)
    for column, ranks in enumerate(strata):
        empty = np.setdiff1d(np.arange(total), (existing[:, column] * total).astype(int))
        if use_herding:
            picked = _nearest_distinct(np.sort(points[:, column]) * total, empty)
        else:
            picked = ((np.arange(n) + rng.random()) * len(empty) / n).astype(int)
        strata[column] = empty[picked[ranks]]
    return in_strata(strata, total, rng).T


def _nearest_distinct(
    wanted: Float64[np.ndarray, " n"], empty: Int[np.ndarray, " m"]
) -> Int[np.ndarray, " n"]:
    """For each of the sorted `wanted`, the index of a nearby empty stratum. No index repeats.

    The indices rise strictly if the count of strata skipped so far never falls, which makes this
    an isotonic regression.
    """
    from scipy.optimize import isotonic_regression

    steps = np.arange(len(wanted))
    skipped = isotonic_regression(np.interp(wanted, empty + 0.5, np.arange(len(empty))) - steps).x
    return steps + np.clip(skipped.round().astype(int), 0, len(empty) - len(wanted))


def _herded(existing: Points, n: int, rng: np.random.Generator) -> Points:
    """Kernel herding: each new row goes where the rows so far are sparsest.

    The density of the rows is measured with a sum of two Gaussian kernels.
    """
    d = existing.shape[1]
    candidates = balanced_points(_HERDING_CANDIDATES, d, rng)
    spacing = (len(existing) + n) ** (-1 / d)
    lengths = d**0.5 * np.array([[_LONG_LENGTH_SCALE], [_SHORT_LENGTH_SCALE * spacing]])
    widths = lengths[..., None]
    # `expected` is each kernel's mean between a candidate and a uniform point of the cube.
    inside = probabilities_of((1 - candidates) / widths) - probabilities_of(-candidates / widths)
    expected = np.prod((2 * np.pi) ** 0.5 * widths * inside, axis=2)
    weights = expected.mean(axis=1) ** -0.5  # Otherwise the long kernel would swamp the short one.
    squares = (candidates**2).sum(axis=1)

    def crowding(point: np.ndarray) -> np.ndarray:
        """How much nearer each candidate is to this point than to a random one."""
        squared_distances = squares - candidates @ (2 * point) + point @ point
        return weights @ (np.exp(-0.5 * squared_distances / lengths**2) - expected)

    excess = sum(map(crowding, existing), -weights @ expected)
    chosen = np.empty(n, dtype=int)
    for row in range(n):
        chosen[row] = excess.argmin()
        excess += crowding(candidates[chosen[row]])
        excess[chosen[row]] = np.inf
    return candidates[chosen]


def misfit_notices(points: Points, joint: JointDistribution[Marginal]) -> list[Finding]:
    """A warning if the old and new rows together do not look like a sample of the inputs."""
    n, d = points.shape
    # A Kolmogorov-Smirnov test of each marginal.
    distances = np.abs(np.sort(points, axis=0) - (np.arange(n)[:, None] + 0.5) / n).max(axis=0)
    misfits = distances > (np.log(2 * d / _MISFIT_FALSE_ALARM_RATE) / (2 * n)) ** 0.5
    # A test of each pair for correlation that remains once the copula's is removed.
    centred = correlated(points, joint.correlation, undo=True) - 0.5
    z_scores = np.abs(np.triu(12 * centred.T @ centred / n**0.5, 1))
    linked = z_scores > -scores_of(np.array(_MISFIT_FALSE_ALARM_RATE / d**2))
    misfits |= linked.any(axis=0) | linked.any(axis=1)
    if not misfits.any():
        return []
    columns = tuple(joint.marginals[j].name for j in range(d) if misfits[j])
    sentence = (
        "Even with the new runs, the table does not follow the distributions and correlations "
        f"given for {listed(list(map(repr, columns)))}. Check that the earlier runs were drawn "
        "from these inputs, or draw more."
    )
    return [Finding("distributions", columns, sentence)]
