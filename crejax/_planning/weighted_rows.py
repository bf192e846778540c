"""Today's rows for a plan's CRE: plain Sobol points or, for a skewed output, weighted ones."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float64, PRNGKeyArray
from scipy.special import entr

from crejax._designs.sampling import unit_points
from crejax._distributions.copula import probabilities_of, scores_of
from crejax._integration.conditional import Function
from crejax._integration.proposal import Proposal, has_skewed_column
from crejax._measures.entropy import gap_weights, sample_cre, sample_cre_gradient
from crejax._methods.conditional import proposal_for
from crejax._planning.evaluators.base import Design, Outputs, PlanEvaluator, Runs

Masses = Runs | None  # Each row's probability, up to a factor; None if all are equal.

SCRAMBLES = 16  # More would steady the jackknife, but make each Sobol design shorter and less even.


class Rows(NamedTuple):
    """Independent uniform numbers, today's inputs and outputs at them, and their masses."""

    u: Design
    x: Design
    before: Outputs
    masses: Masses

    @classmethod
    def drawn(
        cls,
        evaluator: PlanEvaluator,
        count: int,
        keys: Iterable[PRNGKeyArray],
        proposal: Proposal | None,
    ) -> "Rows":
        """`count` rows of a scrambled Sobol design for each key, weighted by any `proposal`."""
        dimensions = evaluator.dimensions + (proposal is not None)
        u = np.concatenate([unit_points(count, dimensions, key=key) for key in keys])
        masses = None
        if proposal is not None:
            scores, masses = proposal.points(scores_of(u), np.ones(evaluator.dimensions, bool))
            u = probabilities_of(scores)
        x = evaluator.rows_at(u)
        return cls(u, x, evaluator.outputs(x), masses)


def proposal_of(evaluator: PlanEvaluator, y: Outputs, rng: np.random.Generator) -> Proposal | None:
    """A proposal for weighted rows if the outputs `y` are skewed, from at most `len(y)` runs.

    A fitted model gets none, since its tail is less certain than plain rows can resolve.
    """
    if evaluator.is_fitted or not has_skewed_column(y):
        return None
    function = Function(
        lambda scores: evaluator.rows_at(probabilities_of(scores)), evaluator.outputs
    )
    return proposal_for(function, evaluator.dimensions, len(y), rng)


def cres_of(
    y: Outputs, masses: Masses, block: int | None = None
) -> Float64[np.ndarray, " outputs"]:
    """Each column's CRE or, with `block`, its mean CRE within blocks of that many plain rows."""
    if masses is not None:
        return np.array([_weighted_cre(column, masses) for column in y.T])
    if block:
        return np.nanmean(
            [cres_of(part, None) for part in y.reshape(-1, block, y.shape[1])], axis=0
        )
    if len(y) < 2 or not np.isfinite(y).all():
        return np.array([sample_cre(column) for column in y.T])
    gaps = np.diff(np.sort(np.ascontiguousarray(y.T)))
    return np.einsum("kn,n->k", gaps, gap_weights(len(y)))


def cre_gradient(y: Runs, masses: Masses) -> Runs:
    """The gradient of one column's CRE by its runs. It is zero for those that failed."""
    if masses is None:
        return sample_cre_gradient(y)
    ascending, entropies = _entropies(y, masses)
    gradient = np.zeros_like(y)
    gradient[ascending] = -np.diff(entropies, prepend=0, append=0)
    return gradient


def means_of(y: Outputs, masses: Masses) -> Float64[np.ndarray, " outputs"]:
    """Each column's weighted mean over the runs that succeeded."""
    if masses is None:
        return np.nanmean(y, axis=0)
    return masses @ np.nan_to_num(y) / (masses @ np.isfinite(y))


def _weighted_cre(y: Runs, masses: Runs) -> float:
    ascending, entropies = _entropies(y, masses)
    return float((entropies * np.diff(y[ascending])).sum()) if len(ascending) > 1 else np.nan


def _entropies(y: Runs, masses: Runs) -> tuple[np.ndarray, Runs]:
    """The order of the runs that succeeded, and -S ln S in each gap between them."""
    ascending = np.argsort(y)[: np.isfinite(y).sum()]  # NaN goes last.
    from_here_on = masses[ascending][::-1].cumsum()[::-1]
    return ascending, entr(from_here_on[1:] / from_here_on[:1])
