"""Bins on a table whose rows repeat a smaller number of draws."""

import jax
import numpy as np
from jaxtyping import Float, Float64

from crejax._analysis.by_bins import BinnedTable, Effort, Numbers
from crejax._analysis.by_surrogate import null_draws
from crejax._analysis.factors import Layout, _GridLimits
from crejax._analysis.options import AnalysisOptions
from crejax._dataset.dataset import MOST_SUBSAMPLES, Dataset
from crejax._inference.padded_table import BinnedCres


class UnitTable:
    """Repeats in one cell would pass for a larger sample, and every input would read high.

    So the estimate is the mean over layers that hold one row of each unit, all halved and shuffled
    alike. Inputs that vary within a unit use all the rows, and are tested by their halves.
    """

    def __init__(
        self,
        rows: Dataset,
        x: Float[np.ndarray, "n d"],
        layout: Layout,
        effort: Effort,
        settings: AnalysisOptions,
    ) -> None:
        categories, sets = tuple(rows.labels.items()), layout.decomposition.sets
        self._layers, self._effort = rows.subsamples(MOST_SUBSAMPLES), effort
        each = np.arange(rows.cluster_count, dtype=np.uint32)
        self._tables = [
            BinnedTable(x[at], categories, each, layout, effort, settings) for at in self._layers
        ]
        self._within = np.array([set(one) <= set(rows.design.within) for one in sets])
        self._whole = None
        if self._within.any() and rows.design.clusters is not None:
            support, units = (
                _GridLimits(x, rows.labels, settings),
                rows.design.clusters.astype(np.uint32),
            )
            finer = layout._replace(grids=[support.grid(one) for one in sets])
            self._whole = BinnedTable(
                x, categories, units, finer, effort._replace(shuffles=0), settings, len(rows.good)
            )

    def run(self, y: Float64[np.ndarray, " n"]) -> Numbers:
        unit = float(np.abs(y).max())
        raws = [
            table.cres(y[at] / unit) for table, at in zip(self._tables, self._layers, strict=True)
        ]
        raw = jax.tree.map(lambda *parts: np.mean(parts, axis=0), *raws)
        if self._whole is None:
            return self._tables[0].numbers(raw, unit)
        numbers = self._tables[0].numbers(self._merged(raw, self._whole.cres(y / unit)), unit)
        if numbers.shuffled is not None and numbers.bounds is not None:
            within = np.flatnonzero(self._within[: numbers.shuffled.shape[1]])
            null = null_draws(numbers.bounds.stderr[1 + within], self._effort)
            evenly = (
                (np.arange(len(numbers.shuffled)) + 1) * len(null) // (len(numbers.shuffled) + 1)
            )
            numbers.shuffled[:, within] = null[evenly]
        return numbers

    def _merged(self, layered: BinnedCres, whole: BinnedCres) -> BinnedCres:
        within = np.resize(self._within, len(layered.conditional))
        with np.errstate(all="ignore"):
            left = np.where(
                within, whole.conditional * layered.cre / whole.cre, layered.conditional
            )
            if layered.half_samples is None or whole.half_samples is None:
                return layered._replace(conditional=left)
            rescaled = (
                whole.half_samples * layered.half_samples[..., :1] / whole.half_samples[..., :1]
            )
        return layered._replace(
            conditional=left,
            half_samples=np.where(np.r_[False, self._within], rescaled, layered.half_samples),
        )
