"""Closed indices of a fitted response, by nested samples of its inputs and its scatter."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float64

from crejax._distributions.empirical import Empirical
from crejax._distributions.joint import JointDistribution
from crejax._gp.nested import Nested, even_points
from crejax._measures.discrete import equal_mass_cre
from crejax._methods.conditional import conditional_cre_by_runs, steepest_direction
from crejax._methods.surrogate.population import Population
from crejax._surrogate.process import Column
from crejax._surrogate.process_response import ProcessResponse

Sets = Sequence[tuple[int, ...]]
Values = Float64[np.ndarray, " 1+sets"]  # the CRE, then each set's closed index

_FINE, _MIDDLING, _COARSE = (256, 1024), (128, 512), (64, 128)
_BATCHES = 4
_RUNS = 6e8  # times the rows that the response rests on: a few seconds


class Version(NamedTuple):
    """One reading of a table: its response, its inputs' law and the scatter about the response."""

    response: ProcessResponse
    population: Population
    scatter: Column


class Integral(NamedTuple):
    value: Values
    coarse: Values  # as `Integrator.coarse` gives it
    errors: Float64[np.ndarray, "draws 1+sets"]  # whose squares sum to the variance of `value`
    by_variance: Values | None  # closed Sobol indices, for independent inputs


class Integrator:
    """All versions get the same points, so that their differences are not integration error."""

    def __init__(
        self, base: Version, measured: Callable[[Any], Any], sets: Sets, stated: bool
    ) -> None:
        self._stated = stated
        self._base, self._measured, self._sets = base, measured, sets
        centre, self._d = base.response.centre, len(base.population.marginals)
        # Sobol's first coordinates are the most even, so they go to what matters most.
        rates = np.r_[centre.process.rough + 2 * centre.process.smooth, base.scatter.std()]
        self._coordinates = np.argsort(np.argsort(-rates.round(4), kind="stable"))
        if base.population.correlation is not None:
            run, law = self._as_model(base)
            self._direction = steepest_direction(run, law, np.random.default_rng(0))

    def integral(self) -> Integral:
        base, sets = self._base, self._sets
        coarse, rows = self.coarse(base), len(base.response.centre.rows)
        if base.population.correlation is None:
            large = len(sets) > 130 or rows * self._d > 30_000
            value, by_variance = self._by_products(base, *(_MIDDLING if large else _FINE))
            return Integral(value, coarse, (value - coarse)[None] / 3, by_variance)
        # A fitted correlation is only as good as its rows, and more runs than this cannot help it.
        most = 2**15 if self._stated else min(8 * len(base.scatter), 2**15)
        runs = int(max(min(_RUNS / (rows * len(sets) * _BATCHES), most), 2**11))
        batches = np.array([self._by_draws(base, runs, seed) for seed in range(_BATCHES)])
        value = batches.mean(axis=0)
        # Half as wide again, since four batches give only a rough idea of their spread.
        return Integral(
            value, coarse, 1.5 * (batches - value) / np.sqrt(_BATCHES * (_BATCHES - 1)), None
        )

    def coarse(self, version: Version) -> Values:
        if self._base.population.correlation is None:
            return self._by_products(version, *_COARSE)[0]
        return self._by_draws(version, 2**10 if len(self._sets) < 80 else 2**9, 0)

    def _by_products(self, version: Version, outer: int, inner: int) -> tuple[Values, Values]:
        (response, population, scatter), d = version, self._d
        points = [even_points(count, d + 1)[:, self._coordinates] for count in (outer, inner)]
        x = [population.quantiles(u[:, :d]) for u in points]
        noise = [np.sort(scatter)[(u[:, d] * len(scatter)).astype(int)] for u in points]
        centre, size = response.centre.pruned(), response.root_size
        centres = Nested.at(centre.process, centre.rows, *x)
        sizes = None if size is None else Nested.at(size.process, size.rows, *x)
        found = np.empty((len(self._sets), 3))
        for row, columns in zip(found, self._sets, strict=True):
            # The smaller side takes the fewer points.
            turned = 2 * len(columns) > d + 1 and len(columns) > 2
            few = [j for j in range(d) if (j in columns) != turned]
            spread = noise[0][:, None] if turned else noise[1]
            if size is not None and sizes is not None:
                spread = spread * size.undo(sizes.values(size.weights, few)) ** 2
            y = self._measured(centre.undo(centres.values(centre.weights, few) + spread))
            unit = np.ptp(y) or 1.0
            y = np.ascontiguousarray((y.T if turned else y) - y[0, 0]) / unit
            y, variance = y.astype(np.float32), y.var()
            whole = float(equal_mass_cre(y.ravel()))
            with np.errstate(invalid="ignore", divide="ignore"):
                row[:] = (
                    whole * unit,
                    1 - np.float64(equal_mass_cre(y).mean()) / whole,
                    y.mean(axis=1).var() / variance,
                )
        return np.r_[found[:, 0].mean(), found[:, 1]], np.r_[np.nan, found[:, 2]]

    def _by_draws(self, version: Version, runs: int, seed: int) -> Values:
        (run, law), rng = self._as_model(version), np.random.default_rng(seed)
        whole = conditional_cre_by_runs(run, law, (), self._direction, 4 * runs, rng)[0]
        left = np.array(
            [
                conditional_cre_by_runs(run, law, one, self._direction, runs, rng)[0]
                for one in self._sets
            ]
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.r_[whole, 1 - left / whole]

    def _as_model(self, version: Version) -> tuple[Callable[[np.ndarray], np.ndarray], Population]:
        """The scatter is one more input, which never becomes known."""
        (response, population, scatter), d = version, self._d
        correlation = np.eye(d + 1)
        correlation[:d, :d] = population.correlation
        law = JointDistribution([*population.marginals, Empirical(scatter)], correlation)
        return lambda x: self._measured(response(x[:, :d], x[:, d]))[:, None], law
