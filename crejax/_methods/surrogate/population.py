"""The joint distribution of a table's inputs: stated where it is known, and else estimated."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float64, Int

from crejax._dataset.copula import fitted_correlation
from crejax._dataset.dataset import Dataset
from crejax._dataset.declared import codes_of
from crejax._distributions.copula import scores_of
from crejax._distributions.empirical import ATOM_PROBABILITIES, Empirical
from crejax._distributions.inputs import joint_of
from crejax._distributions.joint import HasQuantiles, JointDistribution
from crejax._fitting.fit import Fit
from crejax._integration.marginals import EstimatedMarginal


class _Estimated(NamedTuple):
    marginal: EstimatedMarginal
    tail_trust: float

    def values_at(self, u: Float64[np.ndarray, "..."]) -> Float64[np.ndarray, "..."]:
        return self.marginal.quantiles(u, scores_of(u), self.tail_trust)


class _Stated(NamedTuple):
    """A stated distribution through its table of quantiles, since it is asked so often."""

    alone: JointDistribution

    def values_at(self, u: Float64[np.ndarray, "..."]) -> Float64[np.ndarray, "..."]:
        return self.alone.at_scores(scores_of(u)[None])[:, 0]


class Population:
    """The inputs' distribution, as all the rows or a part of the training rows would have it.

    Args:
        dataset: The rows.
        fit: A Gaussian process on them, whose output orders the labels of a category.
        rows: The dataset's row for each of its training rows.
    """

    def __init__(self, dataset: Dataset, fit: Fit, rows: Int[np.ndarray, " training"]) -> None:
        self._dataset = dataset
        self._fit = fit
        self._rows = rows
        self._stated: dict[int, _Stated | Empirical] = {}
        for marginal in joint_of(dataset.distributions).marginals if dataset.distributions else ():
            column = dataset.inputs[marginal.name]
            stated = _Stated(JointDistribution([marginal]))
            if column.kind != "number":
                codes = codes_of(marginal, column, marginal.values_at(ATOM_PROBABILITIES))
                stated = Empirical(codes, keep_order=True)
            self._stated[dataset.names.index(marginal.name)] = stated

    def joint(
        self, kept: Bool[np.ndarray, " training"] | None = None, tail_trust: float = 1.0
    ) -> JointDistribution:
        """Without `kept`, from every row, even of a table that is too long to train on whole."""
        dataset = self._dataset
        design = dataset.design
        x = self._fit.data.x
        if kept is None and design.clusters is None:
            x = dataset.values
        if kept is None or design.levels_are_exact:
            kept = np.ones(len(x), bool)
        # An input that a cluster's rows share counts once for each cluster.
        once = kept & self._fit.data.starts_cluster if design.repeats_inputs else kept
        correlation = self._correlation(x[once])
        marginals: list[HasQuantiles] = []
        for j, column in enumerate(x.T):
            stated = self._stated.get(j)
            values = column[kept if j in design.within else once]
            values = stated.values if isinstance(stated, Empirical) else values
            is_alone = correlation is None or np.count_nonzero(correlation[j]) == 1
            if j in dataset.labels and is_alone:
                marginals.append(Empirical(self._by_effect(j, values), keep_order=True))
            elif stated is not None:
                marginals.append(stated)
            elif j in dataset.labels or j in design.within or design.levels_are_exact:
                marginals.append(Empirical(values))
            else:
                marginal = EstimatedMarginal.of(values, np.ones(len(values), bool))
                marginals.append(_Estimated(marginal, tail_trust))
        return JointDistribution(marginals, correlation)

    def _by_effect(self, j: int, codes: Float64[np.ndarray, " m"]) -> Float64[np.ndarray, " m"]:
        """In the order of the labels' mean outputs, which suits even points and ignores names."""
        labels = len(self._dataset.inputs[self._dataset.names[j]].labels)
        column = self._fit.data.x[:, j].astype(int)
        counts = np.maximum(np.bincount(column, minlength=labels), 1)
        effects = np.bincount(column, self._fit.warped, labels) / counts
        return codes[np.argsort(effects[codes.astype(int)], kind="stable")]

    def _correlation(self, x: Float64[np.ndarray, "n d"]) -> Float64[np.ndarray, "d d"] | None:
        dataset = self._dataset
        if has_stated_dependence(dataset):
            correlation = np.eye(x.shape[1])
            at = list(self._stated)
            correlation[np.ix_(at, at)] = joint_of(dataset.distributions).correlation
            return correlation
        columns = dataset.dependent_columns
        return fitted_correlation(x, columns) if columns else None


def has_stated_dependence(dataset: Dataset) -> bool:
    stated = dataset.distributions
    return stated is not None and joint_of(stated).correlation is not None


def fits_copula(dataset: Dataset) -> bool:
    return bool(dataset.dependent_columns) and not has_stated_dependence(dataset)
