"""The rows that can be used, as the checks and the estimators take them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Float64, Int

from crejax._dataset.declared import Declared
from crejax._dataset.designs import find_design
from crejax._dataset.designs.design import Design, Points, Support, cluster_subsamples
from crejax._dataset.pairwise import Dependence, find_dependence, with_partners
from crejax._distributions.inputs import Inputs
from crejax._errors import InputError
from crejax._reading.options import ReadOptions
from crejax._reading.selection.select import Selection
from crejax._reading.table import NOT_APPLICABLE, Column
from crejax._reading.values.columns import number_column
from crejax._running.limits import Limit

Groups = Mapping[str, tuple[int, ...]]

MOST_SUBSAMPLES = 24


@dataclass(frozen=True, eq=False)
class Dataset:
    """The `good` rows of a table, complete in these outputs. `groups` hold column numbers."""

    inputs: Mapping[str, Column]
    outputs: Mapping[str, Column]
    good: Bool[np.ndarray, " n"]
    groups: Groups
    design: Design = field(default_factory=Design)
    distributions: Inputs | None = None  # this and the next two are as in `Known`
    sampled: bool = False
    confirmed: tuple[str, ...] = ()
    limits: Mapping[str, Limit] = field(default_factory=dict)

    def __len__(self) -> int:
        return int(self.good.sum())

    def part(self, kept: Bool[np.ndarray, " m"]) -> "Dataset":
        good = self.good.copy()
        good[self.good] = kept
        return replace(self, good=good, design=self.design.of_rows(kept))

    @cached_property
    def x(self) -> Float[np.ndarray, "m d"]:
        """For bins: the order is exact, and the codes of categories have no gaps."""
        return np.column_stack([exact_values(one, self.good) for one in self.inputs.values()])

    @cached_property
    def values(self) -> Float64[np.ndarray, "m d"]:
        """For models: in the inputs' own units and codes."""
        return np.column_stack([model_values(one, self.good) for one in self.inputs.values()])

    def y(self, name: str) -> Float64[np.ndarray, " m"]:
        return shifted_values(self.outputs[name], self.good)

    def measured(self, name: str, y: Float64[np.ndarray, "*shape"], sign: int) -> Any:
        """What is analysed of an output's values: whether they break its limit, if it has one."""
        return self.limits[name].indicator(y) if name in self.limits else sign * y

    @cached_property
    def labels(self) -> dict[int, int]:
        """The number of categories in each column that has them."""
        columns = enumerate(self.inputs.values())
        return {i: int(self.x[:, i].max()) + 1 for i, one in columns if one.kind == "category"}

    @property
    def cluster_count(self) -> int:
        """How many independent ones the rows amount to."""
        return len(self) if self.design.clusters is None else int(self.design.clusters.max()) + 1

    def subsamples(self, most: int) -> Int[np.ndarray, "layers draws"]:
        """Plain samples among the rows: each has one row of every draw."""
        if self.design.clusters is None:
            return np.arange(len(self))[None]
        return cluster_subsamples(self.design.clusters, self.y(next(iter(self.outputs))), most)

    @cached_property
    def dependence(self) -> Dependence | None:
        """None where the inputs were drawn from their laws or are set by a rule."""
        if self.sampled or self.design.support in (Support.SURROGATE_ONLY, Support.NO_RANKING):
            return None
        x = self.x if self.design.clusters is None else self.x[self.subsamples(1)[0]]
        return find_dependence(x, self.labels)

    @cached_property
    def linked(self) -> list[int]:
        """The columns that are seen to depend on others."""
        if self.dependence is None or not self.dependence.linked.any():
            return []
        in_pairs = np.flatnonzero(self.dependence.linked.any(axis=0)).tolist()
        return with_partners(self.x[self.subsamples(1)[0]], in_pairs)


