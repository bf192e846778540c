"""Checks of the surrogate's picture of the output against the rows themselves.

A surrogate can predict every row well and still give wrong indices, if it is integrated over the
wrong distribution of the inputs. These checks look at the end result, whatever the cause.
"""

import numpy as np
from jaxtyping import Float64, Int

from crejax._dataset.checks.distributions import mismatch_of
from crejax._dataset.dataset import Dataset
from crejax._dataset.designs.design import Support
from crejax._fitting.regression import Fit
from crejax._inference.bounds import quantile_for
from crejax._measures.arguments import MIN_ROWS
from crejax._measures.entropy import gap_weights
from crejax._running.limits import Limit

# More rows than these would make the checks find differences that do not matter.
MAX_CHECKED_ROWS = 1000
# The simulated tables: as many as fit in so many rows, within these bounds.
_SIMULATED_ROWS = 8192
_MIN_TABLES = 16
_MAX_TABLES = 64
# How often the permutation test calls independent inputs dependent. The tests on the inputs alone
# take 2.5%, and benchmarks/calibration.py counts the sum.
_DEPENDENCE_FALSE_ALARMS = 0.01
# The strict test is for inputs that are most likely independent, or where a false alarm costs more.
_STRICT_FALSE_ALARMS = 5e-4
# A variance that is off by less than this factor moves no index by more than about 0.01.
_MIN_VARIANCE_RATIO = 1.1
# An input can bring about such a change only if it has this share of the predictions' variance.
_MIN_VARIANCE_SHARE = 0.02
# A statistic of the rows disagrees if it is further from the simulated tables' than chance allows
# at this level, plus a tolerance for what the correction mends: a share of the CRE for the CRE and
# the quantiles, and a share of the failure probability for that.
_CONFIDENCE = 0.999
_CRE_TOLERANCE = 0.1
_QUANTILE_TOLERANCE = 0.25
_FAILURE_TOLERANCE = 0.25
_QUANTILE_LEVELS = (0.1, 0.5, 0.9)
# The binomial standard deviations that match that level for a share, skewed as it is on few rows.
_SHARE_STDS = 4


def hidden_dependence(
    fit: Fit, sample: Int[np.ndarray, " rows"], *, strict: bool
) -> tuple[int, ...]:
    """The inputs that matter, if their dependence changes the spread of the output; else none.

    It is a permutation test aimed at just the dependence that changes the answer: the variance of
    the predictions at the real rows, against that at rows whose columns are permuted separately.
    `sample` holds the training rows that are independent random draws.
    """
    rows = sample[fit.checked[sample]][:MAX_CHECKED_ROWS]
    if len(rows) < MIN_ROWS:
        return ()
    x = fit.data.x[rows]
    tables = _table_count(len(rows))
    rng = np.random.default_rng(0)
    by_content = columns_by_content(x)
    permuted = np.empty((tables, *x.shape))
    permuted[..., by_content] = rng.permuted(np.tile(x[:, by_content], (tables, 1, 1)), axis=1)
    predictions = fit.mean.warped(permuted.reshape(-1, x.shape[1])).reshape(tables, -1)
    null = np.log(predictions.var(axis=1) + 1e-30)
    # The fit reproduces its own rows' residuals, and would not at other points. So the real rows
    # count as dependent only if their held-out predictions and their fitted values both say so.
    held_out = (fit.warped - fit.residuals)[rows]
    real = np.log([held_out.var() + 1e-30, fit.mean.warped(x).var() + 1e-30])
    false_alarms = _STRICT_FALSE_ALARMS if strict else _DEPENDENCE_FALSE_ALARMS
    margin = quantile_for(1 - false_alarms, tables - 1) * null.std(ddof=1)
    margin = max(margin, np.log(_MIN_VARIANCE_RATIO))
    if null.mean() - margin <= real.max() and real.min() <= null.mean() + margin:
        return ()

    def total_share(column: int) -> float:
        """Jansen's estimate of the input's total Sobol index."""
        redrawn = permuted[0].copy()
        redrawn[:, column] = permuted[1, :, column]
        change = fit.mean.warped(redrawn) - predictions[0]
        return np.mean(change**2) / (2 * predictions.var())

    columns = tuple(j for j in range(x.shape[1]) if total_share(j) > _MIN_VARIANCE_SHARE)
    return columns if len(columns) > 1 else ()


def columns_by_content(x: Float64[np.ndarray, "n d"]) -> Int[np.ndarray, " d"]:
    """An order in which columns take random numbers, so that their order in a table is moot."""
    return np.lexsort(np.argsort(x, axis=0, kind="stable"))


def disagreement(
    y: Float64[np.ndarray, " n"],
    simulated: Float64[np.ndarray, " runs"],
    limit: Limit | None,
    sign: int,
) -> str | None:
    """Which statistic of the outputs `y` the simulated outputs contradict, if any."""
    tables = np.vstack([y, simulated.reshape(-1, len(y))])
    ascending = np.sort(sign * tables, axis=1)
    cres = np.diff(ascending, axis=1) @ gap_weights(len(y))

    def is_off(values: np.ndarray, tolerance: float, min_std: float = 0.0) -> bool:
        null = values[1:]
        by_chance = quantile_for(_CONFIDENCE, len(null) - 1) * max(null.std(ddof=1), min_std)
        return bool(abs(values[0] - null.mean()) > by_chance + tolerance)

    def sentence(what: str, values: np.ndarray) -> str:
        return f"it puts {what} at {values[1:].mean():.4g}, and the rows put it at {values[0]:.4g}"

    # The sample CRE of a long tail is skewed, and its logarithm much less so.
    size = cres.max()
    if is_off(np.log(np.maximum(cres / size, 1e-3)), _CRE_TOLERANCE):
        return sentence("the output's CRE", cres)
    # Quantiles are compared by the rows beyond them, because a sample's own can jump across a gap.
    tolerance = _QUANTILE_TOLERANCE * cres[0]
    for level in _QUANTILE_LEVELS:
        quantile = np.quantile(simulated, level)
        too_low = np.mean(y < quantile - tolerance) - level
        too_high = np.mean(y > quantile + tolerance) - (1 - level)
        if max(too_low, too_high) > _SHARE_STDS * np.sqrt(level * (1 - level) / len(y)):
            return sentence(
                f"the output's {level:.0%} quantile", np.quantile(tables, level, axis=1)
            )
    if limit is not None:
        shares = limit.broken_by(tables).mean(axis=1)
        rarer = min(shares[0], 1 - shares[0])
        if is_off(shares, _FAILURE_TOLERANCE * rarer, np.sqrt(rarer / len(y))):
            return sentence("the share of failures", shares)
    return None


def rows_are_a_sample(dataset: Dataset) -> bool:
    """Whether the rows stand for the distribution that a surrogate is integrated over."""
    design = dataset.design
    if design.support is Support.SURROGATE_ONLY or design.between_levels or design.drifts:
        return False
    return design.autocorrelation_time is None and not any(mismatch_of(dataset))


def simulated_runs(rows: int) -> int:
    """How many outputs `disagreement` needs for so many rows."""
    return _table_count(rows) * rows


def _table_count(rows: int) -> int:
    return int(np.clip(_SIMULATED_ROWS // rows, _MIN_TABLES, _MAX_TABLES))
