"""The distribution of a table's inputs: stated where it is known, and else estimated."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float64, Int
from numpy.typing import ArrayLike

from crejax._dataset.copula import fitted_correlation
from crejax._dataset.dataset import Dataset
from crejax._dataset.declared import codes_of
from crejax._distributions.copula import Matrix, probabilities_of, scores_of
from crejax._distributions.empirical import ATOM_PROBABILITIES, Empirical
from crejax._distributions.inputs import Inputs, joint_of
from crejax._distributions.joint import HasQuantiles, JointDistribution
from crejax._errors import InputError
from crejax._fitting.regression import Fit, Values
from crejax._integration.marginals import EstimatedMarginal

RowNumbers = Int[np.ndarray, " rows"]

# The normal scores over which the moments of an estimated distribution are summed.
_MOMENT_SCORES = np.linspace(-7, 7, 2**14)


class Estimated(Empirical):
    """A column's `values`, as an `EstimatedMarginal` smooths them and extends their tails."""

    def __init__(self, values: Values, tail_trust: float = 1.0) -> None:
        super().__init__(values)
        self._marginal = EstimatedMarginal.of(values, np.ones(len(values), bool))
        self._tail_trust = tail_trust

    def values_at(self, u: ArrayLike) -> Float64[np.ndarray, "..."]:
        flat = np.ravel(u).astype(np.float64)
        values = self._marginal.quantiles(flat, scores_of(flat), self._tail_trust)
        return values.reshape(np.shape(u))

    ppf = values_at

    def mean(self) -> float:
        return self._moments[0] if self._marginal.is_continuous else super().mean()

    def var(self) -> float:
        return self._moments[1] if self._marginal.is_continuous else super().var()

    @cached_property
    def _moments(self) -> tuple[float, float]:
        weights = np.exp(-(_MOMENT_SCORES**2) / 2)
        values = self.values_at(probabilities_of(_MOMENT_SCORES)) - self.values[0]
        mean = np.average(values, weights=weights)
        return float(self.values[0] + mean), float(
            np.average((values - mean) ** 2, weights=weights)
        )


class _Stated(NamedTuple):
    """A stated distribution, evaluated from its table of quantiles for speed."""

    alone: JointDistribution

    def values_at(self, u: Float64[np.ndarray, "..."]) -> Float64[np.ndarray, "..."]:
        return self.alone.at_scores(scores_of(u)[None])[:, 0]


