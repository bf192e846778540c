"""One output's record: its indices with their significance, ranking and ties."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, pairwise
from statistics import NormalDist
from typing import SupportsFloat

import numpy as np
from jaxtyping import Float64

from crejax._dataset.dataset import Dataset
from crejax._errors import Finding
from crejax._inference.bounds import quantile_for
from crejax._inference.estimates import Bounds
from crejax._methods.method import Method, TotalEffects
from crejax._methods.sums import Decomposed
from crejax._records.analysis import (
    FirstOrder,
    HeldOut,
    Interval,
    OutputRecord,
    Pair,
    finite,
    verdict_of,
)
from crejax._surrogate.outputs import FitSummary

# Indices this close are the same index, summed in another order.
_ROUNDING = 1e-9
# The held-out rows that are kept for the plot of the fit. More would only overlap.
_MAX_HELD_OUT_ROWS = 400

_Ends = tuple[float | None, float | None, float | None]  # a value, and its interval


def empty_record(dataset: Dataset) -> OutputRecord:
    """The record of an output that has no indices."""
    return OutputRecord(
        rows=len(dataset),
        dropped=len(dataset.good) - len(dataset),
        cre=None,
        cre_low=None,
        cre_high=None,
        first={name: _judged(_first_order(None, None, None)) for name in dataset.groups},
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
        design=dataset.design.name,
    )


def add_indices(record: OutputRecord, decomposed: Decomposed, method: Method) -> None:
    """Put the first-order and pair indices into an `empty_record`, and rank the factors."""
    first = record["first"]
    names = decomposed.layout.names
    level = method.options.level
    record["method"] = method.name
    record["cre"], record["cre_low"], record["cre_high"] = _ends(decomposed, 0)
    if len(names) == len(first):
        remainder = _ends(decomposed, -1)
        record["remainder"], record["remainder_low"], record["remainder_high"] = remainder
    for position, name in enumerate(names):
        first[name] = _judged(_factor(decomposed, position, method.options.false_alarm_rate))
    if decomposed.replicates is not None:
        for name, share in zip(names, _first_shares(decomposed, level), strict=True):
            first[name]["first_share"] = finite(share)
    record["pairs"] = _pairs(decomposed)

    values = {name: value for name in names if (value := first[name]["value"]) is not None}
    ranking = sorted(values, key=lambda name: -values[name])
    for name, column in method.dataset.inputs.items():
        # An input that applies only under a switch includes the switch's index in its own. So it
        # comes second, unless it clearly adds to that.
        switch = column.applies_by
        if (
            name in values
            and switch in values
            and ranking.index(name) < ranking.index(switch)
            and are_tied(decomposed, level, name, switch)
        ):
            ranking.insert(ranking.index(name), ranking.pop(ranking.index(switch)))
    record["ranking"] = ranking
    record["ties"] = [[a, b] for a, b in pairwise(ranking) if are_tied(decomposed, level, a, b)]
    if decomposed.bounds is not None:
        record["replicates"] = 2 * decomposed.closed.degrees_of_freedom
    record["shuffles"] = decomposed.closed.permutations


def mark_skewed(record: OutputRecord, name: str) -> list[Finding]:
    """Mark binned indices as those of a skewed output, and drop an impossible remainder.

    Small cells lose much of a long tail, so each index is biased upwards.
    """
    record["skewed"] = True
    if record["remainder"] is None or 0 <= record["remainder"] <= 1:
        return []
    record["remainder"] = record["remainder_low"] = record["remainder_high"] = None
    sentence = (
        f"The remainder of {name!r} is left out. On so skewed an output, bins read every index "
        "high, and the remainder collects that bias. The intervals allow for it. If you can call "
        "the model, analyze_model has no such bias."
    )
    return [Finding("skewed", (name,), sentence)]


def add_fit(record: OutputRecord, summary: FitSummary) -> None:
    record["surrogate_r2"] = finite(summary.r2)
    record["fitted_model"] = summary.kind
    if summary.components:
        record["basis_components"] = summary.components
    record["held_out"] = HeldOut(
        actual=summary.actual[:_MAX_HELD_OUT_ROWS].tolist(),
        predicted=summary.predicted[:_MAX_HELD_OUT_ROWS].tolist(),
    )


def add_totals(record: OutputRecord, totals: TotalEffects) -> None:
    record["total"] = _by_name(totals.names, totals.value)
    record["total_low"] = _by_name(totals.names, np.clip(totals.low, 0, 1))
    record["total_high"] = _by_name(totals.names, np.clip(totals.high, 0, 1))
    if totals.noise is not None:
        record["scatter"] = finite(totals.noise)


def add_shares(record: OutputRecord, names: Sequence[str], shares: Bounds) -> None:
    # A share neither passes 1 nor lies wholly below 0.
    ends = zip(shares.estimate, np.minimum(shares.low, 1), np.clip(shares.high, 0, 1), strict=True)
    record["shapley"] = {
        name: Interval(value=finite(value), low=finite(low), high=finite(high))
        for name, (value, low, high) in zip(names, ends, strict=True)
    }
    record["unexplained"] = finite(1 - shares.estimate.sum())


def add_measures(record: OutputRecord, measures: Mapping[str, Mapping[str, SupportsFloat]]) -> None:
    record["measures"] = {
        measure: _by_name(values, values.values()) for measure, values in measures.items()
    }


def are_tied(decomposed: Decomposed, level: float, a: str, b: str) -> bool:
    """Whether the interval of the difference between two factors' indices holds zero."""
    if decomposed.replicates is None:
        return False
    i, j = map(decomposed.layout.names.index, (a, b))
    in_first_half, in_second_half = decomposed.replicates[..., i] - decomposed.replicates[..., j]
    stderr = math.sqrt(np.mean(((in_first_half - in_second_half) / 2) ** 2))
    quantile = quantile_for(level, decomposed.closed.degrees_of_freedom)
    difference = abs(decomposed.estimate[1 + i] - decomposed.estimate[1 + j])
    return not difference > quantile * stderr + _ROUNDING


