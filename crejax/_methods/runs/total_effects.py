"""Total effects: the share of uncertainty that is left when one input alone stays unknown.

Call the output along one input, with the others held, a slice. The CRE total effect is the mean
CRE of a slice. Nesting two plain samples spends most runs on slices that hardly vary, and needs
long slices to be unbiased. So the mean is split into a size and a shape:

    mean CRE = mean |f(x) - f(x')|  *  mean of (a slice's CRE / its mean absolute difference)

The size takes one more run a row, with the input redrawn, and gives Jansen's Sobol total as well.
The shape changes little between slices, so a few long ones settle it. The identity is exact when
they are picked in proportion to |f(x) - f(x')|, which also finds the rare slices that matter.
"""

import math
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float64, PRNGKeyArray

from crejax._designs.sampling import generator, unit_points
from crejax._distributions.joint import JointDistribution
from crejax._distributions.marginals import Marginal
from crejax._measures.discrete import cre_from_survival
from crejax._methods.conditional import Run

# With fewer samples there would be under 8 points along a slice.
MIN_SAMPLES = 256
# This many short slices are run for each long one, to choose long ones of every skewness.
_CANDIDATES_PER_SLICE = 8
# The relative standard error of a CRE is about this over the root of its rows, as for a normal.
_CRE_RELATIVE_ERROR = 0.8
# A slice of m points misses part of its tails, by up to about this over m of its CRE.
_SLICE_TAIL_ERROR = 0.4


class Totals(NamedTuple):
    """One input's total effects on each output; NaN where an output is constant."""

    cre: Float64[np.ndarray, " k"]
    sobol: Float64[np.ndarray, " k"]
    stderr: Float64[np.ndarray, " k"]  # of `cre`, as if the points were random


class _Spread(NamedTuple):
    """Measures of a discrete distribution. `success` is the mass of its finite values."""

    cre: np.ndarray
    variance: np.ndarray
    mean_difference: np.ndarray
    success: np.ndarray


def total_effects_by_runs(
    run: Run, joint: JointDistribution[Marginal], samples: int, *, key: PRNGKeyArray
) -> list[Totals]:
    """Upper-tail totals of independent inputs, for `samples` runs each and half as many more.

    `samples` is `MIN_SAMPLES` or more. An output that is not finite is a failed run, and the
    effects are those of the runs that succeed.
    """
    design_key, slices_key = jax.random.split(key)
    pairs = 1 << (int(samples).bit_length() - 2)  # Sobol points are balanced at a power of two.
    u = unit_points(pairs, len(joint.marginals) + 1, key=design_key)
    x = joint.quantiles(u)
    y = run(x)
    rng = generator(slices_key)
    return [
        _of_one_input(run, x.copy(), y, column, marginal, u[:, -1], rng)
        for column, marginal in enumerate(joint.marginals)
    ]


