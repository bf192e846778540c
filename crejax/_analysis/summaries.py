"""Summaries of the rows that a saved result keeps, so that it can draw its plots without them."""

import itertools
from collections.abc import Sequence

import numpy as np

from crejax._dataset.dataset import Dataset, does_not_apply, shown
from crejax._dataset.pairwise import slice_numbers
from crejax._reading.table import NOT_APPLICABLE, Column
from crejax._records.analysis import ConditionalQuantiles, Slices, States

_STATE_NAMES = {1: [""], 2: ["low", "high"], 3: ["low", "middle", "high"]}
_QUANTILE_LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]
# More rows than these would not change a plot visibly.
_MAX_ROWS_SLICED = 50_000
_MAX_ROWS_IN_HISTOGRAM = 200_000
# More labels than this do not fit on an axis.
_MAX_LABELS_SLICED = 20


def states_of(dataset: Dataset, output: str, leading: Sequence[str]) -> States:
    """Which combinations of the leading inputs make up which part of the output's histogram."""
    y = dataset.y(output)[:_MAX_ROWS_IN_HISTOGRAM]
    combination = 0
    state_names = []
    for name in leading:
        column = dataset.inputs[name]
        values = column.values[dataset.good][: len(y)]
        if column.kind == "category":
            codes, counts = np.unique(values, return_counts=True)
            named = codes if len(codes) <= 3 else codes[np.argsort(-counts, kind="stable")[:2]]
            state = np.select([values == code for code in named], range(len(named)), len(named))
            labels = [*(column.labels[code] for code in named), "other"]
            state_names.append(labels[: state.max() + 1])
        else:
            state = slice_numbers(values, 3)
            state_names.append(_STATE_NAMES[int(state.max()) + 1])
        combination = combination * len(state_names[-1]) + state

    # The far tails of a long table go into the outermost bins.
    low, high = np.quantile(y, [0.001, 0.995])
    if len(y) <= 1000 or low == high:
        low, high = np.quantile(y, [0, 1])
    bin_count = min(max(int(len(y) ** 0.5), 8), 50)
    bins = np.clip(((y - low) / (high - low) * bin_count).astype(int), 0, bin_count - 1)
    parts = list(itertools.product(*state_names))
    counts = np.bincount(combination * bin_count + bins, minlength=len(parts) * bin_count)
    return States(
        inputs=list(leading),
        states=[list(part) for part in parts],
        edges=np.linspace(low, high, bin_count + 1).tolist(),
        shares=(counts / len(y)).reshape(-1, bin_count).round(6).tolist(),
    )


def conditional_quantiles(
    dataset: Dataset, output: str, ranking: Sequence[str], max_inputs: int
) -> ConditionalQuantiles:
    """The output's quantiles within slices of each of the leading inputs."""
    rows = np.flatnonzero(dataset.good)
    if len(rows) > _MAX_ROWS_SLICED:
        rows = np.random.default_rng(0).choice(rows, _MAX_ROWS_SLICED, replace=False)
    y = dataset.outputs[output].values[rows].astype(np.float64)
    inputs = list(dataset.inputs.items())
    leading = [inputs[j] for factor in ranking for j in dataset.groups[factor]][:max_inputs]
    return ConditionalQuantiles(
        levels=list(_QUANTILE_LEVELS),
        overall=_quantiles(y),
        inputs={name: _slices(column, column.values[rows], y) for name, column in leading},
    )


def _slices(column: Column, values: np.ndarray, y: np.ndarray) -> Slices:
    kind = column.kind
    if kind == "category":
        codes, counts = np.unique(values, return_counts=True)
        commonest = np.sort(codes[np.argsort(-counts, kind="stable")[:_MAX_LABELS_SLICED]])
        masks = [values == code for code in commonest]
        at: list[float | str] = [column.labels[code] for code in commonest]
    elif column.not_applicable is not None:
        kind = "category"
        applies = values != column.values[column.not_applicable.argmax()]
        numbers = np.zeros(len(y), int)
        numbers[applies] = 1 + slice_numbers(values[applies], 5)
        masks = [numbers == number for number in np.unique(numbers)]
        at = [
            NOT_APPLICABLE if does_not_apply(column, median) else shown(column, median)
            for median in (np.median(values[mask]) for mask in masks)
        ]
    else:
        numbers = slice_numbers(values, min(max(len(y) // 20, 2), 10))
        masks = [numbers == number for number in range(numbers.max() + 1)]
        medians = [np.sort(values[mask])[mask.sum() // 2] for mask in masks]
        at = [shown(column, median) if kind == "date" else float(median) for median in medians]
    return Slices(kind=kind, at=at, quantiles=[_quantiles(y[mask]) for mask in masks])


def _quantiles(y: np.ndarray) -> list[float]:
    return np.sort(y)[[int(level * len(y)) for level in _QUANTILE_LEVELS]].tolist()
