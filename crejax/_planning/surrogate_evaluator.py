"""What changes when the model of a plan is a `Surrogate`, or one for each of several outputs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float64
from scipy.special import ndtri

from crejax._dataset.checks.distributions import check as check_laws
from crejax._distributions.copula import correlated
from crejax._distributions.empirical import row_at, stated_distributions
from crejax._distributions.inputs import Inputs, InputsLike, as_inputs, joint_of
from crejax._errors import Finding, InputError, listed
from crejax._methods.first_order import first_order_of
from crejax._planning.evaluator import Design, Outputs, PlanEvaluator, Runs
from crejax._planning.table_distributions import distributions_of, in_table_codes, with_copula
from crejax._records.tail import Tail
from crejax._running.evaluator import Evaluator, Model
from crejax._running.limits import Limit
from crejax._surrogate.networks import FOLDS
from crejax._surrogate.surrogate import Surrogate, fit_of

_ROWS_IN_A_TAIL = 5


def evaluator_of(
    model: Model | Sequence[Surrogate],
    inputs: InputsLike | None,
    named: bool = False,
    output_names: str | Iterable[str] | None = None,
    *,
    distributions: InputsLike | None = None,
    by_copula: bool = False,
) -> PlanEvaluator:
    """How a plan runs `model`: a surrogate brings its scatter and its table's dependence.

    Columns that depend on each other are drawn a row at a time, unless they have distributions or
    are wanted `by_copula`.
    """
    parts: list[Any] = list(model) if isinstance(model, list | tuple) else [model]
    if not parts or not all(isinstance(one, Surrogate) for one in parts):
        if (inputs is None) == (distributions is None):
            raise InputError("A model needs its inputs' distributions. Give them once, as inputs.")
        laws = as_inputs(distributions if inputs is None else inputs)
        evaluator = Evaluator(model, list(laws), named=named, output_names=output_names)  # pyright: ignore[reportArgumentType]
        return PlanEvaluator(evaluator, laws)
    laws = distributions_of(parts[0], inputs, distributions)
    for one in parts:
        fit_of(one).table.describe(laws)  # refuses other inputs
        if [law.labels for law in one.inputs.values()] != [
            law.labels for law in parts[0].inputs.values()
        ]:
            raise InputError("The surrogates' categories differ. Fit them to one table.")
    if by_copula or (stated_distributions(laws) or {}).keys() >= set(fit_of(parts[0]).table.linked):
        laws = with_copula(parts[0], laws, insisted=by_copula)
    return SurrogateEvaluator(parts, laws, output_names)


class SurrogateEvaluator(PlanEvaluator):
    """Designs get a column for each output's scatter, which no plan can shrink."""

    def __init__(
        self,
        surrogates: Sequence[Surrogate],
        inputs: Inputs,
        output_names: str | Iterable[str] | None = None,
        without: int | None = None,
    ) -> None:
        responses = [
            fit_of(one).predictor if without is None else fit_of(one).predictor.without(without)
            for one in surrogates
        ]

        def model(x: Any) -> Any:
            d = len(inputs)
            outputs = [one(x[:, :d], x[:, d + i]) for i, one in enumerate(responses)]
            return x.__array_namespace__().stack(outputs, axis=1)

        self._laws, self.origin = inputs, fit_of(surrogates[0]).origin
        inputs = in_table_codes(surrogates[0], inputs)
        columns = [*inputs, *(f"residual of {one.output}" for one in surrogates)]
        output_names = output_names or [one.output for one in surrogates]
        super().__init__(Evaluator(model, columns, output_names=output_names), inputs)
        self._surrogates, self._table = surrogates, fit_of(surrogates[0]).table
        self.rigid = self._table.describe(inputs)[1]
        if all(fit_of(one).is_gaussian_process for one in surrogates):
            self.samples //= 4  # its runs are dear, and its few rows bring a far larger error
        self.dimensions += len(surrogates) + 1
        self._own = [name for name, law in inputs.items() if law is self._table.columns[name]]
        in_copula = {name for pair in inputs.rank_correlation for name in pair}
        self._by_row = set(self._table.linked) - in_copula
        self._x = self._table.x[self._table.folds != without]
        self._scatters = [
            np.sort(fit_of(one).noise[fit_of(one).table.folds != without]) for one in surrogates
        ]
        if without is None:
            self.refits = [
                SurrogateEvaluator(surrogates, inputs, None, fold) for fold in range(FOLDS)
            ]

    def rows_at(self, u: Float64[np.ndarray, "n dimensions"]) -> Design:
        d = len(self.names)
        linked = correlated(u[:, :d], joint_of(self.inputs).correlation)
        x = joint_of(self.inputs).quantiles(linked)
        for name in self._own:
            i = self.names.index(name)
            if name in self._by_row:
                x[:, i] = self._x[row_at(u[:, -1], len(self._x)), i]
            else:
                x[:, i] = self._ordered[row_at(linked[:, i], len(self._x)), i]
        return np.column_stack([x, *map(_scatter_at, self._scatters, u[:, d:].T)])

    def stated_inputs(self) -> Inputs:
        return with_copula(self._surrogates[0], self._laws)

    def importance(self, x: Design, y: Outputs, tail: Tail) -> Float64[np.ndarray, "outputs d"]:
        """What `analyze` gives for the table, where the surrogates still know it."""
        each = [first_order_of(fit_of(one), self._laws, tail) for one in self._chosen_surrogates]
        return (
            super().importance(x, y, tail) if any(one is None for one in each) else np.array(each)
        )

    def findings(self, tail: Tail, cres: Mapping[str, float]) -> list[Finding]:
        """The surrogates' own, and one for each that does not reproduce its table's CRE."""
        said = dict.fromkeys(
            sentence for one in self._chosen_surrogates for sentence in one.warnings
        )
        for one, (name, cre) in zip(self._chosen_surrogates, cres.items(), strict=True):
            in_table, tolerance = (
                fit_of(one).facts.cre[tail],
                0.05 + 1.5 / len(fit_of(one).noise) ** 0.5,
            )
            if len(self._own) == len(self.names) and abs(cre / in_table - 1) > tolerance:
                of = f" of {name!r}" if len(cres) > 1 else ""
                sentence = (
                    f"The surrogate puts today's CRE{of} at {cre:.4g}, and the table at "
                    f"{in_table:.4g}. It misses part of the output's distribution, such as a far "
                    "tail or jumps, so take its predictions as rough."
                )
                said[sentence] = None
        rows, given = fit_of(self._surrogates[0]).dataset, stated_distributions(self._laws)
        if rows is not None and given is not None:
            said |= dict.fromkeys(
                one.sentence for one in check_laws(replace(rows, distributions=given))
            )
        return [*super().findings(tail, cres), *(Finding("surrogate", (), one) for one in said)]

    def limit_findings(self, limits: Mapping[str, Limit], probability: float) -> list[Finding]:
        findings = []
        for one, (name, limit) in zip(self._chosen_surrogates, limits.items(), strict=True):
            low, high = fit_of(one).facts.span or np.quantile(one(fit_of(one).table.x), [0, 1])
            if any(end is not None and not low <= end <= high for end in limit):
                sentence = (
                    f"The limit {limit.text(name)} lies beyond all the runs, which give "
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
            "rows": fit_of(worst).facts.rows,
            "dropped": fit_of(worst).facts.dropped,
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
    def _compiles(self) -> bool:
        return False  # it compiles itself, and keeps an offset's digits outside of that


def _scatter_at(ordered: Runs, u: Runs) -> Runs:
    """The table's own values, continued by a normal's tails, in which rare failures lie."""
    z, edge = ndtri(u), -ndtri(0.5 / len(ordered))
    return ordered[row_at(u, len(ordered))] + ordered.std() * (z - np.clip(z, -edge, edge))
