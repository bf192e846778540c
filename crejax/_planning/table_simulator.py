"""What changes when the model of a plan is a `Surrogate`, or one for each of several outputs."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float64
from scipy.special import ndtri

from crejax._errors import Finding, InputError, listed
from crejax._models.copula import correlated, rank_pairs
from crejax._models.flat_model import flat_model
from crejax._models.inputs import Inputs, InputsLike, as_inputs
from crejax._models.limits import Limit
from crejax._models.running import Model
from crejax._planning.simulator import Design, Runs, Simulator
from crejax._records.tail import Tail
from crejax._surrogate.networks import FOLDS
from crejax._surrogate.surrogate import Surrogate
from crejax._surrogate.table_inputs import TableInputs, row_at

_ROWS_IN_A_TAIL = 5


def simulator_of(
    model: Model | Sequence[Surrogate],
    inputs: InputsLike,
    named: bool = False,
    output_names: str | Iterable[str] | None = None,
    *,
    by_copula: bool = False,
) -> Simulator:
    """How a plan runs `model`: a surrogate brings its scatter and its table's dependence.

    Columns that depend on each other are drawn a row at a time, or else `by_copula`.
    """
    inputs = as_inputs(inputs)
    if surrogates := surrogates_in(model):
        inputs = _with_copula(surrogates[0]._table, inputs) if by_copula else inputs
        return TableSimulator(surrogates, inputs, output_names)
    return Simulator(flat_model(model, inputs, named=named), inputs, output_names)  # pyright: ignore[reportArgumentType]


def surrogates_in(model: Any) -> list[Surrogate]:
    parts = list(model) if isinstance(model, list | tuple) else [model]
    return parts if all(isinstance(one, Surrogate) for one in parts) else []


class TableSimulator(Simulator):
    """Designs get a column for each output's scatter, which no plan can shrink."""

    def __init__(
        self,
        surrogates: Sequence[Surrogate],
        inputs: Inputs,
        output_names: str | Iterable[str] | None = None,
        without: int | None = None,
    ) -> None:
        responses = [
            one._response if without is None else one._response.without(without)
            for one in surrogates
        ]

        def model(x: Any) -> Any:
            d = len(inputs)
            outputs = [one(x[:, :d], x[:, d + i]) for i, one in enumerate(responses)]
            return x.__array_namespace__().stack(outputs, axis=1)

        super().__init__(model, inputs, output_names or [one.output for one in surrogates])
        self._surrogates, self._table = surrogates, surrogates[0]._table
        for one in surrogates:
            self.rigid = one._table.describe(inputs)[1]
        self.dimensions += len(surrogates) + 1
        self._own = [name for name, law in inputs.items() if law is self._table.columns[name]]
        in_copula = {name for pair in inputs.rank_correlation for name in pair}
        self._by_row = set(self._table.linked) - in_copula
        self._x = self._table.x[self._table.folds != without]
        self._scatters = [np.sort(one._scatter[one._table.folds != without]) for one in surrogates]
        if without is None:
            self.refits = [TableSimulator(surrogates, inputs, None, fold) for fold in range(FOLDS)]

    def rows_at(self, u: Float64[np.ndarray, "n dimensions"]) -> Design:
        d = len(self.names)
        linked = correlated(u[:, :d], self.inputs._correlation)
        x = self.inputs._quantiles(linked)
        for name in self._own:
            i = self.names.index(name)
            if name in self._by_row:
                x[:, i] = self._x[row_at(u[:, -1], len(self._x)), i]
            else:
                x[:, i] = self._ordered[row_at(linked[:, i], len(self._x)), i]
        return np.column_stack([x, *map(_scatter_at, self._scatters, u[:, d:].T)])

    def findings(self, tail: Tail, cres: Mapping[str, float]) -> list[Finding]:
        """The surrogates' own, and one for each that does not reproduce its table's CRE."""
        said = dict.fromkeys(
            sentence for one in self._chosen_surrogates for sentence in one.warnings
        )
        for one, (name, cre) in zip(self._chosen_surrogates, cres.items(), strict=True):
            in_table, tolerance = one._facts.cre[tail], 0.05 + 1.5 / len(one._scatter) ** 0.5
            if len(self._own) == len(self.names) and abs(cre / in_table - 1) > tolerance:
                of = f" of {name!r}" if len(cres) > 1 else ""
                sentence = (
                    f"The surrogate puts today's CRE{of} at {cre:.4g}, and the table at "
                    f"{in_table:.4g}. It misses part of the output's distribution, such as a far "
                    "tail or jumps, so take its predictions as rough."
                )
                said[sentence] = None
        return [*super().findings(tail, cres), *(Finding("surrogate", (), one) for one in said)]

    def limit_findings(self, limits: Mapping[str, Limit], probability: float) -> list[Finding]:
        findings = []
        for one, (name, limit) in zip(self._chosen_surrogates, limits.items(), strict=True):
            y = one._response(one._table.x)
            low, high = y.min(), y.max()
            if any(end is not None and not low <= end <= high for end in limit):
                sentence = (
                    f"The limit {limit.text(name)} lies beyond all the runs, which give about "
                    f"{low:.4g} to {high:.4g}. The probability of breaking it rests on how the "
                    "surrogate carries on from there: confirm the plan with runs near the limit."
                )
                findings.append(Finding("limit_beyond_runs", (name,), sentence))
        guessed = tuple(name for name in self._own if name not in self.rigid)
        if guessed and probability * len(self._x) < _ROWS_IN_A_TAIL:
            sentence = (
                f"The distribution of {listed([repr(name) for name in guessed])} is taken from "
                f"{len(self._x):,} rows, and ends where they do. A probability this small depends "
                "on tails that they cannot show, so the real one may be far higher. Give the "
                "inputs' distributions, with --distributions."
            )
            findings.append(Finding("unseen_tails", guessed, sentence))
        return findings

    def table_fields(self) -> dict[str, Any]:
        worst = min(self._chosen_surrogates, key=lambda one: one.r2)
        return {
            "surrogate_r2": worst.r2,
            "rows": worst._facts.rows,
            "dropped": worst._facts.dropped,
        }

    @property
    def _chosen_surrogates(self) -> list[Surrogate]:
        return [self._surrogates[self.every_output.index(name)] for name in self.output_names]

    @cached_property
    def _ordered(self) -> Design:
        return np.sort(self._x, axis=0)

    @cached_property
    def repeatable(self) -> bool:
        return True

    @cached_property
    def _fastest(self) -> Model:
        return self._model  # it compiles itself, and keeps an offset's digits outside of that


def _with_copula(table: TableInputs, inputs: Inputs) -> Inputs:
    names = [name for name in table.linked if inputs.get(name) is table.columns[name]]
    if len(names) < 2:
        return inputs
    if categories := [repr(name) for name in names if len(table.columns[name].labels or ()) > 2]:
        raise InputError(
            f"In the table, other inputs depend on the category {listed(categories)}, which no "
            "correlation describes. To learn an input, analyse the table or fit each label apart."
        )
    scores = as_inputs(table.columns)._scores(table.x)[
        :, [list(table.columns).index(n) for n in names]
    ]
    correlation = 0.999999 * np.corrcoef(scores.T)  # so that copies of a column stay possible
    return as_inputs(Inputs(inputs, rank_pairs(correlation, names) | dict(inputs.rank_correlation)))


def _scatter_at(ordered: Runs, u: Runs) -> Runs:
    """The table's own values, continued by a normal's tails, in which rare failures lie."""
    z, edge = ndtri(u), -ndtri(0.5 / len(ordered))
    return ordered[row_at(u, len(ordered))] + ordered.std() * (z - np.clip(z, -edge, edge))
