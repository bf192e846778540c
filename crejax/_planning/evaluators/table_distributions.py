"""The distributions under which a fitted model is run: its table's own, or those that are given."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float64

from crejax._dataset.copula import copula_misfit
from crejax._dataset.declared import codes_of, distributions_for
from crejax._distributions.copula import rank_pairs
from crejax._distributions.empirical import (
    ATOM_PROBABILITIES,
    Empirical,
    row_at,
    stated_distributions,
)
from crejax._distributions.inputs import Inputs, InputsLike, as_inputs, joint_of
from crejax._distributions.marginals import Marginal, Rigidity, rigidity
from crejax._errors import InputError, listed
from crejax._planning.evaluators.base import Design, Runs, Vector
from crejax._surrogate.population import Population, RowNumbers

# The pairs of complementary half-samples that show how well the rows give the distributions.
_SPLITS = 6


class TableInputs:
    """Samples a table's inputs. Dependent ones follow a fitted Gaussian copula, as in `analyze`.

    Where no copula describes them they are resampled as whole rows of the table, unless they all
    have stated distributions, or `by_copula` insists.

    Attributes:
        given: The distributions as the caller gave them.
        stated: The same with the fitted copula, if there can be one.
        coded: The distributions that are sampled. A category's values are the positions of the
            table's labels.
        estimated: The names of the inputs whose distributions come from the table.
        dimensions: The number of uniform numbers that make one row.
    """

    def __init__(self, population: Population, given: Inputs, by_copula: bool) -> None:
        self.population = population
        self.given = given
        self.stated = _with_copula(population, given, required=by_copula)
        linked = population.linked
        all_stated = (stated_distributions(given) or {}).keys() >= set(linked)
        self._fits_copula = self.stated is not given and (
            by_copula or all_stated or not (population.partial or copula_misfit(population.dataset))
        )
        self.coded = _in_table_codes(population, self.stated if self._fits_copula else given)
        self.estimated = [name for name in given if given[name] is population.columns[name]]
        in_copula = {name for pair in self.coded.rank_correlation for name in pair}
        by_row = (set(linked) - in_copula).intersection(self.estimated)
        self._by_row = self._positions(by_row)
        self.dimensions = len(given) + bool(by_row)
        self._joint = joint_of(self.coded)
        self._rows = population.rows

    def at(self, u: Float64[np.ndarray, "n d"], row_u: Runs) -> Design:
        """The inputs at independent uniform numbers, and at one more that picks a row."""
        x = self._joint.at(u)
        if self._by_row:
            rows = self._rows[row_at(row_u, len(self._rows))]
            x[:, self._by_row] = self.population.dataset.values[rows][:, self._by_row]
        return x

    def means(self, otherwise: Vector) -> Vector:
        """The inputs' means in this variant. `otherwise` supplies those of stated distributions."""
        marginals: Sequence[Any] = self._joint.marginals
        pairs = zip(marginals, otherwise, strict=True)
        return np.array([m.mean() if isinstance(m, Empirical) else mean for m, mean in pairs])

    def variants(self) -> tuple[list["TableInputs"], list["TableInputs"]]:
        """The variants from half-samples, and those with the shortest and longest likely tails."""
        if not (self.estimated or self._fits_copula):
            return [], []
        rows = self._rows
        clusters = self.population.dataset.design.clusters
        clusters = np.arange(len(rows)) if clusters is None else clusters[rows]
        rng = np.random.default_rng(0)
        splits = [rng.permutation(clusters.max() + 1)[clusters] % 2 for _ in range(_SPLITS)]
        halves = [rows[split == half] for split in splits for half in (0, 1)]
        return (
            [self._variant(half if len(half) else rows, 1.0) for half in halves],
            [self._variant(rows, tail_trust) for tail_trust in (0.0, 2.0)],
        )

    def _variant(self, rows: RowNumbers, tail_trust: float) -> "TableInputs":
        population = self.population
        marginals: list = list(self._joint.marginals)
        for j in self._positions(self.estimated):
            marginals[j] = population.marginal(j, rows, tail_trust)
        correlation = self._joint.correlation
        if self._fits_copula:
            correlation = population.correlation(self._positions(population.linked), rows)
        variant = copy.copy(self)
        variant._joint = replace(self._joint, marginals=marginals, correlation=correlation)
        variant._rows = rows
        return variant

    def _positions(self, names: Sequence[str] | set[str]) -> list[int]:
        return [j for j, name in enumerate(self.given) if name in names]


def distributions_of(
    population: Population, inputs: InputsLike | None, distributions: InputsLike | None
) -> Inputs:
    """`inputs`, or else the table's own, overridden by `distributions` and in the table's order."""
    estimated = population.columns
    merged = as_inputs(estimated if inputs is None else inputs)
    if distributions is not None:
        merged = merged | distributions_for(distributions, population.dataset.inputs, estimated)
    return as_inputs(estimated | merged if merged.keys() == estimated.keys() else merged)


def rigid_inputs(population: Population, marginals: Sequence[Marginal]) -> dict[str, Rigidity]:
    """The inputs that cannot be shrunk, each with the reason."""
    reasons: dict[str, Rigidity | None] = {
        each.name: "category" if population.labels[each.name] else rigidity(each)
        for each in marginals
    }
    return {name: reason for name, reason in reasons.items() if reason}


def _with_copula(population: Population, inputs: Inputs, *, required: bool) -> Inputs:
    """`inputs` with correlations fitted to the dependent columns, unless some are stated.

    No correlation describes a dependent category of three or more labels. `inputs` then stay as
    they are, which is an error if the copula is `required`.
    """
    linked = population.linked
    if len(linked) < 2 or joint_of(inputs).correlation is not None:
        return inputs
    categories = [repr(name) for name in linked if len(population.labels[name] or ()) > 2]
    if categories and required:
        raise InputError(
            f"In the table, other inputs depend on the category {listed(categories)}, which no "
            "correlation describes. To learn an input, analyse the table or fit each label apart."
        )
    if categories:
        return inputs
    names = population.dataset.names
    correlation = population.correlation(list(map(names.index, linked)), population.rows)
    return as_inputs(Inputs(inputs, rank_pairs(correlation, names)))


def _in_table_codes(population: Population, inputs: Inputs) -> Inputs:
    """`inputs` with each stated category recoded to the positions of the table's labels.

    A stated distribution may have its labels in another order, or numbers for labels.
    """
    coded = {}
    for marginal in joint_of(inputs).marginals:
        column = population.dataset.inputs[marginal.name]
        if column.kind == "number" or isinstance(marginal.distribution, Empirical):
            continue
        if marginal.labels == column.labels:
            continue
        try:
            codes = codes_of(marginal, column, marginal.values_at(ATOM_PROBABILITIES))
            coded[marginal.name] = Empirical(codes, column.labels)
        except InputError:
            if marginal.labels:  # Numbers that match no label are taken as positions already.
                raise
    return as_inputs(inputs | coded) if coded else inputs
