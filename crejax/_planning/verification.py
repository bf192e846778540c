"""Measuring a change, with intervals, on a fresh sample that no search has seen."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float64, PRNGKeyArray
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from crejax._designs.sampling import generator
from crejax._errors import Finding, InputError, listed
from crejax._kernels.padding import round_up
from crejax._planning.evaluators.base import Adjustment, Design, Outputs, PlanEvaluator, Runs
from crejax._planning.weighted_rows import SCRAMBLES, Masses, Rows, cres_of, means_of, proposal_of
from crejax._records.plan import Change, Distribution, Estimate, Spread

# From an evaluator, uniform numbers and today's rows at those numbers, to the rows after a change.
RowChange = Callable[[PlanEvaluator, Design, Design], Design]

MIN_SAMPLES = 64  # Four runs a scramble. A CRE from fewer runs, or fewer good ones, is mere noise.
FRESH_MULTIPLE = 4  # The fresh sample is run only a few times, so it can be larger than a trial.

_QUANTILE_LEVELS = (0.001, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 0.999)
_HISTOGRAM_BINS = 80  # Enough for a smooth plot, and still small in the JSON.
_HISTOGRAM_RANGE = (0.002, 0.998)  # Quantiles, so that a long tail does not squeeze the plot.
# A positive output counts as skewed if the histogram's range ends at this many times its median, as
# for a lognormal with an error factor of 2.
_SKEWED_REACH = 3
# The possible models and the variants of the inputs are all run on the same 1/8 of the rows, so
# that their sampling error cancels.
_PARTS_FOR_VARIANTS = 8
_DRAWS = 32  # Posterior draws. They give a standard deviation to about 12%.
_WIDE_SHARE_INTERVAL = 0.1  # A wider interval for the share left could change a decision.


class Comparison(NamedTuple):
    """What a change of the inputs does to the outputs.

    Attributes:
        changes: One for each output.
        mean_left: The mean share of the CRE that is left, over the outputs that vary.
        after: The outputs of the changed runs.
        findings: Warnings about these estimates of the CRE.
    """

    changes: list[Change]
    mean_left: Estimate
    after: Outputs
    findings: list[Finding]


class Verification:
    """Today's runs on independent scrambles of a Sobol design, `samples` rows in all.

    Intervals come from the spread of the scrambles. A fitted model adds that of its possible
    models, and of the distributions that are estimated from its table. The CRE and the mean of a
    skewed output come from as many more rows, which are weighted to reach its tail.

    Attributes:
        x: The rows.
        before: Their outputs.
        proposal: For weighted rows; None if no output needs them.
        rng: For further fresh samples.
        cres: The CRE of each output, in the tail that `sign` chooses.
        findings: A warning about the outputs that no run changes, if there are any.
    """

    def __init__(
        self, evaluator: PlanEvaluator, samples: int, key: PRNGKeyArray, sign: float
    ) -> None:
        self._evaluator = evaluator
        self.sign = sign
        rows_each = math.ceil(samples / SCRAMBLES)
        keys = jax.random.split(key, SCRAMBLES)
        self._plain = self._weighted = Rows.drawn(evaluator, rows_each, keys, None)
        self.x = self._plain.x
        self.before = checked_runs(self._plain.before, "as it is today")
        self.rng = generator(key)
        self.proposal = proposal_of(evaluator, self.before, self.rng)
        if self.proposal is not None:
            self._weighted = Rows.drawn(evaluator, rows_each, keys, self.proposal)
        self.cres = cres_of(sign * self._weighted.before, self._weighted.masses)
        self._medians = np.nanmedian(self.before, axis=0)
        if not self.cres.any():
            raise InputError(
                f"The output is {np.nanmax(self.before[:, 0]):g} in all {len(self.x):,} runs, so "
                "it has no uncertainty to reduce. Check the model, or raise samples for a rare "
                "event."
            )
        self.findings: list[Finding] = []
        if constant := [evaluator.output_names[i] for i in np.flatnonzero(self.cres == 0)]:
            sentence = f"No run changes {listed(list(map(repr, constant)))}."
            self.findings.append(Finding("constant_output", tuple(constant), sentence))

    def after(self, adjustment: Adjustment) -> Outputs:
        """The outputs after the `adjustment`."""
        return (
            self.before if adjustment.is_none else self._evaluator.outputs_after(self.x, adjustment)
        )

    def share_left(self, adjustment: Adjustment) -> float:
        """The mean share of the CRE that the `adjustment` leaves, over the outputs that vary."""
        _, x, y, masses = self._weighted
        y = y if adjustment.is_none else self._evaluator.outputs_after(x, adjustment)
        cres = cres_of(self.sign * y, masses)
        varying = self.cres > 0
        return float(np.mean(cres[varying] / self.cres[varying]))

    def fields(self, adjustment: Adjustment) -> tuple[dict[str, Any], Comparison]:
        """The fields of a plan's record that describe the CRE, and the comparison behind them."""
        comparison = self.compare(lambda evaluator, u, x: adjustment.applied(x, evaluator.means))
        fields: dict[str, Any] = dict(comparison.changes[0])
        if len(comparison.changes) > 1:
            names = self._evaluator.output_names
            fields["outputs"] = dict(zip(names, comparison.changes, strict=True))
            fields["mean_cre_left"] = comparison.mean_left
        return fields, comparison

    def compare(self, change: RowChange, block: int | None = None) -> Comparison:
        """Run the changed rows, and compare them with today's.

        With `block`, the CRE after the change is the mean of the CREs in blocks of so many rows.
        """
        x, plain_after = self._changed(self._plain, change)
        unchanged = plain_after is self.before
        # A block holds the rows of one measured value, so blocks need the unweighted rows.
        rows = self._plain if block else self._weighted
        before, masses = rows.before, rows.masses
        after = plain_after if rows is self._plain else self._changed(rows, change)[1]
        scramble = np.arange(len(x)) // (len(x) // SCRAMBLES)

        def effects_without(left_out: int) -> np.ndarray:
            kept = scramble != left_out
            of_kept = None if masses is None else masses[kept]
            return self._effects(before[kept], after[kept], block, of_kept)

        margins = jackknife_margins(list(map(effects_without, range(SCRAMBLES))))
        margins = np.array([margins, margins])
        if not unchanged:
            margins = np.hypot(margins, self._margins_of_model(x, block))
            margins = np.hypot(margins, self._margins_of_inputs(change, block))
        mean_left, *estimates = map(
            _estimate, self._effects(before, after, block, masses), *margins
        )
        shares = estimates[: len(self.cres)]
        shifts = estimates[len(self.cres) :]
        for share in (mean_left, *shares):
            share["low"] = max(share["low"], 0.0)
        cres = cres_of(self.sign * before, masses), cres_of(self.sign * after, masses, block)
        means = np.transpose([means_of(before, masses), means_of(after, masses)])
        changes = [
            Change(
                cre_before=float(cres[0][i]),
                cre_after=float(cres[1][i]),
                cre_left=shares[i],
                mean_shift=shifts[i],
                distribution=distribution_of(self.before[:, i], plain_after[:, i], means[i]),
            )
            for i in range(len(self.cres))
        ]
        findings = list(self._cre_findings(plain_after, mean_left))
        return Comparison(changes, mean_left, plain_after, findings)

    def _changed(self, rows: Rows, change: RowChange) -> tuple[Design, Outputs]:
        x = change(self._evaluator, rows.u, rows.x)
        if np.array_equal(x, rows.x):
            return x, rows.before
        return x, checked_runs(self._evaluator.outputs(x), "after the change")

    def _margins_of_inputs(self, change: RowChange, block: int | None) -> ArrayLike:
        """The margins due to estimating the inputs' distributions from a table."""
        variants = self._evaluator.variants()
        if not variants.halves:
            return 0.0
        # Shorten each scramble and keep them all, since a change may rely on their number.
        u = self._plain.u.reshape(SCRAMBLES, -1, self._evaluator.dimensions)
        u = u[:, : self._rows_for_variants(u.shape[1], block)].reshape(-1, u.shape[2])

        def effects(evaluator: PlanEvaluator) -> np.ndarray:
            x = evaluator.rows_at(u)
            changed = change(evaluator, u, x)
            return self._effects(evaluator.outputs(x), evaluator.outputs(changed), block)

        best = effects(self._evaluator)
        return variants.margins(lambda variant: effects(variant) - best)

    def _margins_of_model(self, changed: Design, block: int | None) -> ArrayLike:
        """The margins due to the model's error, from the effects' spread over posterior draws."""
        count = self._rows_for_variants(len(changed), block)
        both = np.vstack([self.x[:count], changed[:count]])
        draws = self._evaluator.possible_outputs(both, np.ones(len(both)), None, _DRAWS)
        effects = [self._effects(y[:count], y[count:], block) for y in draws]
        return stdtrit(_DRAWS - 1, 0.975) * np.std(effects, axis=0, ddof=1) if effects else 0.0

    @staticmethod
    def _rows_for_variants(rows: int, block: int | None) -> int:
        return min(round_up(max(rows // _PARTS_FOR_VARIANTS, MIN_SAMPLES // 2), block or 1), rows)

    def _effects(
        self, before: Outputs, after: Outputs, block: int | None, masses: Masses = None
    ) -> Float64[np.ndarray, " 1+2*outputs"]:
        """The mean share of the CRE left, each output's share, and the shift in each one's mean."""
        today = cres_of(self.sign * before, masses)
        left = cres_of(self.sign * after, masses, block)
        shares = np.divide(left, today, out=np.ones_like(today), where=today > 0)
        centre = self._medians  # Subtracted first, so that a large offset costs no digits.
        shifts = means_of(after - centre, masses) - means_of(before - centre, masses)
        return np.array([shares[self.cres > 0].mean(), *shares, *shifts])

    def _cre_findings(self, after: Outputs, share: Estimate) -> Iterator[Finding]:
        failed_before = np.isnan(self.before).any(axis=1).sum()
        failed_after = np.isnan(after).any(axis=1).sum()
        if failed_before or failed_after:
            sentence = (
                f"Of {len(after):,} runs, {failed_before:,} failed (NaN or infinite) before the "
                f"change and {failed_after:,} after it. Every figure describes the other runs."
            )
            yield Finding("failed_runs", (), sentence)
        if share["high"] - share["low"] > _WIDE_SHARE_INTERVAL:
            cure = self._evaluator.more_data
            sentence = (
                f"The share of the CRE left is known only roughly: {share['low']:.2f} to "
                f"{share['high']:.2f}. {cure} would narrow it."
            )
            yield Finding("wide_interval", (), sentence)


def jackknife_margins(left_out: ArrayLike) -> Float64[np.ndarray, " figures"]:
    """Half the width of the 95% intervals, from the estimates with one part left out each."""
    freedom = np.shape(left_out)[0] - 1
    return stdtrit(freedom, 0.975) * math.sqrt(freedom) * np.std(np.asarray(left_out), axis=0)


def distribution_of(before: Runs, after: Runs, means: Iterable[float]) -> Distribution:
    """The quantiles and histogram of an output before and after, on common bins, and its means."""
    before = before[np.isfinite(before)]
    after = after[np.isfinite(after)]
    both = np.concatenate([before, after])
    low, high = np.quantile(both, _HISTOGRAM_RANGE)
    if low == high:  # All the uncertainty lies in a rare event.
        low, high = np.quantile(both, [0, 1])
    padding = max(abs(low), 1) if low == high else 0
    median, far = np.quantile(before, [0.5, _HISTOGRAM_RANGE[1]])
    is_skewed = bool(0 < low < high and far > _SKEWED_REACH * median)
    spaced = np.geomspace if is_skewed else np.linspace
    edges = spaced(low - padding, high + padding, _HISTOGRAM_BINS + 1)

    def spread(y: Runs, mean: float) -> Spread:
        return Spread(
            mean=float(mean),
            quantiles=np.quantile(y, _QUANTILE_LEVELS).tolist(),
            shares=(np.histogram(y, edges)[0] / len(y)).tolist(),
        )

    today, changed = map(spread, (before, after), means)
    return Distribution(
        levels=list(_QUANTILE_LEVELS),
        edges=edges.tolist(),
        logarithmic=is_skewed,
        before=today,
        after=changed,
    )


def checked_runs(y: Outputs, when: str) -> Outputs:
    if (good := np.isfinite(y).sum(axis=0).min()) < MIN_SAMPLES:
        raise InputError(
            f"Only {good} of {len(y):,} runs of the model gave a finite output {when}. "
            "Check that the model works over the range of its inputs."
        )
    return y


def _estimate(value: float, below: float, above: float) -> Estimate:
    return Estimate(value=float(value), low=float(value - below), high=float(value + above))
