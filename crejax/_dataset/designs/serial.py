"""Rows that follow each other: the steps of a Markov chain, a time series or a search.

Neighbouring rows are also alike in a random sample that was sorted. Such a table has a column that
it is sorted by, and among rows that agree in that column the order is random.
"""

import math
import re
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float, Float64

from crejax._dataset.designs.design import Design, Points, Support, first_rows, numbered
from crejax._dataset.stats import FALSE_ALARM_RATE, critical_z, min_ranks, normal_scores
from crejax._errors import listed
from crejax._measures.arguments import MIN_ROWS
from crejax._reading.selection.identifiers import words_of

_MIN_SERIES_ROWS = 30  # With fewer, not even a random walk is significant.
_MAX_FEW_LEVELS = 10  # A column with no more levels may be sorted in any order of them.
_MAX_COLUMNS = 100  # Bounds the time on a wide table.
# A long table is tested on so many stretches, of so many rows.
_STRETCHES = 40
_STRETCH_ROWS = 100
# The share of a sorted column's steps that go one way. The rest start a new group or a new file.
_MIN_ONE_WAY_SHARE = 0.9
_MIN_AUTOCORRELATION = 0.25  # With less, the error of an index grows by under 7%.
_MIN_AUTOCORRELATION_TIME = 1.5  # The saw teeth of a Halton sequence have less.
_MAX_COLUMNS_TIMED = 12  # The most autocorrelated ones. Each costs a transform of all the rows.
_BLOCK_TIMES = 1.5  # A block's length in autocorrelation times. Shorter blocks are correlated.
_MIN_BLOCKS_FOR_BINS = 20  # With fewer, a surrogate would not be the default.
# A search has closed in if an input's spread falls by this factor from the first to the last
# quarter of the rows. A chain that has settled seldom does so, even if it mixes slowly.
_MIN_CONTRACTION = 4
# A population-based search keeps more of its spread. Its rows scatter independently, unlike a
# chain's, so this smaller fall is enough if they steadily approach their final place.
_MIN_APPROACH = 1.5
_STAGE_NAME = re.compile(r"\b(gen(eration)?|iter(ation)?|epoch|round)\b")
# Around a trend, a row is as far from the next as from those a few steps on. In a chain it is
# nearer: the mean square of one step is a sixth of that over these lags, for a random walk.
_FURTHER_LAGS = range(4, 9)
_MIN_TREND_STEP_RATIO = 0.75


def with_serial_dependence(points: Points, design: Design) -> Design:
    """The `design`, or one that allows for the way its rows or clusters follow each other."""
    clusters = design.clusters
    rows = slice(None) if clusters is None else np.sort(first_rows(clusters))
    x = points.x[rows]
    if len(x) < _MIN_SERIES_ROWS:
        return design
    sample = _stretches(len(x))
    consecutive = points.x[_stretches(len(points.x))]
    counters = [j for j in points.varying if _counts_steps(consecutive[:, j])]
    # A column that numbers a search's generations is not a sort key, so it is set aside.
    stages = [j for j in points.varying if _STAGE_NAME.search(" ".join(words_of(points.names[j])))]
    others = [j for j in points.varying if j not in counters + stages][:_MAX_COLUMNS]
    ordered = [j for j in others if j not in points.categories]
    continuous = [j for j in ordered if points.levels[j] > _MAX_FEW_LEVELS]
    if not continuous:
        return design
    sampled = x[sample]
    keys = [sampled[:, j] for j in continuous] + [y[rows][sample] for y in points.outputs]
    opens_group = _group_starts([sampled[:, j] for j in others if j not in continuous], keys)
    columns = [continuous[k] for k in _autocorrelated(sampled[:, continuous], opens_group)]
    series = x[:, columns[:_MAX_COLUMNS_TIMED]]
    scores = normal_scores(series) if columns else series
    is_trend = not columns or _is_trend(scores)
    if is_trend and not opens_group[1:].any():
        converging = [j for j in continuous if _converges(sampled[:, j])]
        if converging:
            return _drifting(points, design, sorted({*columns, *converging}))
    # With a counter and a trend, the table is sorted by the counter, on which others depend.
    if not columns or (is_trend and counters):
        return design
    if _closes_in(series):
        return _drifting(points, design, sorted(columns))

    time = max(map(_autocorrelation_time, scores.T))
    names = listed([repr(points.names[j]) for j in sorted(columns)])
    if time < _MIN_AUTOCORRELATION_TIME:
        return design
    effective_size = len(x) / time
    # Shorter blocks, down to one autocorrelation time, are better than too few for an answer.
    count = int(max(effective_size / _BLOCK_TIMES, min(effective_size, MIN_ROWS), 1))
    if is_trend and count < _MIN_BLOCKS_FOR_BINS:
        # Such rows cannot be told from a sample that is sorted by a column that was left out.
        notice = (
            f"The inputs drift along the rows: {names}. That is harmless if the table was only "
            "sorted. Otherwise the indices describe all its stages mixed together, and whatever "
            "else changed meanwhile counts as an effect of these inputs."
        )
        return replace(design, notice=" ".join(filter(None, [notice, design.notice])))
    notice = (
        f"The rows are serially correlated in {names}, as in a Markov chain or a time series. "
        f"The effective sample size of the {len(points.x):,} rows is about {effective_size:,.0f}, "
        f"so the intervals and tests count {count:,} blocks of consecutive rows as the "
        "observations."
    )
    return Design(
        "serially correlated",
        notice,
        _blocks(design, len(points.x), count),
        design.within,
        Support.SOUND if count >= _MIN_BLOCKS_FOR_BINS else Support.BIASES_BINS,
        autocorrelation_time=time * len(points.x) / len(x),
    )


