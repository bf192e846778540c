"""Sampling the inputs once some have been measured. The others follow through the copula."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from crejax._distributions.copula import correlated, probabilities_of, scores_of
from crejax._errors import InputError
from crejax._planning.evaluators.base import Design, InputSpace
from crejax._planning.weighted_rows import SCRAMBLES

# The runs that share one value of an input that is yet to be measured. More would lower the bias
# of each block's CRE, and leave fewer values to average over.
RUNS_PER_VALUE = 128


def check_possible(space: InputSpace, measured: Mapping[str, float]) -> None:
    """Refuse a measured value that its input's distribution does not take."""
    for name, value in measured.items():
        marginal = space.marginals[space.names.index(name)]
        below = marginal.cdf(value, strict=True)
        if below == marginal.cdf(value) and (name in space.rigid or below in (0, 1)):
            raise InputError(
                f"Input {name!r} cannot be learnt to be {value:g}: its distribution does not take "
                "that value. Use fix to set it there."
            )


def conditional_rows(
    space: InputSpace,
    u: Design,
    measured: Mapping[str, float],
    to_measure: Sequence[str],
    block: int,
    rng: np.random.Generator,
) -> Design:
    """The rows at the scrambles `u`, conditional on the `measured` values.

    An input in `to_measure` takes one random value in each `block` of rows, as if measured there.
    """
    values: dict[int, Any] = {space.names.index(name): measured[name] for name in measured}
    if not to_measure:
        return _conditioned(space, u, values)
    scrambles = u.reshape(SCRAMBLES, -1, u.shape[1])
    outer_u = scrambles[:, : scrambles.shape[1] // block].reshape(-1, u.shape[1])
    outer_rows = np.repeat(_conditioned(space, outer_u, values), block, axis=0)
    values |= {i: outer_rows[:, i] for i in map(space.names.index, to_measure)}
    # The CRE estimator assumes random rows, and a block of a Sobol design is too even for it.
    permuted = scrambles[:, rng.permutation(scrambles.shape[1])].reshape(u.shape)
    return _conditioned(space, permuted, values)


def _conditioned(space: InputSpace, u: Design, values: Mapping[int, Any]) -> Design:
    """Each row's normal scores move by their regression on the measured ones (Matheron's rule)."""
    d = len(space.names)
    columns = list(values)
    correlation = space.joint.correlation
    if columns and correlation is not None:
        z = scores_of(correlated(u[:, :d], correlation))
        # A discrete value covers a range of probabilities, and the old score picks a point in it.
        # That is valid because the regression's residual is independent of the old score.
        positions = probabilities_of(z[:, columns])
        new_scores = []
        for (i, value), position in zip(values.items(), positions.T, strict=True):
            below = space.marginals[i].cdf(value, strict=True)
            up_to = space.marginals[i].cdf(value)
            new_scores.append(scores_of(below + position * (up_to - below)))
        coefficients = np.linalg.solve(correlation[np.ix_(columns, columns)], correlation[columns])
        z += (np.column_stack(new_scores) - z[:, columns]) @ coefficients
        u = np.column_stack([correlated(probabilities_of(z), correlation, undo=True), u[:, d:]])
    x = space.rows_at(u)
    for i, value in values.items():
        x[:, i] = value
    return x