class Population:
    """What a dataset's random rows, or some of them, say about its inputs.

    `partial` names further columns in which one value stands for "does not apply".

    Attributes:
        rows: The numbers of the random rows.
        partial: The names of all the columns that have such a value.
    """

    def __init__(self, dataset: Dataset, partial: Sequence[str] = ()) -> None:
        self.dataset = dataset
        self.rows = np.flatnonzero(~dataset.is_chosen)
        inputs = dataset.inputs.items()
        self.partial = [name for name, column in inputs if column.applies_by or name in partial]

    @cached_property
    def columns(self) -> dict[str, Empirical]:
        """Each input's estimated distribution, whatever is stated."""
        return {name: self.marginal(j, self.rows) for j, name in enumerate(self.dataset.names)}

    @property
    def labels(self) -> dict[str, tuple[str, ...] | None]:
        """By input, a category's labels or None."""
        return {name: column.labels for name, column in self.columns.items()}

    @cached_property
    def linked(self) -> list[str]:
        """The inputs that depend on each other."""
        dataset = self.dataset
        switches = [dataset.inputs[name].applies_by for name in self.partial]
        names = {*self.partial, *switches, *(dataset.names[j] for j in dataset.dependent_columns)}
        return [name for name in dataset.names if name in names]

    def check(self, inputs: Inputs) -> None:
        """Raise `InputError` unless `inputs` are the table's, in the same order."""
        if list(inputs) != self.dataset.names:
            raise InputError(
                f"The surrogate's inputs are {self.dataset.names}, in that order, but inputs has "
                f"{list(inputs)}. Give surrogate.inputs, with any distribution in it replaced."
            )

    def marginal(self, j: int, rows: RowNumbers, tail_trust: float = 1.0) -> Empirical:
        """Input `j`'s distribution, estimated from `rows`. `tail_trust` is as in `Variant`."""
        dataset = self.dataset
        design = dataset.design
        name = dataset.names[j]
        values = dataset.values[self._counted(rows, j in design.within), j]
        if dataset.is_category[j]:
            return Empirical(values, dataset.inputs[name].labels)
        if j in design.within or design.levels_are_exact or name in self.partial:
            return Empirical(values, partial=name in self.partial)
        return Estimated(values, tail_trust)

    def correlation(self, columns: list[int], rows: RowNumbers) -> Matrix:
        """The correlation matrix of a Gaussian copula fitted to these columns and rows."""
        return fitted_correlation(self.dataset.values[self._counted(rows, False)], columns)

    def joint(
        self, fit: Fit, rows: RowNumbers | None = None, tail_trust: float = 1.0
    ) -> JointDistribution:
        """The inputs' joint distribution: as stated where it is, or else estimated from `rows`.

        An independent category's labels are ordered by their effect in `fit`.
        """
        dataset = self.dataset
        rows = self.rows if rows is None else rows
        correlation = None
        if has_stated_dependence(dataset):
            correlation = np.eye(len(dataset.names))
            at = list(self._stated)
            correlation[np.ix_(at, at)] = joint_of(dataset.distributions).correlation
        elif dataset.dependent_columns:
            correlation = self.correlation(dataset.dependent_columns, rows)
        marginals: list[HasQuantiles] = []
        for j in range(len(dataset.names)):
            marginal = self._stated.get(j) or self.marginal(j, rows, tail_trust)
            is_alone = correlation is None or np.count_nonzero(correlation[j]) == 1
            if dataset.is_category[j] and is_alone and isinstance(marginal, Empirical):
                marginal = Empirical(_by_effect(fit, j, marginal.values), keep_order=True)
            marginals.append(marginal)
        return JointDistribution(marginals, correlation)

    def _counted(self, rows: RowNumbers, varies_within: bool) -> RowNumbers:
        """The random rows among `rows`, with one per cluster for an input that a cluster shares."""
        design = self.dataset.design
        rows = rows[~self.dataset.is_chosen[rows]]
        if design.levels_are_exact or len(rows) < 2:
            return self.rows
        if design.repeats_inputs and design.clusters is not None and not varies_within:
            return rows[np.unique(design.clusters[rows], return_index=True)[1]]
        return rows

    @cached_property
    def _stated(self) -> dict[int, _Stated | Empirical]:
        dataset = self.dataset
        stated = {}
        for marginal in joint_of(dataset.distributions).marginals if dataset.distributions else ():
            column = dataset.inputs[marginal.name]
            j = dataset.names.index(marginal.name)
            stated[j] = _Stated(JointDistribution([marginal]))
            if column.kind != "number":
                codes = codes_of(marginal, column, marginal.values_at(ATOM_PROBABILITIES))
                stated[j] = Empirical(codes, keep_order=True)
        return stated


def has_stated_dependence(dataset: Dataset) -> bool:
    stated = dataset.distributions
    return stated is not None and joint_of(stated).correlation is not None


def fits_copula(dataset: Dataset) -> bool:
    return bool(dataset.dependent_columns) and not has_stated_dependence(dataset)


def _by_effect(fit: Fit, j: int, codes: Values) -> Values:
    """Sort a category's codes by their labels' mean outputs.

    That order suits evenly spaced points, and does not depend on the labels' names.
    """
    column = fit.data.x[:, j].astype(int)
    labels = int(codes.max()) + 1
    counts = np.maximum(np.bincount(column, minlength=labels), 1)
    effects = np.bincount(column, fit.warped, labels) / counts
    return codes[np.argsort(effects[codes.astype(int)], kind="stable")]
