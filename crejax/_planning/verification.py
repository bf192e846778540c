"""Measuring a change on rows that no search has seen, with intervals."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Float64, PRNGKeyArray
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from crejax._designs.sampling import unit_points
from crejax._errors import Finding, InputError, listed
from crejax._measures.entropy import sample_cre
from crejax._planning.evaluator import Design, Outputs, PlanEvaluator, Runs, Vector, shrink
from crejax._records.plan import Change, Distribution, Estimate, Spread

Changer = Callable[
    [PlanEvaluator, Design, Design], Design
]  # from the probabilities, and their rows

FEWEST_SAMPLES = 64
SCRAMBLES = 16

_FEWEST_GOOD_RUNS = 64
_LEVELS = (0.001, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 0.999)
_BINS = 80
_WIDE_INTERVAL = 0.1


class Verification:
    """Independent scrambles of a Sobol design, `samples` rows in all, run as they are today.

    Intervals are the jackknife over scrambles, and over the simulator's refits if it has them.
    """

    def __init__(
        self, evaluator: PlanEvaluator, samples: int, key: PRNGKeyArray, sign: float
    ) -> None:
        self._evaluator = evaluator
        self.sign = sign
        self._rows_each = -(-samples // SCRAMBLES)
        keys = jax.random.split(key, SCRAMBLES)
        self._u = np.concatenate(
            [unit_points(self._rows_each, evaluator.dimensions, key=one) for one in keys]
        )
        self.x = evaluator.rows_at(self._u)
        self.before = _enough(evaluator.outputs(self.x), "as it is today")
        self.cres = cres_of(sign * self.before)
        self._origin = np.nanmedian(self.before, axis=0)
        if not self.cres.any():
            raise InputError(
                f"The output is {np.nanmax(self.before[:, 0]):g} in all {len(self.x):,} runs, so "
                "it has no uncertainty to reduce. Check the model, or raise samples for a rare "
                "event."
            )

    def after(self, centre: Vector, scale: Vector) -> Outputs:
        if (scale == 1).all():
            return self.before
        return self._evaluator.outputs(shrink(self.x, centre, scale))

    def share_left(self, centre: Vector, scale: Vector) -> float:
        """The mean over the outputs that vary."""
        cres, varying = cres_of(self.sign * self.after(centre, scale)), self.cres > 0
        return float(np.mean(cres[varying] / self.cres[varying]))

    def fields(self, scale: Vector) -> tuple[dict[str, Any], list[Finding]]:
        """A plan's first output, and each of them if there are several."""
        means, names = self._evaluator.means, self._evaluator.output_names
        changes, mean, _, findings = self.compare(lambda _, u, x: shrink(x, means, scale))
        if len(changes) == 1:
            return {**changes[0]}, findings
        outputs = dict(zip(names, changes, strict=True))
        return {**changes[0], "outputs": outputs, "mean_cre_left": mean}, findings

    def compare(
        self, changed: Changer, block: int | None = None
    ) -> tuple[list[Change], Estimate, Outputs, list[Finding]]:
        """What a change of the rows does to each output, the mean share left, and the new runs.

        With `block`, the CRE after it is the mean of those in blocks of so many rows.
        """
        evaluator, x = self._evaluator, changed(self._evaluator, self._u, self.x)
        same = np.array_equal(x, self.x)
        after = self.before if same else _enough(evaluator.outputs(x), "after the change")
        scramble = np.arange(len(after)) // self._rows_each
        left_out = [
            self._effects(self.before[scramble != one], after[scramble != one], block)
            for one in range(SCRAMBLES)
        ]
        margins = jackknife_margins(left_out)
        if evaluator.refits and not same:
            designs = ((one, one.rows_at(self._u)) for one in evaluator.refits)
            refitted = [
                self._effects(one.outputs(x), one.outputs(changed(one, self._u, x)), block)
                for one, x in designs
            ]
            margins = np.hypot(margins, jackknife_margins(refitted))
        mean, *each = map(_estimate, self._effects(self.before, after, block), margins)
        shares, shifts = each[: len(self.cres)], each[len(self.cres) :]
        for share in (mean, *shares):
            share["low"] = max(share["low"], 0.0)
        cres_after = cres_of(self.sign * after, block)
        changes = [
            Change(
                cre_before=float(self.cres[i]),
                cre_after=float(cres_after[i]),
                cre_left=shares[i],
                mean_shift=shifts[i],
                distribution=distribution_of(self.before[:, i], after[:, i]),
            )
            for i in range(len(self.cres))
        ]
        return changes, mean, after, list(self._findings(after, mean))

    def _effects(
        self, before: Outputs, after: Outputs, block: int | None
    ) -> Float64[np.ndarray, " 1+2*outputs"]:
        """The mean share of the CRE left, each output's share, and the shift in each one's mean."""
        today, left = cres_of(self.sign * before), cres_of(self.sign * after, block)
        shares = np.divide(left, today, out=np.ones_like(today), where=today > 0)
        origin = self._origin  # so that an offset costs no digits
        shifts = np.nanmean(after - origin, axis=0) - np.nanmean(before - origin, axis=0)
        return np.array([shares[self.cres > 0].mean(), *shares, *shifts])

    def _findings(self, after: Outputs, share: Estimate) -> Iterator[Finding]:
        names = self._evaluator.output_names
        if constant := tuple(name for name, cre in zip(names, self.cres, strict=True) if not cre):
            sentence = f"No run changes {listed([repr(name) for name in constant])}."
            yield Finding("constant_output", constant, sentence)
        failed_before, failed_after = (
            int(np.isnan(y).any(axis=1).sum()) for y in (self.before, after)
        )
        if failed_before or failed_after:
            sentence = (
                f"Of {len(after):,} runs, {failed_before:,} failed (NaN or infinite) before the "
                f"change and {failed_after:,} after it. Every figure describes the other runs."
            )
            yield Finding("failed_runs", (), sentence)
        if share["high"] - share["low"] > _WIDE_INTERVAL:
            cure = "More rows in the table" if self._evaluator.refits else "More samples"
            sentence = (
                f"The share of the CRE left is known only roughly: {share['low']:.2f} to "
                f"{share['high']:.2f}. {cure} would narrow it."
            )
            yield Finding("wide_interval", (), sentence)


