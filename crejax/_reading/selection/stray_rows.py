"""Rows of numbers that are not runs: a second header, a row of totals, or a record of zeros.

One such row can hold most of an output's uncertainty. A real run may have an extreme output, so
that alone is never the reason: the row must also be unlike the others in its form or its inputs.
"""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Bool, Float64, Int

from crejax._errors import listed
from crejax._reading.table import Column

_Rows = Int[np.ndarray, " rows"]

# With fewer rows, the range of the others is too uncertain to call one row far from it.
_MIN_ROWS = 12
# More suspect rows than this number or this share are a regime of the model, or a failure code.
_MAX_STRAY_ROWS = 20
_MAX_STRAY_SHARE = 0.1
_SAMPLE_ROWS = 1000  # Enough to judge a column's range and form.
_MAX_COLUMNS = 50  # Bounds the time on a wide table.
_MAX_FACTOR_LEVELS = 10  # Among so few values, a far one is just another level.
# A row of whole numbers is suspect if a real run would be whole in every column with a chance below
# this.
_MAX_CHANCE_OF_WHOLE = 1e-4
_MAX_WHOLE = 1e5  # Programs often print numbers this large without a fraction.
_EDGE_ROWS = 3  # Headers and totals lie within this many rows of the table's ends.


def stray_rows(
    inputs: Mapping[str, Column], outputs: Mapping[str, Column]
) -> tuple[Bool[np.ndarray, " n"], list[str]]:
    """The rows to leave out, and notices of them and of doubtful rows that are kept."""
    n = len(next(iter(outputs.values())).values)
    stray = np.zeros(n, bool)
    if n < _MIN_ROWS:
        return stray, []
    numeric_inputs, numeric_outputs = (
        {name: column for name, column in columns.items() if _is_plain_number(column)}
        for columns in (inputs, outputs)
    )
    labels, names = _rows_of_labels(numeric_inputs | numeric_outputs)
    far = np.setdiff1d(_far_in_every_column(numeric_inputs), labels)
    at_edge = (far < _EDGE_ROWS) | (far >= n - _EDGE_ROWS)
    stray[labels] = stray[far[at_edge]] = True
    verdicts = (
        (
            labels,
            f"is left out: it has only whole numbers, and is far from the other rows in {names}. "
            "A second header row, or a record that was never filled, looks like that.",
        ),
        (
            far[at_edge],
            "is left out: it is far from the other rows in every input, like a header or a "
            "summary. If it is a run, move it to the middle of the table.",
        ),
        (far[~at_edge], "is far from the other rows in every input. If it is no run, remove it."),
    )
    return stray, [f"{_subject(rows)} {verdict}" for rows, verdict in verdicts if len(rows)]


def _subject(rows: _Rows) -> str:
    numbers = listed([f"{row + 1:,}" for row in rows])
    return f"{'Row' if len(rows) == 1 else 'Each of the rows'} {numbers} of the data"


def _is_plain_number(column: Column) -> bool:
    return column.kind == "number" and column.not_applicable is None


def _sample(column: Column) -> Float64[np.ndarray, " rows"]:
    step = max(len(column.values) // _SAMPLE_ROWS, 1)
    return column.values[::step][~column.missing[::step]].astype(np.float64)


def _is_whole(values: np.ndarray) -> Bool[np.ndarray, " rows"]:
    return values == np.rint(values)


def _rows_of_labels(columns: Mapping[str, Column]) -> tuple[_Rows, str]:
    """The far-off rows of whole numbers among fractions, and the columns where they are far off."""
    samples = {name: _sample(columns[name]) for name in [*columns][-_MAX_COLUMNS:]}
    shares = {name: _is_whole(sample).mean() for name, sample in samples.items() if len(sample)}
    fractional = sorted((name for name in shares if shares[name] < 1), key=shares.__getitem__)
    if len(fractional) < 2:
        return np.empty(0, int), ""
    n = len(columns[fractional[0]].values)
    rows = np.flatnonzero(_is_whole(columns[fractional[0]].values))
    for name in fractional:
        values = columns[name].values[rows]
        rows = rows[_is_whole(values) & (np.abs(values) < _MAX_WHOLE)]
    chance = np.prod([_chance_of_whole(samples[name], len(rows) / n) for name in fractional])
    if not _are_few(rows, n) or chance >= _MAX_CHANCE_OF_WHOLE:
        return np.empty(0, int), ""
    is_far = {name: _is_far(columns[name], rows) for name in fractional}
    far_in = listed([repr(name) for name in columns if name in is_far and is_far[name].any()])
    return rows[np.any(list(is_far.values()), axis=0)], far_in


def _chance_of_whole(sample: Float64[np.ndarray, " rows"], suspect_share: float) -> float:
    """The chance that a real run has a whole number in this column.

    It is at least what rounding to the printed decimals gives, counting up to three of them.
    """
    small = sample[np.abs(sample) < _MAX_WHOLE]
    decimals = next((k for k in (1, 2) if np.array_equal(small.round(k), small)), 3)
    return max(_is_whole(sample).mean() - suspect_share, 10.0**-decimals)


def _far_in_every_column(columns: Mapping[str, Column]) -> _Rows:
    """The few rows that are far off in every continuous column. It needs two such columns."""
    samples = (
        (column, np.unique(_sample(column))) for column in [*columns.values()][:_MAX_COLUMNS]
    )
    continuous = [
        (column, levels) for column, levels in samples if len(levels) > _MAX_FACTOR_LEVELS
    ]
    if len(continuous) < 2:
        return np.empty(0, int)
    rows = None
    for column, levels in continuous:  # A quick first pass, against a range without its extremes.
        trimmed = 1 + len(levels) // 20
        values = column.values if rows is None else column.values[rows]
        is_beyond = _is_beyond(values, levels[trimmed], levels[-1 - trimmed])
        rows = np.flatnonzero(is_beyond) if rows is None else rows[is_beyond]
    assert rows is not None
    if not _are_few(rows, len(continuous[0][0].values)):
        return np.empty(0, int)
    return rows[np.all([_is_far(column, rows) for column, _ in continuous], axis=0)]


def _are_few(rows: _Rows, n: int) -> bool:
    return 0 < len(rows) <= min(_MAX_STRAY_ROWS, _MAX_STRAY_SHARE * n)


def _is_far(column: Column, rows: _Rows) -> Bool[np.ndarray, " rows"]:
    """Whether each of these rows lies outside the other rows' range by more than its width.

    A positive column may have a long tail, so there the logarithms must be as far off.
    """
    is_other = ~column.missing
    is_other[rows] = False
    others = column.values[is_other]
    if not len(others):
        return np.zeros(len(rows), bool)
    low = float(others.min())
    high = float(others.max())
    values = column.values[rows].astype(np.float64)
    is_far = _is_beyond(values, low, high) & ~column.missing[rows]
    if low > 0:
        is_far &= (values < low) | (values / high > high / low)
    return is_far


def _is_beyond(values: np.ndarray, low: float, high: float) -> Bool[np.ndarray, " rows"]:
    span = float(high) - float(low)
    return (values < np.float64(float(low) - span)) | (values > np.float64(float(high) + span))