def datasets_of(
    selection: Selection, groups: Groups, known: Declared, limits: Mapping[str, Limit] | None = None
) -> Iterator[Dataset]:
    """Outputs that miss the same rows share them."""
    batches: dict[bytes, dict[str, Column]] = {}
    for name, column in selection.outputs.items():
        batches.setdefault(np.packbits(column.missing).tobytes(), {})[name] = column
    complete = ~np.any([column.missing for column in selection.inputs.values()], axis=0)
    planned = Dataset(
        selection.inputs, selection.outputs, complete, groups, Design(), *known[:3], limits or {}
    )
    # Before failed runs are dropped, which would spoil a design's pattern.
    design = (
        _design_of(planned, selection) if len(planned) > 3 and not planned.sampled else Design()
    )
    if not design.admits_distributions:
        planned = replace(planned, distributions=None)
    for outputs in batches.values():
        worked = ~next(iter(outputs.values())).missing[complete]
        rows = replace(planned, outputs=outputs, design=design).part(worked)
        if worked.all() and "x" in vars(planned):
            vars(rows)["x"] = planned.x
        yield rows


def _design_of(rows: Dataset, selection: Selection) -> Design:
    def values(columns: Mapping[str, Column]) -> dict[str, np.ndarray]:
        whole = {name: one for name, one in columns.items() if not one.missing[rows.good].any()}
        return {name: one.values[rows.good] for name, one in whole.items()}

    points = Points(rows.x, list(rows.inputs), list(rows.labels), values(selection.identifiers))
    if selection.unit is None:
        return find_design(points)
    if not (unit := values(dict([selection.unit]))):
        raise InputError(
            f"The unit {selection.unit[0]!r} is blank in some rows. Say in every row which run or "
            "scenario it belongs to."
        )
    return find_design(points, *unit.items())


def column_of(values: Float64[np.ndarray, " n"], labels: Sequence[str] | None = None) -> Column:
    """Numbers as a model takes them, or the positions of `labels`."""
    if labels is not None:
        return Column(
            values.astype(np.int32), np.zeros(len(values), bool), "category", tuple(labels)
        )
    return number_column(np.ascontiguousarray(values), ReadOptions(), None)


def exact_values(column: Column, good: Bool[np.ndarray, " n"]) -> Float[np.ndarray, " m"]:
    """A column's good rows as floats in the same order, for which large integers become ranks."""
    values = column.values[good]
    if column.kind == "category" or (values.dtype.kind in "iu" and _too_large(values)):
        values = np.unique(values, return_inverse=True)[1]
    return values if values.dtype.kind == "f" else values.astype(np.float64)


def shifted_values(column: Column, good: Bool[np.ndarray, " n"]) -> Float64[np.ndarray, " m"]:
    """A column's good rows, less an offset where float64 could not hold their differences."""
    values = column.values[good]
    if values.dtype.kind in "iu" and _too_large(values):
        values = (values - values.min()).view(np.uint64)  # right even if the difference wraps
    return values.astype(np.float64)


def model_values(column: Column, good: Bool[np.ndarray, " n"]) -> Float64[np.ndarray, " m"]:
    """A column's good rows as they are, unless float64 could not tell them apart so."""
    return (
        shifted_values(column, good)
        if is_blurred(column, good)
        else column.values[good].astype(np.float64)
    )


def is_blurred(column: Column, good: Bool[np.ndarray, " n"]) -> bool:
    values = column.values[good]
    if values.dtype.kind not in "iu" or not _too_large(values):
        return False
    return bool(0 < np.ptp(shifted_values(column, good)) < 1e4 * np.spacing(float(values.max())))


def shown(column: Column, value: Any) -> str:
    if does_not_apply(column, value):
        return repr(NOT_APPLICABLE)
    if column.kind == "date":
        return np.datetime_as_string(np.datetime64(int(value), "us"), unit="auto").strip()
    return repr(column.labels[int(value)]) if column.kind == "category" else f"{value:.6g}"


def does_not_apply(column: Column, value: Any) -> bool:
    blank = column.not_applicable
    return blank is not None and value == column.values[blank.argmax()]


def _too_large(values: np.ndarray) -> bool:
    return values.size > 0 and max(int(values.max()), -int(values.min())) > 2**53
