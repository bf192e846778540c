"""The correction, from the binned estimator, for what a model fails to fit.

Bins are run on the real outputs, and on the held-out predictions plus permuted residuals. Both
share their inputs, so the bias of the bins cancels, and so does that of a design. What is left is
what the fit gets wrong.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from crejax._fitting.control import once_if
from crejax._fitting.learning import random_orders
from crejax._fitting.regression import Fit
from crejax._kernels.platforms import AnyArray, namespace_of
from crejax._measures.estimators.base import Sets

# The tables with permuted residuals. The first kind has only the noise, and is what the fit claims.
# The second has the whole residuals, and shows how far bins stray by chance: misfit makes them
# stray as noise does. With these numbers, their own noise adds under 5% to the variance.
_NOISE_TABLES = 16
_RESIDUAL_TABLES = 24
TABLES = _NOISE_TABLES + _RESIDUAL_TABLES
# Bins correct a set of one or two inputs from this many rows. Each further input needs three times
# as many, for three bins along its axis.
_MIN_ROWS = 16

# From rows and several outputs at them, and from sets, to each output's CRE and closed indices. The
# indices are relative to the CRE in random cells of the same size. Small cells lose more of a long
# tail, and the real outputs' tail is longer than the predictions', so that bias would not cancel.
Binned = Callable[
    [Int[Any, " rows"], Float[Any, "outputs rows"], Sets], Float[Any, "outputs 1+sets"]
]


class Correction(NamedTuple):
    """What to add to the closed indices, and first to the CRE as a share of it; and its errors."""

    change: Float[Any, " 1+sets"]
    errors: Float[Any, "tables 1+sets"]

    @classmethod
    def none(cls, sets: int) -> "Correction":
        return cls(np.zeros(1 + sets), np.zeros((_RESIDUAL_TABLES, 1 + sets)))


def correction_of(
    fit: Fit, sets: Sets, binned: Binned, subsamples: Int[AnyArray, "subsamples rows"]
) -> Correction:
    """Each of the `subsamples` holds one row of every cluster. `binned` gets relative outputs."""
    xp = namespace_of(fit.residuals)
    rows = subsamples.shape[1]
    correctable = [i for i, columns in enumerate(sets) if _can_correct(len(columns), rows)]
    nothing = Correction.none(len(sets))
    if not correctable:
        return nothing

    def of_subsample(at: Int[AnyArray, " rows"], orders: Any) -> Any:
        shares = xp.where(np.arange(TABLES) < _NOISE_TABLES, fit.noise_share, 1)[:, None]
        permuted = shares * fit.noise.sizes[at] * fit.standardised_residuals[at][orders]
        warped = xp.vstack([fit.warped[at], fit.warped[at] - fit.residuals[at] + permuted])
        return binned(at, fit.mean.scale.undo_relative(warped), tuple(sets[i] for i in correctable))

    def compute() -> Correction:
        # The rows of a cluster may share noise, so the subsamples are not independent. Permuting
        # them all alike keeps that dependence in the tables with permuted residuals.
        seeds = np.repeat(np.arange(1, 1 + TABLES, dtype=np.uint32)[:, None], 2, axis=1)
        checked: Bool[Any, " rows"] = fit.checked[subsamples[0]]
        orders = random_orders(checked, seeds)
        tables = xp.stack([of_subsample(at, orders) for at in subsamples]).mean(axis=0)
        cre = xp.where(tables[0, 0] > 0, tables[0, 0], 1)
        tables = tables / xp.where(np.arange(tables.shape[1]) == 0, cre, 1)
        difference = xp.nan_to_num(tables[0] - tables[1 : 1 + _NOISE_TABLES].mean(axis=0))
        by_chance = tables[1 + _NOISE_TABLES :]
        errors = xp.nan_to_num(by_chance - by_chance.mean(axis=0)) / (_RESIDUAL_TABLES - 2) ** 0.5
        # A difference that is no larger than chance explains is mostly noise, so it is shrunk.
        change = difference**3 / (difference**2 + (errors**2).sum(axis=0) + 1e-30)
        placed = np.eye(1 + len(sets))[[0, *(1 + i for i in correctable)]]
        return Correction(change @ placed, errors @ placed)

    return once_if(~fit.is_exact, compute, nothing)


def _can_correct(inputs: int, rows: int) -> bool:
    return rows >= (_MIN_ROWS if inputs < 3 else _MIN_ROWS * 3**inputs)
