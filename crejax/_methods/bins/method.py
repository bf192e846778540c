"""The binned estimator as a method, with half-sampling and a permutation test."""

import math
from collections.abc import Mapping
from functools import cached_property

import jax
import numpy as np
from jaxtyping import Float, Float64, UInt32

from crejax._dataset.copula import decorrelated
from crejax._dataset.dataset import MAX_SUBSAMPLES
from crejax._dataset.designs.design import Support, numbered
from crejax._errors import Finding
from crejax._inference.bounds import Replicates, binning_shifts, with_coarse_grids
from crejax._inference.estimates import Estimates, half_sample_errors
from crejax._inference.padded_table import BinnedCres, PaddedTable
from crejax._kernels.padding import padded_size
from crejax._measures.arguments import MIN_ROWS
from crejax._measures.decomposition import Decomposition
from crejax._measures.estimators.base import Sets
from crejax._measures.estimators.binned import Binned
from crejax._measures.estimators.debiased import Debiased
from crejax._measures.estimators.plugin import PlugIn
from crejax._methods.bins.layout import ROWS_FOR_PAIRS, GridRule, lay_out
from crejax._methods.method import ClosedIndices, Layout, Method, Query, normal_null

# Each budget is about a second of work, in rows times grids times replicates or permutations.
# Larger tables get fewer of both, which makes intervals a little wider but never invalid.
_REPLICATE_BUDGET = 2e9
_PERMUTATION_BUDGET = 2e8
# Replicates come in blocks of 64. With 1,000 a standard error is itself good to 3%.
_REPLICATE_BLOCK = 64
_MAX_REPLICATES = 1000
_MAX_PERMUTATIONS = 200


class _EachLevel(PlugIn):
    """The plug-in estimator where every column has a cell for each level, and needs no advice."""

    def _rows_for_pairs(self) -> int:
        return 0

    def _few_bins_warning(self, bins: int) -> None:
        return None