def _drifting(points: Points, design: Design, columns: list[int]) -> Design:
    notice = (
        f"The inputs drift along the rows: {listed([repr(points.names[j]) for j in columns])} "
        "close in, as in the history of an optimiser or the warm-up of a chain. Such rows are no "
        "sample of the inputs' uncertainty, and an input without effect moves with the others. "
        "Give --distributions, drop the warm-up, or run a design from crejax sample."
    )
    blocks = _blocks(design, len(points.x), _MIN_BLOCKS_FOR_BINS)
    return Design("drifting", notice, blocks, support=Support.SURROGATE_ONLY, drifts=True)


def _stretches(n: int) -> np.ndarray:
    """The numbers of all the rows, or of evenly spaced stretches of them."""
    if n <= _STRETCHES * _STRETCH_ROWS:
        return np.arange(n)
    starts = np.linspace(0, n - _STRETCH_ROWS, _STRETCHES).astype(int)
    return (starts[:, None] + np.arange(_STRETCH_ROWS)).ravel()


def _counts_steps(values: np.ndarray) -> bool:
    """Whether nearly all the steps are equal, as those of a time or an iteration number are."""
    steps = np.diff(values)
    usual = np.median(steps)
    return bool(np.mean(np.abs(steps - usual) < 1e-3 * abs(usual)) > _MIN_ONE_WAY_SHARE)


def _group_starts(discrete: list[np.ndarray], keys: list[np.ndarray]) -> Bool[np.ndarray, " n"]:
    """The rows at which a column that the table is sorted by takes a new value."""
    n = len(keys[0])
    is_break = np.zeros(n - 1, bool)
    for values in discrete:
        changes = values[1:] != values[:-1]
        shares = np.unique(values, return_counts=True)[1] / n
        if changes.mean() < (1 - np.sum(shares**2)) / 2:  # Half as often as in a random order.
            is_break |= changes
    for values in keys * 2:  # A second key shows only within the groups of the first.
        rises = np.count_nonzero((values[1:] > values[:-1]) & ~is_break)
        falls = np.count_nonzero((values[1:] < values[:-1]) & ~is_break)
        if max(rises, falls) > _MIN_ONE_WAY_SHARE * (rises + falls):
            is_break |= values[1:] != values[:-1]
    return np.r_[True, is_break]


