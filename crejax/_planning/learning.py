"""Rows of inputs once some of them are known. The others follow through the Gaussian copula."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from crejax._distributions.copula import correlated, probabilities_of, scores_of
from crejax._distributions.inputs import joint_of
from crejax._errors import InputError
from crejax._planning.evaluator import Design, PlanEvaluator
from crejax._planning.verification import SCRAMBLES

RUNS_A_VALUE = 128


def check_possible(evaluator: PlanEvaluator, known: Mapping[str, float]) -> None:
    for name, value in known.items():
        marginal = evaluator.marginals[evaluator.names.index(name)]
        below, up_to = marginal.cdf(value, strict=True), marginal.cdf(value)
        if below == up_to and (name in evaluator.rigid or below in (0, 1)):
            raise InputError(
                f"Input {name!r} cannot be learnt to be {value:g}: its distribution does not take "
                "that value. Use fix to set it there."
            )


def rows_given(
    evaluator: PlanEvaluator,
    u: Design,
    known: Mapping[str, float],
    unknown: Sequence[str],
    block: int,
    rng: np.random.Generator,
) -> Design:
    """The scrambles `u`, given the `known` values. An `unknown` input has one in each block."""
    values: dict[int, Any] = {evaluator.names.index(name): value for name, value in known.items()}
    if not unknown:
        return _conditioned(evaluator, u, values)
    scrambles = u.reshape(SCRAMBLES, -1, u.shape[1])
    leaders = scrambles[:, : scrambles.shape[1] // block].reshape(-1, u.shape[1])
    drawn = np.repeat(_conditioned(evaluator, leaders, values), block, axis=0)
    values |= {i: drawn[:, i] for i in map(evaluator.names.index, unknown)}
    # The estimator is unbiased for random rows, and a Sobol design's blocks are too even.
    shuffled = scrambles[:, rng.permutation(scrambles.shape[1])].reshape(u.shape)
    return _conditioned(evaluator, shuffled, values)


def _conditioned(evaluator: PlanEvaluator, u: Design, values: Mapping[int, Any]) -> Design:
    """Each row's normal scores move by their regression on the known ones (Matheron's rule)."""
    d, columns, correlation = (
        len(evaluator.names),
        list(values),
        joint_of(evaluator.inputs).correlation,
    )
    if columns and correlation is not None:
        z, wanted = scores_of(correlated(u[:, :d], correlation)), []
        # Anywhere within an atom. What the regression leaves does not depend on the old score.
        own = probabilities_of(z[:, columns])
        for (i, value), within in zip(values.items(), own.T, strict=True):
            below, up_to = (evaluator.marginals[i].cdf(value, strict=s) for s in (True, False))
            wanted.append(scores_of(below + within * (up_to - below)))
        slopes = np.linalg.solve(correlation[np.ix_(columns, columns)], correlation[columns])
        z += (np.column_stack(wanted) - z[:, columns]) @ slopes
        u = np.column_stack([correlated(probabilities_of(z), correlation, undo=True), u[:, d:]])
    x = evaluator.rows_at(u)
    for i, value in values.items():
        x[:, i] = value
    return x
