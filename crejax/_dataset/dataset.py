"""The rows of a table that can be used, in the form that the checks and the estimators take."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Float64, Int

from crejax._dataset.declared import Declared, codes_of
from crejax._dataset.dependence import Dependence, dependence_of
from crejax._dataset.designs import find_design, one_at_a_time
from crejax._dataset.designs.design import Design, Points, Support, cluster_subsamples
from crejax._dataset.not_inputs import not_inputs, notices_of
from crejax._distributions.inputs import Inputs, joint_of
from crejax._errors import Finding, InputError
from crejax._measures.arguments import MIN_ROWS
from crejax._reading.options import ReadOptions
from crejax._reading.selection.select import Selection
from crejax._reading.table import NOT_APPLICABLE, Column, rows_of
from crejax._reading.values.columns import number_column
from crejax._running.limits import Limit

Groups = Mapping[str, tuple[int, ...]]

# Bins are averaged over at most this many subsamples of clustered rows. Each one costs a whole
# analysis, and adds less than the last because it comes from the same clusters.
MAX_SUBSAMPLES = 24
_MIN_ROWS_FOR_DESIGN = 4  # The size of the smallest design, a 2 × 2 factorial.
_MIN_CONTINUOUS_VALUES = 10  # With fewer, ties distort normal scores too much for a copula.
_SAME_LEVEL = 1e-4  # As a share of the range of a grid's levels, which may have been rounded.
# A product of two autocorrelated columns forgets up to twice as fast as the slower one does.
_PRODUCT_SPEEDUP = 1.5
# A user who states every distribution and no correlation has most likely drawn the inputs apart,
# and a false alarm would cost the accuracy that the distributions bring. So the rows count only for
# this share, which takes the false alarms from 2% to about 0.1%.
_STRICT_EVIDENCE = 0.55
_MIN_FLOAT_STEPS = 1e4  # Values that span fewer steps of float64 keep under four useful digits.


@dataclass(frozen=True, eq=False)
class Dataset:
    """The rows of a table that have a value in every input, with outputs that have the same gaps.

    A row without those outputs is a failed run. Most code takes the `successes`, which have none.

    Attributes:
        inputs: The input columns, with all the table's n rows.
        outputs: The output columns, likewise.
        good: Which m of those rows are used. The arrays that a dataset gives have only these.
        groups: The column numbers of each input or group of inputs that gets an index.
        design: How the used rows were chosen, and their clusters.
        distributions: As in `Declared`.
        sampled: As in `Declared`.
        confirmed: As in `Declared`.
        limits: The allowed range of each output that has one.
        suspected_dependent: Columns to treat as dependent, whatever the tests of the rows say.
        chosen: Which of the n rows are no random draw, if any. They may train a surrogate, but all
            that describes a distribution must come from `random_sample`.
        notices: Warnings about selected columns that are not inputs after all.
    """

    inputs: Mapping[str, Column]
    outputs: Mapping[str, Column]
    good: Bool[np.ndarray, " n"]
    groups: Groups
    design: Design = field(default_factory=Design)
    distributions: Inputs | None = None
    sampled: bool = False
    confirmed: tuple[str, ...] = ()
    limits: Mapping[str, Limit] = field(default_factory=dict)
    suspected_dependent: tuple[int, ...] = ()
    chosen: Bool[np.ndarray, " n"] | None = None
    notices: tuple[Finding, ...] = ()

    def __len__(self) -> int:
        return int(self.good.sum())

    def part(self, kept: Bool[np.ndarray, " m"]) -> "Dataset":
        """The dataset of only the `kept` rows."""
        good = self.good.copy()
        good[self.good] = kept
        return replace(self, good=good, design=self.design.of_rows(kept))

    @cached_property
    def failed(self) -> Bool[np.ndarray, " m"] | None:
        """Which rows are failed runs, if any are."""
        failed = next(iter(self.outputs.values())).missing[self.good]
        return failed if failed.any() else None

    @property
    def successes(self) -> "Dataset":
        return self if self.failed is None else self._successes

    @cached_property
    def _successes(self) -> "Dataset":
        return self.part(~np.asarray(self.failed))

    @cached_property
    def is_chosen(self) -> Bool[np.ndarray, " m"]:
        return np.zeros(len(self), bool) if self.chosen is None else self.chosen[self.good]

    @property
    def random_sample(self) -> "Dataset":
        """The dataset as if the table had no chosen rows."""
        return self if self.chosen is None else self._random_sample

    @cached_property
    def _random_sample(self) -> "Dataset":
        drawn = ~np.asarray(self.chosen)
        return replace(
            self,
            inputs={name: rows_of(column, drawn) for name, column in self.inputs.items()},
            outputs={name: rows_of(column, drawn) for name, column in self.outputs.items()},
            good=self.good[drawn],
            design=self.design.of_rows(drawn[self.good]),
            chosen=None,
        )

    @property
    def described(self) -> "Dataset":
        """The rows for plots and summaries: the random ones, unless there are too few."""
        return self.random_sample if (~self.is_chosen).sum() >= MIN_ROWS else self

    @cached_property
    def names(self) -> list[str]:
        """The inputs' names, by column number."""
        return list(self.inputs)

    @cached_property
    def x(self) -> Float[np.ndarray, "m d"]:
        """The inputs for binning: their order is exact, and codes of labels have no gaps."""
        return np.column_stack([_bin_values(column, self.good) for column in self.inputs.values()])

    @cached_property
    def values(self) -> Float64[np.ndarray, "m d"]:
        """The inputs for a model: in their own units, and with the columns' own codes of labels."""
        return np.column_stack([model_values(column, self.good) for column in self.inputs.values()])

    def y(self, name: str) -> Float64[np.ndarray, " m"]:
        """The values of one output, with NaN for a failed run."""
        y = shifted_values(self.outputs[name], self.good)
        return y if self.failed is None else np.where(self.failed, np.nan, y)

    def broken(self, name: str) -> Bool[np.ndarray, " m"]:
        """Which rows break an output's limit. A failed run does."""
        return self.analysed_values(name, self.y(name), 1) > 0

    def analysed_values(self, name: str, y: Float64[np.ndarray, "*shape"], sign: int) -> Any:
        """The quantity to analyse: 1 where `y` breaks the output's limit, or else `sign * y`."""
        if name not in self.limits:
            return sign * y
        indicator = self.limits[name].indicator(y)
        return indicator if self.failed is None else np.where(np.isnan(y), 1.0, indicator)

    @cached_property
    def is_category(self) -> Bool[np.ndarray, " d"]:
        return np.array([column.kind == "category" for column in self.inputs.values()])

    @cached_property
    def labels(self) -> dict[int, int]:
        """The number of labels of each categorical input, by column number."""
        columns = np.flatnonzero(self.is_category).tolist()
        return {j: int(self.x[:, j].max()) + 1 for j in columns}

    @property
    def states_every_distribution(self) -> bool:
        return self.distributions is not None and self.distributions.keys() >= self.inputs.keys()

    def is_discrete(self, column: int) -> bool:
        """Whether an input has labels, or too few values to have normal scores."""
        values = self.x[self.independent_rows, column]
        return column in self.labels or len(np.unique(values)) < _MIN_CONTINUOUS_VALUES

    @property
    def cluster_count(self) -> int:
        """The number of independent observations: the clusters, or else the rows."""
        return len(self) if self.design.clusters is None else int(self.design.clusters.max()) + 1

    def subsamples(self, most: int) -> Int[np.ndarray, "subsamples clusters"]:
        """The row numbers of up to `most` subsamples, each with one row of every cluster."""
        if self.design.clusters is None:
            return np.arange(len(self))[None]
        return cluster_subsamples(self.design.clusters, self.y(next(iter(self.outputs))), most)

    @cached_property
    def independent_rows(self) -> Int[np.ndarray, " clusters"]:
        """One row of every cluster, for tests that assume independent observations."""
        return self.subsamples(1)[0]

    @cached_property
    def dependence(self) -> Dependence | None:
        """The tests of each pair of inputs, or None if crejax or a fixed rule chose the rows."""
        if self.chosen is not None:  # Runs along a limit would look dependent.
            drawn = self.random_sample
            return drawn.dependence if len(drawn) >= MIN_ROWS else None
        if self.sampled or self.design.support in (Support.SURROGATE_ONLY, Support.NO_RANKING):
            return None
        rows = slice(None) if self.design.clusters is None else self.independent_rows
        if self.design.autocorrelation_time is not None:
            observations = min(_PRODUCT_SPEEDUP / self.design.autocorrelation_time, 1) * len(self)
            return dependence_of(self.x, self.labels, rows, observations)
        evenly_spread = self.design.support is Support.BIASES_BINS
        observations = None
        if self.states_every_distribution and self.design.clusters is None:
            observations = _STRICT_EVIDENCE * len(self)
        return dependence_of(self.x, self.labels, rows, observations, evenly_spread)

    @property
    def dependence_is_borderline(self) -> bool:
        """Whether the stricter tests, with a twentieth of the false alarms, would find none."""
        is_plain = (
            self.design.clusters is None and self.chosen is None and not self.design.is_census
        )
        if not is_plain or self.states_every_distribution:
            return False
        observations = _STRICT_EVIDENCE * len(self)
        return not dependence_of(self.x, self.labels, observations=observations).columns

    @cached_property
    def dependent_columns(self) -> list[int]:
        """The column numbers of the inputs to treat as dependent.

        Once there are any, weak evidence is enough for more: leaving a partner out makes a copula
        wrong, and a needless one only adds noise. A discrete partner would rule the copula out.
        """
        columns = {*self.suspected_dependent, *self.design.derived, *self.design.tied}
        columns.update(*self.design.derived.values())
        if self.dependence is None:
            return sorted(columns)
        columns.update(self.dependence.columns)
        if not columns:
            return []
        partners = self.dependence.correlations.partners(sorted(columns))
        return sorted(columns.union(j for j in partners if not self.is_discrete(j)))