def _autocorrelated(x: Float[np.ndarray, "n d"], opens_group: Bool[np.ndarray, " n"]) -> list[int]:
    """The columns whose scores, or their sizes, follow the last row's. The strongest come first."""
    starts = np.flatnonzero(opens_group)
    if len(x) - len(starts) < _MIN_SERIES_ROWS - 1:
        return []
    scores = normal_scores(x)
    features = np.hstack([scores, np.abs(scores)])
    sizes = np.diff(np.r_[starts, len(x)])
    features -= np.repeat(np.add.reduceat(features, starts) / sizes[:, None], sizes, axis=0)
    features = features.round(9)  # What is constant within the groups leaves no rounding error.
    products = (features[1:] * features[:-1])[~opens_group[1:]]
    autocorrelation = products.sum(axis=0) / np.maximum(np.sum(features**2, axis=0), 1e-9)
    # Each feature is tested, and so is their sum. Dividing by the products' own size keeps the
    # tests valid for ties, unequal spreads and columns that depend on each other.
    tested = np.column_stack([products, products.sum(axis=1)])
    z = tested.sum(axis=0) / np.maximum(np.linalg.norm(tested, axis=0), 1e-9)
    is_significant = z[:-1] > critical_z(FALSE_ALARM_RATE, features.shape[1])
    is_significant |= z[-1] > critical_z(FALSE_ALARM_RATE)
    strength = (autocorrelation * is_significant).reshape(2, -1).max(axis=0)
    return [int(j) for j in np.argsort(-strength) if strength[j] > _MIN_AUTOCORRELATION]


def _autocorrelation_time(values: Float64[np.ndarray, " n"]) -> float:
    """How many rows are worth one independent row, by Geyer's (1992) initial monotone sequence."""
    n = len(values)
    size = 2 ** math.ceil(math.log2(2 * n))
    covariances = np.fft.irfft(np.abs(np.fft.rfft(values - values.mean(), size)) ** 2)[: n - n % 2]
    pair_sums = np.minimum.accumulate(covariances.reshape(-1, 2).sum(axis=1))
    return float(2 * pair_sums[pair_sums > 0].sum() / covariances[0] - 1)


def _is_trend(scores: Float64[np.ndarray, "n d"]) -> bool:
    """Whether the rows scatter independently about a slowly moving mean."""

    def mean_square_step(lag: int) -> Float64[np.ndarray, " d"]:
        return np.mean((scores[lag:] - scores[:-lag]) ** 2, axis=0)

    further = np.mean([mean_square_step(lag) for lag in _FURTHER_LAGS], axis=0)
    return bool(np.mean(mean_square_step(1) / further) > _MIN_TREND_STEP_RATIO)


def _converges(values: np.ndarray) -> bool:
    """Whether the values come steadily nearer to where they end, as those of a search do.

    A search starts on both sides of its final value, and a sorted sample on one side only.
    """
    n = len(values)
    if values.min() > 0:  # A skewed column's spread falls with its level, even without a search.
        values = min(values, np.log(values), key=lambda scaled: _asymmetry(scaled[: n // 8]))
    first = values[: n // 8]
    last = values[-n // 4 :]
    end = np.median(last)
    spreads = [np.mean(np.abs(part - np.median(part))) for part in (first, last)]
    if not (first.min() < end < first.max() and spreads[0] > _MIN_APPROACH * spreads[1]):
        return False
    trend = np.corrcoef(min_ranks(np.abs(values - end)), np.arange(n))[0, 1]
    return bool(-trend * math.sqrt(n) > critical_z(FALSE_ALARM_RATE, _MAX_COLUMNS))


def _asymmetry(values: np.ndarray) -> float:
    """The size of the skewness."""
    deviations = values.astype(np.float64) - values.mean()
    return abs(float(np.mean((deviations / (deviations.std() or 1)) ** 3)))


def _closes_in(x: Float[np.ndarray, "n d"]) -> bool:
    """Whether some column is spread far less at the end than at the start, and than halfway."""
    first, second, _, last = (
        np.ptp(np.quantile(quarter, [0.1, 0.9], axis=0), axis=0) for quarter in np.array_split(x, 4)
    )
    return bool(np.any((first > _MIN_CONTRACTION * last) & (first > second)))


def _blocks(design: Design, n: int, count: int) -> np.ndarray:
    """So many blocks of consecutive rows, each of which holds whole clusters of the `design`."""
    if design.clusters is None:
        return np.arange(n) * count // n
    place = numbered(first_rows(design.clusters))
    return (place * count // len(place))[design.clusters]