def rows_needed(record: OutputRecord, half_width: float) -> int | None:
    """For every first-order interval to be this narrow, rounded up to two digits.

    Widths are taken to fall as the square root of the rows. They may fall faster.
    """
    half_widths = [
        (index["high"] - index["low"]) / 2
        for index in record["first"].values()
        if index["high"] is not None and index["low"] is not None
    ]
    if not half_widths:
        return None
    rows = max(record["rows"] * (max(half_widths) / half_width) ** 2, 10)
    step = 10 ** (int(math.log10(rows)) - 1)
    return math.ceil(rows / step) * step


def _by_name(names: Iterable[str], values: Iterable[SupportsFloat]) -> dict[str, float | None]:
    return dict(zip(names, map(finite, values), strict=True))


def _ends(decomposed: Decomposed, position: int) -> _Ends:
    value = finite(decomposed.estimate[position])
    if decomposed.bounds is None:
        return value, None, None
    return value, finite(decomposed.bounds.low[position]), finite(decomposed.bounds.high[position])


def _exactly_zero(decomposed: Decomposed) -> _Ends:
    return (0.0, None, None) if decomposed.bounds is None else (0.0, 0.0, 0.0)


def _first_order(value: float | None, low: float | None, high: float | None) -> FirstOrder:
    return FirstOrder(
        value=value,
        low=low,
        high=high,
        stderr=None,
        significant=None,
        p_value=None,
        threshold=None,
        first_share=None,
    )


def _judged(entry: FirstOrder) -> FirstOrder:
    entry["verdict"] = verdict_of(entry)
    return entry


def _first_shares(decomposed: Decomposed, level: float) -> Float64[np.ndarray, " factors"]:
    """How often each factor leads, under the same errors and quantile as `are_tied` uses."""
    assert decomposed.replicates is not None
    estimate = decomposed.estimate[decomposed.layout.decomposition.at_factors]
    quantile = quantile_for(level, decomposed.closed.degrees_of_freedom)
    students_widening = quantile / NormalDist().inv_cdf((1 + level) / 2)
    errors = students_widening * (decomposed.replicates[0] - decomposed.replicates[1]) / 2
    draws = np.nan_to_num(estimate + np.concatenate([errors, -errors]), nan=-np.inf, neginf=-np.inf)
    is_best = draws >= draws.max(axis=-1, keepdims=True) - _ROUNDING
    shares = (is_best / is_best.sum(axis=-1, keepdims=True)).mean(axis=0)
    return np.where(np.isfinite(draws).any(axis=0), shares, np.nan)


def _factor(decomposed: Decomposed, position: int, false_alarm_rate: float) -> FirstOrder:
    is_constant = decomposed.layout.names[position] in decomposed.layout.constant
    ends = _exactly_zero(decomposed) if is_constant else _ends(decomposed, 1 + position)
    entry = _first_order(*ends)
    if entry["value"] is None:
        return entry
    if decomposed.bounds is not None:
        entry["stderr"] = 0.0 if is_constant else finite(decomposed.bounds.stderr[1 + position])
    if decomposed.null is not None:
        null = np.sort(decomposed.null[:, position])
        # Counting the table itself among its permutations makes the test exact for any number.
        as_large = 1 + int(np.count_nonzero(~(null < entry["value"] - _ROUNDING)))
        allowed = int(false_alarm_rate * (len(null) + 1) + _ROUNDING)
        entry["p_value"] = as_large / (len(null) + 1)
        entry["significant"] = as_large <= allowed
        entry["threshold"] = 0.0 if is_constant else finite(null[-min(allowed, len(null))])
    return entry


def _pairs(decomposed: Decomposed) -> list[Pair]:
    names, decomposition, constant, _ = decomposed.layout
    positions = enumerate(decomposition.pairs, decomposition.at_pairs.start)
    ends = {pair: _ends(decomposed, position) for position, pair in positions}
    if ends and constant:
        for i, j in combinations(range(len(names)), 2):
            if {names[i], names[j]} & constant:
                ends[i, j] = _exactly_zero(decomposed)
    pairs = [
        Pair(inputs=[names[i], names[j]], value=value, low=low, high=high)
        for (i, j), (value, low, high) in ends.items()
    ]
    return sorted(pairs, key=lambda pair: math.inf if pair["value"] is None else -pair["value"])
