"""The conditional CRE of any function, in NumPy or JAX, from a weighted nested sample.

A set of inputs takes its values from a short list of points, the other inputs take theirs from a
long list, and the function is run at all the combinations. The rows of such a block give the CRE
that is left once the set is known, and its columns give the CRE that the set causes alone. The CRE
to divide by comes from the same runs. So most of their error cancels, and an input that the
function does not read gets exactly zero. The points come from `proposal.py`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, UInt32

from crejax._integration.proposal import Proposal, normal_points
from crejax._kernels.padding import power_of_two_below
from crejax._kernels.platforms import AnyArray, namespace_of
from crejax._measures.discrete import cre_with_halves

# A measure of uncertainty, with the arguments and the result of `cre_with_halves`.
Measure = Callable[[Any, Any, Any], Any]

# An estimate's bias, divided by its change when a list is halved. With n points the bias goes as 1
# / n² in one dimension (a "line"), as 1 / n in more, and as ln(n) / n in one dimension if the model
# has random noise.
_BIAS_PER_CHANGE_ON_A_LINE = 1 / 3
_BIAS_PER_CHANGE_WITH_NOISE = 4 / 3
_LINE_BITS = 4  # A list in one dimension gets 2**4 points, if the runs allow.
_MIN_LONG = 32  # A shorter long list would cost more accuracy than a longer short list gains.
# The trial runs per round and input. With fewer, the errors on a fault tree grow by half.
_TRIAL_RUNS_PER_INPUT = 2**10
_MIN_TRIAL_RUNS = 2**5
# A pair's index is at most the smaller of its inputs' total effects. If that is below this value,
# the pair gets no runs.
NEGLIGIBLE_TOTAL = 0.003


class Sizes(NamedTuple):
    """The number of blocks, and the length of the two lists in each. All are powers of two."""

    blocks: int
    short: int
    long: int

    @classmethod
    def of(cls, runs: int, blocks: int, *, is_line: bool, least_short: int = 0) -> "Sizes":
        """The sizes for at most `runs` runs in all.

        `is_line` says that the short list has one input. That list gets at least `least_short`
        points, if the runs allow.
        """
        bits = (int(runs) // blocks).bit_length() - 1
        # A smooth function of one input needs few points, so the long list gets most of them.
        short = max((bits - 5) // 2, min(bits // 2, _LINE_BITS)) if is_line else (bits - 1) // 2
        short = max(2**short, min(least_short, 2**bits // _MIN_LONG))
        return cls(blocks, short, 2**bits // short)

    def short_lists(self, shift: UInt32[AnyArray, " d+1"]) -> Float[Any, "blocks short d+1"]:
        """Each block's short list. They are parts of one Sobol sequence, so their errors cancel."""
        return normal_points(self.blocks * self.short, shift).reshape(self.blocks, self.short, -1)


def trial_runs(d: int, most: int) -> int:
    """The runs in each round that learns a `Proposal`, as a power of two."""
    runs = min(2 * _TRIAL_RUNS_PER_INPUT * d - 1, max(int(most), _MIN_TRIAL_RUNS))
    return power_of_two_below(runs)