class Bins(Method):
    """The inputs are binned once for all the outputs.

    Repeated rows in one cell would pass for a larger sample, and every input would read high. So a
    clustered table is cut into subsamples with one row of each cluster, which are resampled alike
    and averaged. Inputs that vary within a cluster use all the rows. A chain is thinned instead.
    """

    name = "bins"
    clusters_for_pairs = ROWS_FOR_PAIRS

    def applies(self) -> bool:
        if self.dataset.cluster_count < MIN_ROWS:
            return False
        asked_for = self.options.surrogate is False
        return asked_for or self.dataset.design.support in (Support.SOUND, Support.BIASES_BINS)

    def objection(self, output: str) -> str | None:
        # Every input that closes in tells how far the search has come, and would read as an effect.
        return "--no-surrogate rules it out" if self.dataset.design.drifts else None

    def caveats(self, output: str) -> list[Finding]:
        design = self.dataset.design
        if design.support is Support.SOUND or design.autocorrelation_time or self._is_census:
            return []
        sentence = (
            f"Bins take the rows for a random sample, which this {design.name} design is not, "
            "so the indices are biased by more than their intervals show."
        )
        return [Finding("method", (), sentence)]

    def layout(self) -> Layout:
        return self._layout

    def closed_indices(self, output: str, query: Query) -> ClosedIndices:
        y = self.analysed(output)
        # A power of two scales exactly. XLA would flush the smallest floats to zero.
        exponent = int(np.frexp(np.abs(y).max())[1]) - 1
        y = np.ldexp(y, -exponent)
        splits, permutations = self._effort(query)
        work = self._estimator, self.options.seed, splits

        tables = self._tables(query.sets, splits)
        each = [
            table.cres(y[rows], *work, permutations, query.tested)
            for table, rows in zip(tables, self._subsamples, strict=False)
        ]
        cres = jax.tree.map(lambda *parts: np.mean(parts, axis=0), *each)
        within = self._varies_within(query.sets)
        if within.any():
            cres = _merged(cres, tables[-1].cres(y, *work, 0, 0), within)

        closed = _closed_indices(cres, query.sets, 2.0**exponent)
        if closed.null is not None and splits and within.any():
            # Permuting whole clusters would leave such an input where it is.
            tested = np.flatnonzero(within[: query.tested])
            stderr = np.linalg.norm(closed.estimates.errors[:, 1 + tested], axis=0)
            null = normal_null(stderr, splits, self.options.level)
            evenly = np.arange(1, permutations + 1) * len(null) // (permutations + 1)
            closed.null[:, tested] = null[evenly]
        return closed

    @cached_property
    def _is_census(self) -> bool:
        """On a census, the plug-in estimator with a cell for each level is exact.

        A correction for small cells would be an error there.
        """
        return self.dataset.design.is_census and self.options.estimator == Debiased()

    @property
    def _estimator(self) -> Binned:
        assert isinstance(self.options.estimator, Binned)
        return _EachLevel() if self._is_census else self.options.estimator

    @cached_property
    def _labels(self) -> Mapping[int, int]:
        """The number of cells of each column that has one for each of its values."""
        if self._is_census:
            return {j: int(codes.max()) + 1 for j, codes in enumerate(self._x.T)}
        return self.dataset.labels

    @cached_property
    def _x(self) -> Float[np.ndarray, "n d"]:
        if self._is_census:
            return np.column_stack([numbered(column) for column in self.dataset.x.T]).astype(float)
        return decorrelated(self.dataset)

    @property
    def _is_clustered(self) -> bool:
        design = self.dataset.design
        return design.clusters is not None and design.support is not Support.SURROGATE_ONLY

    @cached_property
    def _subsamples(self) -> list[np.ndarray | slice]:
        """The rows of each plain sample that the table holds."""
        spacing = self.dataset.design.autocorrelation_time
        if spacing is not None:
            # Thinning evenly keeps more rows than one of each block, and so gives finer bins.
            step = math.ceil(spacing)
            count = min(step, MAX_SUBSAMPLES)
            thinned = step * np.arange(len(self.dataset) // step)
            return [thinned + k * step // count for k in range(count)]
        if self._is_clustered:
            return list(self.dataset.subsamples(MAX_SUBSAMPLES))
        return [slice(None)]

    def _rule(self, rows: np.ndarray | slice) -> GridRule:
        return GridRule(self._x[rows], self._labels, self._estimator, self._is_census)

    @cached_property
    def _layout(self) -> Layout:
        tables = self.output_count * len(self._subsamples)
        rule = self._rule(self._subsamples[0])
        return lay_out(self.dataset.groups, rule, self.options.order, tables, self._x)

    def _varies_within(self, sets: Sets) -> np.ndarray:
        """Whether all the inputs of each set are drawn anew within a cluster."""
        within = set(self.dataset.design.within) if self._is_clustered else set()
        return np.array([within.issuperset(columns) for columns in sets])

    def _effort(self, query: Query) -> tuple[int, int]:
        """The number of splits and of permutations."""
        rows = len(self._x[self._subsamples[0]])
        work = rows * len(self._subsamples) * self.output_count
        blocks = int(_REPLICATE_BUDGET / (work * (len(query.sets) + 1)) / _REPLICATE_BLOCK)
        replicates = min(_REPLICATE_BLOCK * max(blocks, 1), _MAX_REPLICATES)
        splits = self.splits(replicates // 2) if self.options.intervals else 0
        # With one less than a multiple of `step`, the test's size is exactly its nominal one.
        step = math.ceil(round(1 / self.options.false_alarm_rate, 6))
        affordable = min(_PERMUTATION_BUDGET / (work * (query.tested + 3)), _MAX_PERMUTATIONS)
        permutations = step * max(int(affordable / step), 2) - 1 if query.tested else 0
        return splits, permutations

    @cached_property
    def _binned(self) -> dict[Sets, list[PaddedTable]]:
        return {}

    def _tables(self, sets: Sets, splits: int) -> list[PaddedTable]:
        """One for each subsample; then one of all the rows, if a set varies within clusters."""
        if sets in self._binned:
            return self._binned[sets]
        dataset = self.dataset

        def table_of(
            rows: np.ndarray | slice,
            clusters: UInt32[np.ndarray, " n"] | None,
            capacity: int | None,
        ) -> PaddedTable:
            rule = self._rule(rows)
            grids = [rule.grid(columns) for columns in sets]
            grids = with_coarse_grids(grids) if splits else grids
            size = padded_size(len(rule.x), capacity)
            labels = tuple(self._labels.items())
            return PaddedTable(rule.x, grids, labels, clusters, size, self.options.mesh)

        # Parts of one table share their compiled programs if they are padded to its size.
        capacity = len(dataset.good)
        if dataset.design.clusters is None or not self._is_clustered:
            tables = [table_of(slice(None), None, capacity)]
        else:
            each_cluster = np.arange(len(self._x[self._subsamples[0]]), dtype=np.uint32)
            tables = [table_of(rows, each_cluster, None) for rows in self._subsamples]
            if self._varies_within(sets).any():
                clusters = dataset.design.clusters.astype(np.uint32)
                tables.append(table_of(slice(None), clusters, capacity))
        self._binned[sets] = tables
        return tables


def _merged(subsampled: BinnedCres, whole: BinnedCres, within: np.ndarray) -> BinnedCres:
    """The sets that vary `within` clusters from the whole table, rescaled to the same CRE."""
    with np.errstate(all="ignore"):
        conditional = np.where(
            np.resize(within, len(whole.conditional)),
            whole.conditional * subsampled.cre / whole.cre,
            subsampled.conditional,
        )
        half_samples = subsampled.half_samples
        if half_samples is not None and whole.half_samples is not None:
            rescaled = whole.half_samples * half_samples[..., :1] / whole.half_samples[..., :1]
            half_samples = np.where(np.r_[False, within], rescaled, half_samples)
    return subsampled._replace(conditional=conditional, half_samples=half_samples)


def _closed_indices(cres: BinnedCres, sets: Sets, scale: float) -> ClosedIndices:
    """From CREs that are in multiples of `scale`. What is undefined becomes NaN."""

    def in_output_unit(values: Float64[np.ndarray, "... 1+sets"]) -> np.ndarray:
        return values * np.r_[cres.cre * scale, np.ones(len(sets))]

    with np.errstate(all="ignore"):
        left = cres.conditional / cres.cre
        value = in_output_unit(np.r_[1, 1 - left[: len(sets)]])
        null = None if cres.permuted is None else 1 - cres.permuted / cres.cre
        permutations = 0 if null is None else len(null)
        if cres.half_samples is None:
            return ClosedIndices(Estimates.without_errors(value), 0, None, null, permutations)
        replicates = Replicates.of(Decomposition(sets, ()), cres.half_samples / cres.cre)
        shifts = binning_shifts(sets, np.ones(()), left, cres.lost / cres.cre, replicates.totals())
        half_samples = in_output_unit(replicates.results[:, replicates.usable, :-1])
        errors = half_sample_errors(half_samples)
    if not len(errors):
        errors = np.full((1, len(value)), np.nan)
    estimates = Estimates(value, errors, in_output_unit(shifts))
    return ClosedIndices(estimates, len(replicates.usable), half_samples, null, permutations)
