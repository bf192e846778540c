"""Measuring a change on rows that no search has seen, with intervals."""

import math
from collections.abc import Iterator, Sequence

import jax
import numpy as np
from jaxtyping import Float64, PRNGKeyArray
from scipy.special import stdtrit

from crejax._errors import Finding, InputError
from crejax._measures.entropy import host_cre
from crejax._planning.simulator import Runs, Simulator, Vector, shrink
from crejax._records.plan import Change, Distribution, Estimate, Spread

SAMPLES = 2**14
FEWEST_SAMPLES = 64

_SCRAMBLES = 16
_FEWEST_GOOD_RUNS = 64
_LEVELS = (0.001, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 0.999)
_BINS = 80
_WIDE_INTERVAL = 0.1


class Verification:
    """Independent scrambles of a Sobol design, `samples` rows in all, run as they are today.

    Intervals are the jackknife over scrambles, and over the simulator's refits if it has them.
    """

    def __init__(self, simulator: Simulator, samples: int, key: PRNGKeyArray, sign: float) -> None:
        self._simulator = simulator
        self.sign = sign
        self._keys = jax.random.split(key, _SCRAMBLES)
        self._rows_each = -(-samples // _SCRAMBLES)
        self.x = self._design(simulator)
        self.before = _enough(simulator.outputs(self.x), "as it is today")
        self._cre_before = host_cre(sign * self.before)
        if self._cre_before == 0:
            raise InputError(
                f"The output is {np.nanmax(self.before):g} in all {len(self.x):,} runs, so it has "
                "no uncertainty to reduce. Check the model, or raise samples for a rare event."
            )

    def after(self, centre: Vector, scale: Vector) -> Runs:
        if (scale == 1).all():
            return self.before
        return self._simulator.outputs(shrink(self.x, centre, scale))

    def share_left(self, centre: Vector, scale: Vector) -> float:
        return host_cre(self.sign * self.after(centre, scale)) / self._cre_before

    def compare(self, centre: Vector, scale: Vector) -> tuple[Change, Runs, list[Finding]]:
        """What the change does, the runs after it, and warnings."""
        after = _enough(self.after(centre, scale), "after the change")
        scramble = np.arange(len(after)) // self._rows_each
        left_out = [
            self._effects(self.before[scramble != one], after[scramble != one])
            for one in range(_SCRAMBLES)
        ]
        margins = _jackknife_margins(left_out)
        if self._simulator.refits and after is not self.before:
            refitted = [self._refit_effects(one, centre, scale) for one in self._simulator.refits]
            margins = np.hypot(margins, _jackknife_margins(refitted))
        share, shift = map(_estimate, self._effects(self.before, after), margins)
        share["low"] = max(share["low"], 0.0)
        change = Change(
            cre_before=self._cre_before,
            cre_after=host_cre(self.sign * after),
            cre_left=share,
            mean_shift=shift,
            distribution=_distribution(self.before, after),
        )
        return change, after, list(self._findings(after, share))

    def _design(self, simulator: Simulator) -> Float64[np.ndarray, "n columns"]:
        return np.concatenate([simulator.design(self._rows_each, key) for key in self._keys])

    def _refit_effects(
        self, refit: Simulator, centre: Vector, scale: Vector
    ) -> tuple[float, float]:
        x = self._design(refit)
        return self._effects(refit.outputs(x), refit.outputs(shrink(x, centre, scale)))

    def _effects(self, before: Runs, after: Runs) -> tuple[float, float]:
        """The share of the CRE left, and the shift in the mean."""
        cre_before, origin = host_cre(self.sign * before), np.nanmedian(before)
        share = host_cre(self.sign * after) / cre_before if cre_before > 0 else 1.0
        return share, float(np.nanmean(after - origin) - np.nanmean(before - origin))

    def _findings(self, after: Runs, share: Estimate) -> Iterator[Finding]:
        failed_before, failed_after = (int(np.isnan(y).sum()) for y in (self.before, after))
        if failed_before or failed_after:
            sentence = (
                f"Of {len(after):,} runs, {failed_before:,} failed (NaN or infinite) before the "
                f"change and {failed_after:,} after it. Every figure describes the other runs."
            )
            yield Finding("failed_runs", (), sentence)
        if share["high"] - share["low"] > _WIDE_INTERVAL:
            cure = "More rows in the table" if self._simulator.refits else "More samples"
            sentence = (
                f"The share of the CRE left is known only roughly: {share['low']:.2f} to "
                f"{share['high']:.2f}. {cure} would narrow it."
            )
            yield Finding("wide_interval", (), sentence)


def _enough(y: Runs, when: str) -> Runs:
    if (good := np.isfinite(y).sum()) < _FEWEST_GOOD_RUNS:
        raise InputError(
            f"Only {good} of {len(y):,} runs of the model gave a finite output {when}. "
            "Check that the model works over the range of its inputs."
        )
    return y


def _jackknife_margins(left_out: Sequence[tuple[float, float]]) -> Float64[np.ndarray, " 2"]:
    """Half the width of the 95% intervals, from the estimates with one part left out each."""
    freedom = len(left_out) - 1
    return stdtrit(freedom, 0.975) * math.sqrt(freedom) * np.std(left_out, axis=0)


def _estimate(value: float, margin: float) -> Estimate:
    return Estimate(value=value, low=value - float(margin), high=value + float(margin))


def _distribution(before: Runs, after: Runs) -> Distribution:
    before, after = before[np.isfinite(before)], after[np.isfinite(after)]
    both = np.concatenate([before, after])
    low, high = np.quantile(both, [0.002, 0.998])
    if low == high:  # all the uncertainty lies in a rare event
        low, high = both.min(), both.max()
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