def datasets_of(
    selection: Selection,
    groups: Groups,
    declared: Declared,
    limits: Mapping[str, Limit] | None = None,
) -> Iterator[Dataset]:
    """One dataset, with its failed runs, for each set of outputs that have the same gaps."""
    outputs_by_gaps: dict[bytes, dict[str, Column]] = {}
    for name, column in selection.outputs.items():
        outputs_by_gaps.setdefault(np.packbits(column.missing).tobytes(), {})[name] = column
    has_inputs = _complete_rows(selection.inputs)
    # The design is found before failed runs are dropped, since gaps would spoil its pattern.
    all_runs = Dataset(
        selection.inputs, selection.outputs, has_inputs, groups, chosen=selection.chosen
    )
    # Chosen rows come from crejax too, and would be taken for a search.
    is_own = declared.sampled or (selection.chosen is not None and selection.cluster is None)
    if not is_own and len(all_runs) >= _MIN_ROWS_FOR_DESIGN:
        all_runs = _with_design(all_runs, selection, declared)
    design = all_runs.design
    for outputs in outputs_by_gaps.values():
        dataset = replace(
            all_runs,
            outputs=outputs,
            distributions=declared.distributions if design.admits_distributions else None,
            sampled=declared.sampled,
            confirmed=declared.confirmed,
            limits=limits or {},
        )
        if "x" in vars(all_runs):
            vars(dataset)["x"] = all_runs.x  # Share the cached array, which can be large.
        yield dataset