class Function(NamedTuple):
    """A model as a function of its inputs' normal scores.

    Attributes:
        inputs_at: Maps each column of scores to that input's values.
        outputs_at: Runs the model on those values.
        correlation: The scores' correlation matrix; None if they are independent.
        is_noisy: Whether the model draws random numbers of its own.
    """

    inputs_at: Callable[[Any], Any]
    outputs_at: Callable[[Any], Float[AnyArray, "n outputs"]]
    correlation: Float[Any, "d d"] | None = None
    is_noisy: bool = False

    def proposal(self, shifts: UInt32[AnyArray, "rounds d+1"], runs: int) -> Proposal:
        """Learn a `Proposal`, and express its centres as correlated scores."""

        def correlated(scores: Any) -> Any:
            if self.correlation is None:
                return scores
            return scores @ namespace_of(shifts).linalg.cholesky(self.correlation).T

        learnt = Proposal.learnt(
            lambda scores: self.outputs_at(self.inputs_at(correlated(scores))), shifts, runs
        )
        return learnt._replace(centres=correlated(learnt.centres))

    def block(
        self,
        proposal: Proposal,
        in_short: Bool[AnyArray, " d"],
        short: Float[AnyArray, "short d+1"],
        long: Float[AnyArray, "long d+1"],
        *,
        is_short_known: Any = True,
    ) -> "Block":
        """Run all combinations of two lists of `normal_points`. The short one gives the rows.

        With correlated inputs, only one list can be conditioned on: the short one if
        `is_short_known`.
        """
        xp = namespace_of(short)
        d = len(in_short)
        factor = None
        if self.correlation is not None:
            factor = _factor(self.correlation, in_short == is_short_known)
            proposal = proposal._replace(centres=xp.linalg.solve(factor, proposal.centres.T).T)
        rows = proposal.points(short, in_short)
        columns = proposal.points(long, ~in_short)
        if factor is None:
            x = self.inputs_at(xp.concatenate([rows.scores, columns.scores])).T
            x = xp.where(
                in_short[:, None, None], x[:, : len(short), None], x[:, None, len(short) :]
            )
            x = x.reshape(d, -1).T
        else:
            scores = (factor @ rows.scores.T)[:, :, None] + (factor @ columns.scores.T)[:, None]
            x = self.inputs_at(scores.reshape(d, -1).T)
        y = self.outputs_at(x).T.reshape(-1, len(short), len(long))
        is_line = xp.stack([in_short.sum(), (~in_short).sum()]) == 1
        bias_shares = xp.where(is_line, _BIAS_PER_CHANGE_ON_A_LINE, 1).astype(y.dtype)
        masses = rows.masses.astype(y.dtype), columns.masses.astype(y.dtype)
        return Block(y, masses, bias_shares, self.is_noisy)


class Block(NamedTuple):
    """The outputs at all combinations of two lists, and the probabilities of the lists' points.

    `bias_shares` is, for each list, an estimate's bias over its change when that list is halved.
    """

    y: Float[Any, "*outputs rows columns"]
    masses: tuple[Float[Any, " rows"], Float[Any, " columns"]]
    bias_shares: Float[Any, " 2"]
    is_noisy: bool

    @property
    def transposed(self) -> "Block":
        return Block(
            self.y.swapaxes(-1, -2), self.masses[::-1], self.bias_shares[::-1], self.is_noisy
        )

    def whole(self, measure: Measure = cre_with_halves) -> Float[Any, "2 *outputs"]:
        """The outputs' unconditional uncertainty: first corrected for bias, then as sampled."""
        *outputs, rows, columns = self.y.shape
        splits = np.array(np.meshgrid(_first_half(rows), _first_half(columns), indexing="ij"))
        masses = namespace_of(self.y).outer(*self.masses).ravel()
        figures = measure(self.y.reshape(*outputs, -1), masses, splits.reshape(2, -1))
        return _extrapolated(figures, self.bias_shares)

    def given_row(self, measure: Measure = cre_with_halves) -> Float[Any, "2 *outputs"]:
        """The mean uncertainty that is left once the row is known, in the same form as `whole`."""
        xp = namespace_of(self.y)
        of_rows, of_columns = self.masses
        figures = measure(self.y, of_columns, _first_half(len(of_columns))[None])
        # Each row is weighted by the probability mass of its successful runs.
        weights = xp.where(xp.isfinite(self.y), xp.outer(of_rows, of_columns), 0).sum(axis=-1)
        total = weights.sum(axis=-1)
        bias_shares = self.bias_shares[1:]
        if self.is_noisy:
            bias_shares = xp.where(bias_shares < 1, _BIAS_PER_CHANGE_WITH_NOISE, bias_shares)
        left = (_extrapolated(figures, bias_shares) * weights[None]).sum(axis=-1)
        return left / xp.where(total > 0, total, 1)[None]


def _first_half(count: int) -> Bool[np.ndarray, " count"]:
    return np.arange(count) < count // 2


def _extrapolated(
    figures: Float[AnyArray, "... 1+splits"], bias_shares: Float[AnyArray, " splits"]
) -> Float[Any, "2 ..."]:
    """Richardson extrapolation from the lists' first halves, which are Sobol sets too."""
    changes = figures[..., :1] - figures[..., 1:]
    correction = sum(bias_shares[i] * changes[..., i] for i in range(len(bias_shares)))
    return namespace_of(figures).stack([figures[..., 0] + correction, figures[..., 0]])


def _factor(correlation: Float[AnyArray, "d d"], known: Bool[AnyArray, " d"]) -> Float[Any, "d d"]:
    """A Cholesky factor in which the known scores depend on their own columns alone."""
    xp = namespace_of(known)
    order = xp.argsort(~known, stable=True)
    back = xp.argsort(order)
    return xp.linalg.cholesky(correlation[order][:, order])[back][:, back]