def cres_of(y: Outputs, block: int | None = None) -> Float64[np.ndarray, " outputs"]:
    if block:
        return np.nanmean([cres_of(part) for part in y.reshape(-1, block, y.shape[1])], axis=0)
    return np.array([sample_cre(column) for column in y.T])


def jackknife_margins(left_out: ArrayLike) -> Float64[np.ndarray, " figures"]:
    """Half the width of the 95% intervals, from the estimates with one part left out each."""
    freedom = np.shape(left_out)[0] - 1
    return stdtrit(freedom, 0.975) * math.sqrt(freedom) * np.std(np.asarray(left_out), axis=0)


def _enough(y: Outputs, when: str) -> Outputs:
    if (good := np.isfinite(y).sum(axis=0).min()) < _FEWEST_GOOD_RUNS:
        raise InputError(
            f"Only {good} of {len(y):,} runs of the model gave a finite output {when}. "
            "Check that the model works over the range of its inputs."
        )
    return y


def _estimate(value: float, margin: float) -> Estimate:
    return Estimate(value=float(value), low=float(value - margin), high=float(value + margin))


def distribution_of(before: Runs, after: Runs) -> Distribution:
    before, after = before[np.isfinite(before)], after[np.isfinite(after)]
    both = np.concatenate([before, after])
    low, high = np.quantile(both, [0.002, 0.998])
    if low == high:  # all the uncertainty lies in a rare event
        low, high = both.min(), both.max()
    if low == high:
        low, high = low - max(abs(low), 1), high + max(abs(high), 1)
    edges = np.linspace(low, high, _BINS + 1)

    def spread(y: Runs) -> Spread:
        return Spread(
            mean=float(y.mean()),
            quantiles=np.quantile(y, _LEVELS).tolist(),
            shares=(np.histogram(y, edges)[0] / len(y)).tolist(),
        )

    return Distribution(
        levels=list(_LEVELS), edges=edges.tolist(), before=spread(before), after=spread(after)
    )
