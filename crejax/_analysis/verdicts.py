"""From one output's numbers to its record: significance, ranking, ties and the rows needed."""

import math
from itertools import combinations, pairwise
from typing import cast

import numpy as np

from crejax._analysis.by_bins import Effort, Numbers, false_alarm_rate
from crejax._analysis.factors import Layout
from crejax._dataset.dataset import Dataset
from crejax._records.analysis import FirstOrder, OutputRecord, Pair, finite

_ROUNDING = 1e-9  # indices this close are the same index, summed in another order


def empty_record(rows: Dataset) -> OutputRecord:
    """The record of an output that has no indices."""
    return OutputRecord(
        rows=len(rows),
        dropped=len(rows.good) - len(rows),
        cre=None,
        cre_low=None,
        cre_high=None,
        first={name: _first_order(None, None, None) for name in rows.groups},
        pairs=[],
        remainder=None,
        remainder_low=None,
        remainder_high=None,
        ranking=[],
        ties=[],
        rows_needed=None,
        replicates=0,
        shuffles=0,
        given=None,
        method="bins",
        surrogate_r2=None,
        design=rows.design.name,
    )


def fill_record(
    record: OutputRecord, numbers: Numbers, layout: Layout, effort: Effort, rows: Dataset
) -> None:
    """Put the numbers into an `empty_record`."""
    first, names = record["first"], layout.names
    record["cre"], record["cre_low"], record["cre_high"] = _ends(numbers, 0)
    if len(names) == len(first):
        record["remainder"], record["remainder_low"], record["remainder_high"] = _ends(numbers, -1)
    for place, name in enumerate(names):
        first[name] = _factor(numbers, place, name in layout.constant, effort.level)
    if numbers.replicates is not None:
        best = numbers.replicates >= numbers.replicates.max(axis=-1, keepdims=True) - _ROUNDING
        shares = (best / best.sum(axis=-1, keepdims=True)).mean(axis=(0, 1))
        for name, share in zip(names, shares, strict=True):
            first[name]["first_share"] = float(share)
    record["pairs"] = _pairs(numbers, layout)
    values = {name: value for name in names if (value := first[name]["value"]) is not None}
    record["ranking"] = sorted(values, key=lambda name: -values[name])
    for name, switch in ((name, one.applies_by) for name, one in rows.inputs.items()):
        # Its index holds its switch's, so it comes second unless it clearly adds to that.
        ranking = record["ranking"]
        if (
            name in values
            and switch in values
            and ranking.index(name) < ranking.index(switch)
            and tied(name, switch, numbers, layout, effort)
        ):
            ranking.insert(ranking.index(name), ranking.pop(ranking.index(switch)))
    record["replicates"], record["shuffles"] = 2 * effort.splits, effort.shuffles
    record["ties"] = [
        [a, b] for a, b in pairwise(record["ranking"]) if tied(a, b, numbers, layout, effort)
    ]


def tied(a: str, b: str, numbers: Numbers, layout: Layout, effort: Effort) -> bool:
    """Whether the interval of the difference between two factors' indices holds zero."""
    if numbers.replicates is None:
        return False
    i, j = layout.names.index(a), layout.names.index(b)
    one, other = numbers.replicates[..., i] - numbers.replicates[..., j]
    variance = np.mean(((one - other) / 2) ** 2)
    difference = abs(numbers.estimate[1 + i] - numbers.estimate[1 + j])
    return not difference > effort.quantile * math.sqrt(variance) + _ROUNDING


def rows_needed(record: OutputRecord, half_width: float) -> int | None:
    """Widths fall as the square root of the rows, or faster. Rounded up to two digits."""
    widths = [
        (one["high"] - one["low"]) / 2
        for one in record["first"].values()
        if one["high"] is not None and one["low"] is not None
    ]
    if not widths:
        return None
    rows = max(record["rows"] * (max(widths) / half_width) ** 2, 10)
    step = 10 ** (int(math.log10(rows)) - 1)
    return math.ceil(rows / step) * step


def _ends(numbers: Numbers, place: int) -> tuple[float | None, float | None, float | None]:
    value, bounds = finite(numbers.estimate[place]), numbers.bounds
    if bounds is None:
        return value, None, None
    return value, finite(bounds.low[place]), finite(bounds.high[place])


def _zero(numbers: Numbers) -> tuple[float, float | None, float | None]:
    return (0.0, None, None) if numbers.bounds is None else (0.0, 0.0, 0.0)


def _first_order(value: float | None, low: float | None, high: float | None) -> FirstOrder:
    unknown = dict.fromkeys(("stderr", "significant", "p_value", "threshold", "first_share"))
    return cast(FirstOrder, {"value": value, "low": low, "high": high, **unknown})


def _factor(numbers: Numbers, place: int, constant: bool, level: float) -> FirstOrder:
    entry = _first_order(*(_zero(numbers) if constant else _ends(numbers, 1 + place)))
    if entry["value"] is None:
        return entry
    if numbers.bounds is not None:
        entry["stderr"] = 0.0 if constant else finite(numbers.bounds.stderr[1 + place])
    if numbers.shuffled is not None:
        shuffled = np.sort(numbers.shuffled[:, place])
        # Counting the table itself among its shuffles makes the test exact for any number of them.
        as_large = 1 + int(np.count_nonzero(~(shuffled < entry["value"] - _ROUNDING)))
        allowed = int(false_alarm_rate(level) * (len(shuffled) + 1) + _ROUNDING)
        entry["p_value"] = as_large / (len(shuffled) + 1)
        entry["significant"] = as_large <= allowed
        entry["threshold"] = 0.0 if constant else finite(shuffled[-min(allowed, len(shuffled))])
    return entry


def _pairs(numbers: Numbers, layout: Layout) -> list[Pair]:
    names, start = layout.names, layout.decomposition.at_pairs.start
    ends = {
        pair: _ends(numbers, start + place) for place, pair in enumerate(layout.decomposition.pairs)
    }
    if ends and layout.constant:
        for i, j in combinations(range(len(names)), 2):
            if {names[i], names[j]} & layout.constant:
                ends[i, j] = _zero(numbers)
    pairs = [
        Pair(inputs=[names[i], names[j]], value=value, low=low, high=high)
        for (i, j), (value, low, high) in ends.items()
    ]
    return sorted(pairs, key=lambda pair: math.inf if pair["value"] is None else -pair["value"])
