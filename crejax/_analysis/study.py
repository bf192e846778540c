"""The analysis of the outputs that share one set of good rows."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from jaxtyping import Bool, Float64

from crejax._analysis.by_bins import BinnedTable, Effort
from crejax._analysis.factors import ROWS_FOR_PAIRS, Factors, Support, lay_out
from crejax._analysis.other_measures import disagreements, other_measures
from crejax._analysis.settings import Settings
from crejax._analysis.verdicts import empty_record, fill_record, rows_needed, tied
from crejax._checks.column_values import exact_values
from crejax._checks.dependence import dependence_warnings, find_dependence
from crejax._checks.repeats import find_repeats
from crejax._reading.table import Column
from crejax._records.analysis import OutputRecord


class Study:
    """The work on the inputs. `example` is one of the outputs, and `outputs` their number."""

    def __init__(
        self,
        inputs: Mapping[str, Column],
        good: Bool[np.ndarray, " n"],
        example: Float64[np.ndarray, " m"],
        outputs: int,
        factors: Factors,
        settings: Settings,
    ) -> None:
        self.names, self.factors, self.settings = list(inputs), factors, settings
        self.dropped = int((~good).sum())
        self.x = np.column_stack([exact_values(column, good) for column in inputs.values()])
        self.labels = {
            place: int(self.x[:, place].max()) + 1
            for place, column in enumerate(inputs.values())
            if column.kind == "category"
        }
        self.repeats = find_repeats(self.x, example)
        support = Support(self.x, self.labels, self.repeats.distinct, settings)
        self.layout = lay_out(factors, support, outputs)
        self.effort = Effort.suited_to(self.layout, len(self.x), outputs, settings)
        self.categories = tuple(self.labels.items())
        self.engine = BinnedTable(
            self.x, self.categories, self.repeats.clusters, self.layout, self.effort, settings
        )

    def of_output(self, y: Float64[np.ndarray, " m"]) -> OutputRecord:
        record = empty_record(self.factors, len(y), self.dropped)
        numbers = self.engine.run(y)
        fill_record(record, numbers, self.layout, self.effort)
        record["rows_needed"] = rows_needed(record, self.settings.half_width)
        if self.settings.compare:
            record["measures"] = other_measures(self.x, y, self.names, self.categories)
            is_tied = partial(tied, numbers=numbers, layout=self.layout, effort=self.effort)
            record["disagreements"] = disagreements(record, is_tied)
        return record

    def warnings(self, example: OutputRecord) -> list[str]:
        """About the inputs and the number of rows."""
        clusters = self.repeats.clusters
        x = self.x if clusters is None else self.x[np.unique(clusters, return_index=True)[1]]
        factor_of = {c: place for place, one in enumerate(self.factors.values()) for c in one}
        dependence = dependence_warnings(
            find_dependence(x, self.labels, self.repeats.block),
            self.names,
            [factor_of[column] for column in range(len(self.names))],
        )
        return [
            *self._few_rows(example),
            *self.layout.warnings,
            *self.repeats.warnings,
            *dependence,
        ]

    def _few_rows(self, example: OutputRecord) -> list[str]:
        if self.repeats.distinct >= ROWS_FOR_PAIRS:
            return []
        has_pairs = (
            self.layout.decomposition.pairs or self.settings.order == 1 or len(self.factors) == 1
        )
        needed = max(rows_needed(example, 0.05) or 1_000, ROWS_FOR_PAIRS)
        return [
            f"Too few rows: with {self.repeats.distinct} the indices are rough"
            f"{'' if has_pairs else f', and pairs, which need {ROWS_FOR_PAIRS}, are left out'}. "
            f"About {needed:,} rows would give the indices to within 0.05."
        ]