def _with_design(dataset: Dataset, selection: Selection, declared: Declared) -> Dataset:
    """The dataset with its design, and without the columns that this shows to be no inputs."""
    points = _points_of(dataset, selection)
    design = _design_of(points, dataset, selection, is_final=declared.inputs_are_final)
    reasons = {}
    if not declared.inputs_are_final:
        reasons = not_inputs(*_beside_gaps(dataset) or (points, design))
    reasons = {name: why for name, why in reasons.items() if name not in declared.confirmed}
    # The user's groups refer to the selected columns by number, so with them all have to stay.
    can_leave = list(dataset.groups) == dataset.names and len(reasons) < len(dataset.names)
    advice = "It is left out, unless you use --keep." if can_leave else "Use --ignore."
    if reasons and can_leave:
        inputs = {name: column for name, column in dataset.inputs.items() if name not in reasons}
        groups = {name: (j,) for j, name in enumerate(inputs)}
        dataset = replace(dataset, inputs=inputs, good=_complete_rows(inputs), groups=groups)
        design = _design_of(_points_of(dataset, selection), dataset, selection, is_final=True)
    elif design.logged:
        design = _design_of(points, dataset, selection, is_final=True)
    if design.levels_are_exact and declared.distributions is not None:
        design = replace(design, between_levels=_between_levels(dataset, declared.distributions))
    designed = replace(dataset, design=design, notices=notices_of(reasons, advice))
    vars(designed)["x"] = dataset.x
    return designed


def _complete_rows(columns: Mapping[str, Column]) -> Bool[np.ndarray, " n"]:
    return ~np.any([column.missing for column in columns.values()], axis=0)


def _beside_gaps(dataset: Dataset) -> tuple[Points, Design] | None:
    """The points and design of all the rows, if blanks occur only in logged columns.

    A failed run leaves such blanks, and dropping its row would break the design's pattern.
    """
    if dataset.good.all():
        return None
    gaps = np.column_stack([column.missing for column in dataset.inputs.values()])
    x = replace(dataset, good=np.ones_like(dataset.good)).x
    points = Points(np.where(gaps, np.nan, x), dataset.names, list(dataset.labels))
    design = one_at_a_time.saltelli(points) or one_at_a_time.morris(points)
    return design and (points, design)