def _of_one_input(
    run: Run,
    x: Float64[np.ndarray, "pairs d"],
    y: Float64[np.ndarray, "pairs k"],
    column: int,
    marginal: Marginal,
    redrawn: Float64[np.ndarray, " pairs"],
    rng: np.random.Generator,
) -> Totals:
    pairs = len(x)
    nodes = math.isqrt(pairs // 2)
    x[:, column] = marginal.values_at(redrawn)
    both = np.stack([y, run(x)])
    with np.errstate(all="ignore"):
        both = np.where(np.isfinite(both), both, np.nan)
        whole = _spread(both.reshape(2 * pairs, -1).T, np.full(2 * pairs, 0.5 / pairs))
        change = np.nan_to_num(np.abs(both[1] - both[0]))
        size = change.mean(axis=0) / (whole.success * whole.cre)
        jansen = (change**2).mean(axis=0) / (2 * whole.success * whole.variance)
        # The second term is for the output's own CRE.
        stderr = (
            np.hypot(change.std(axis=0) / (whole.success * whole.cre), _CRE_RELATIVE_ERROR * size)
            / pairs**0.5
        )
    if not change.any():
        return Totals(size, jansen, stderr)

    rows, weights = _pick_rows(change, nodes * _CANDIDATES_PER_SLICE, rng)
    # Slices differ in skewness, so short ones sort the candidates and the long ones span them.
    short = _run_slices(
        run, x[rows], column, marginal, np.full((1, nodes // _CANDIDATES_PER_SLICE), 0.5)
    )
    with np.errstate(all="ignore"):
        order = np.argsort(np.nansum(weights * _shapes(short), axis=1), kind="stable")
    kept = order[rng.integers(_CANDIDATES_PER_SLICE) :: _CANDIDATES_PER_SLICE]
    jitter = rng.uniform(1e-6, 1 - 1e-6, (nodes, nodes))
    slices = _run_slices(run, x[rows[kept]], column, marginal, jitter)
    weights = weights[kept]
    with np.errstate(all="ignore"):
        varies = slices.mean_difference > 0
        variances = weights * slices.variance / slices.mean_difference
        shape = _ratio(weights * _shapes(slices), weights, varies)
        shape_std = np.sqrt(_ratio(weights * (_shapes(slices) - shape) ** 2, weights, varies))
        of_shape = np.hypot(shape_std / nodes**0.5, _SLICE_TAIL_ERROR * shape / nodes)
        sobol = jansen * _ratio(variances / slices.success, variances, varies)
        return Totals(size * shape, sobol, np.hypot(stderr * shape, size * of_shape))


def _shapes(slices: _Spread) -> np.ndarray:
    # A pair needs two successes where a row needs one; 1 / success restores a slice's weight.
    return slices.cre / slices.mean_difference / slices.success


def _pick_rows(
    change: Float64[np.ndarray, "pairs k"], count: int, rng: np.random.Generator
) -> tuple[np.ndarray, Float64[np.ndarray, "count k"]]:
    """Rows in proportion to their change in all outputs, and each output's weights for them."""
    shares = change / np.where(change.any(axis=0), change.sum(axis=0), 1)
    probability = shares.sum(axis=1)
    order = np.argsort(probability)  # so that evenly spaced picks are stratified by size
    cumulative = np.cumsum(probability[order])
    marks = (np.arange(1, count + 1) - rng.random()) / count * cumulative[-1]
    rows = order[np.searchsorted(cumulative, marks)]
    return rows, shares[rows] / probability[rows, None]


def _run_slices(
    run: Run,
    rows: Float64[np.ndarray, "count d"],
    column: int,
    marginal: Marginal,
    offsets: Float64[np.ndarray, "#count nodes"],
) -> _Spread:
    """Vary one input at each row: a point at `offsets` in strata that narrow in the tails."""
    nodes = offsets.shape[1]
    edges = np.sin(np.linspace(0, np.pi / 2, nodes + 1)) ** 2
    masses = np.diff(edges)
    u = edges[:-1] + masses * offsets
    x = np.repeat(rows, nodes, axis=0)
    x[:, column] = np.broadcast_to(marginal.values_at(u), (len(rows), nodes)).ravel()
    return _spread(run(x).reshape(len(rows), nodes, -1).swapaxes(1, 2), masses)


def _spread(values: Float64[np.ndarray, "... m"], masses: Float64[np.ndarray, " m"]) -> _Spread:
    """Measures of the discrete distribution that has `masses` on the finite `values`."""
    values = np.where(np.isfinite(values), values, np.nan)
    order = np.argsort(values, axis=-1)  # NaN goes last
    values = np.take_along_axis(values, order, axis=-1)
    masses = np.where(np.isnan(values), 0, masses[order])
    values = np.nan_to_num(values - values[..., :1])
    success = masses.sum(axis=-1, keepdims=True)
    masses = masses / np.where(success > 0, success, 1)
    survival = np.cumsum(masses[..., :0:-1], axis=-1)[..., ::-1]
    gaps = np.diff(values, axis=-1)
    mean = (masses * values).sum(axis=-1, keepdims=True)
    return _Spread(
        cre=cre_from_survival(gaps, survival),
        variance=(masses * (values - mean) ** 2).sum(axis=-1),
        mean_difference=2 * (gaps * survival * (1 - survival)).sum(axis=-1),
        success=success[..., 0],
    )


def _ratio(numerator: np.ndarray, denominator: np.ndarray, varies: np.ndarray) -> np.ndarray:
    """A ratio of sums over the slices that vary.

    With none it is 1, which takes each pair's difference as its CRE, as `Debiased` does for a cell
    of two rows.
    """
    numerator = numerator.sum(axis=0, where=varies)
    denominator = denominator.sum(axis=0, where=varies)
    return np.where(denominator > 0, numerator / denominator, 1.0)