def _between_levels(dataset: Dataset, distributions: Inputs) -> tuple[int, ...]:
    """The columns whose stated distributions give values that no row has."""
    columns = []
    for marginal in joint_of(distributions).marginals:
        column = dataset.inputs[marginal.name]
        stated = codes_of(marginal, column, marginal.quantile(np.linspace(0.01, 0.99, 50)))
        levels = np.unique(column.values[dataset.good])
        if np.abs(stated[:, None] - levels).min(axis=1).max() > _SAME_LEVEL * np.ptp(levels):
            columns.append(dataset.names.index(marginal.name))
    return tuple(sorted(columns))


def _points_of(dataset: Dataset, selection: Selection) -> Points:
    identifiers = {
        name: column.values[dataset.good]
        for name, column in selection.identifiers.items()
        if not column.missing[dataset.good].any()
    }
    outputs = [
        np.where(column.missing, np.nan, column.values)[dataset.good]
        for column in dataset.outputs.values()
    ]
    return Points(dataset.x, dataset.names, list(dataset.labels), identifiers, outputs)


def _design_of(points: Points, dataset: Dataset, selection: Selection, *, is_final: bool) -> Design:
    """The design of the rows, with the clusters of the `--unit` column if there is one."""
    if selection.cluster is None:
        return find_design(points, is_final=is_final)
    name, column = selection.cluster
    if column.missing[dataset.good].any():
        raise InputError(
            f"The --unit column {name!r} is blank in some rows. Fill it in, so that every row "
            "says which run or scenario it belongs to."
        )
    return find_design(points, (name, column.values[dataset.good]), is_final=is_final)


def column_of(values: Float64[np.ndarray, " n"], labels: Sequence[str] | None = None) -> Column:
    """A column of numbers, or of categories if the `values` are positions in `labels`."""
    if labels is None:
        return number_column(np.ascontiguousarray(values), ReadOptions(), None)
    return Column(values.astype(np.int32), np.zeros(len(values), bool), "category", tuple(labels))


def _bin_values(column: Column, good: Bool[np.ndarray, " n"]) -> Float[np.ndarray, " m"]:
    """A column's good rows as floats that sort the same way. Huge integers become ranks."""
    values = column.values[good]
    if column.kind == "category" or _has_huge_integers(values):
        values = np.unique(values, return_inverse=True)[1]
    return values if values.dtype.kind == "f" else values.astype(np.float64)


def shifted_values(column: Column, good: Bool[np.ndarray, " n"]) -> Float64[np.ndarray, " m"]:
    """A column's good rows. Huge integers are counted from their minimum, to keep their digits."""
    values = column.values[good]
    if _has_huge_integers(values):
        values = (values - values.min()).view(np.uint64)  # Exact even if the difference overflows.
    return values.astype(np.float64)


def model_values(column: Column, good: Bool[np.ndarray, " n"]) -> Float64[np.ndarray, " m"]:
    """A column's good rows in their own unit, shifted only if float64 would blur them."""
    if loses_precision(column, good):
        return shifted_values(column, good)
    return column.values[good].astype(np.float64)


def loses_precision(column: Column, good: Bool[np.ndarray, " n"]) -> bool:
    """Whether the values are integers so large and so close that float64 loses their spread."""
    values = column.values[good]
    if not _has_huge_integers(values):
        return False
    spread = np.ptp(shifted_values(column, good))
    return bool(0 < spread < _MIN_FLOAT_STEPS * np.spacing(float(values.max())))


def shown(column: Column, value: Any) -> str:
    """One of a column's values as text for a message: a date, a quoted label or a number."""
    if does_not_apply(column, value):
        return repr(NOT_APPLICABLE)
    if column.kind == "date":
        return np.datetime_as_string(np.datetime64(int(value), "us"), unit="auto").strip()
    return repr(column.labels[int(value)]) if column.kind == "category" else f"{value:.6g}"


def does_not_apply(column: Column, value: Any) -> bool:
    """Whether `value` is the placeholder for rows to which this input does not apply."""
    blank = column.not_applicable
    return blank is not None and value == column.values[blank.argmax()]


def _has_huge_integers(values: np.ndarray) -> bool:
    """Whether the values are integers, and some are too large for float64 to hold exactly."""
    if values.dtype.kind not in "iu" or values.size == 0:
        return False
    return max(int(values.max()), -int(values.min())) > 2**53
