"""Indices from few runs: those of a Gaussian process, corrected by bins for what it gets wrong."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Float64

from crejax._dataset.dataset import Dataset
from crejax._dataset.designs.design import Support, cluster_subsamples
from crejax._distributions.copula import probabilities_of
from crejax._gp.gaussian_process import is_exact
from crejax._gp.nested import MIXES, bins_can_correct, correction, mix_sizes
from crejax._inference.estimates import Estimates
from crejax._inference.padded_table import PaddedTable
from crejax._kernels.padding import padded_size
from crejax._measures.estimators.debiased import Debiased
from crejax._methods.surrogate.integration import Integrator, Sets, Values, Version
from crejax._methods.surrogate.population import has_stated_dependence, population_of
from crejax._surrogate.emulator import Emulator

SPLITS = 12
_LAYERS = 6


class Emulation:
    """The indices of one output. `sign` is -1 for the lower tail."""

    def __init__(self, rows: Dataset, output: str, sign: int, emulator: Emulator) -> None:
        self.rows, self.emulator = rows, emulator
        self.measured: Callable[[Any], Any] = lambda y: rows.analysed_values(output, y, sign)
        scatter = emulator.fit.noise_share * emulator.scatter
        self._base = Version(emulator.response, population_of(rows, emulator), scatter)

    def estimates(
        self, sets: Sets, *, corrected: bool, seed: int, splits: int
    ) -> tuple[Estimates, Values | None]:
        """Without `splits` there are no errors or shifts. The value never depends on it.

        Errors come from complementary halves of the draws, each with its own weights, law and
        scatter; from lengths learnt on parts of a small table; and from the integration and the
        correction. Residuals may be noise or misfit, so shifts lead to both readings.
        """
        emulator, base = self.emulator, self._base
        integrator = Integrator(base, self.measured, sets, has_stated_dependence(self.rows))
        value, coarse, integration, by_variance = integrator.integral()
        change, mixing = (
            self._correction(sets, value[0]) if corrected else (0 * value, 0 * integration)
        )
        sobol = None if by_variance is None else by_variance[1:]
        if not splits:
            return Estimates.without_errors(value + change), sobol

        def moved(version: Version) -> Values:
            return np.nan_to_num(integrator.coarse(version) - coarse)

        rng, units = np.random.default_rng(seed), emulator.fit.units
        kept = (rng.permutation(units.max() + 1)[units] % 2 == 0 for _ in range(splits))
        halves = np.array([[moved(self._from(one)), moved(self._from(~one))] for one in kept])
        errors = [(halves[:, 0] - halves[:, 1]) / (2 * splits**0.5), integration, mixing]
        if rivals := [moved(base._replace(response=one)) for one in emulator.rivals()]:
            errors.append(np.array(rivals) / len(rivals) ** 0.5)
        shares = emulator.least_noise_share(), 1
        least, most = (moved(base._replace(scatter=one * emulator.scatter)) for one in shares)
        # Bins tell noise from misfit as far as their cells are fine, and halving doubles a bias.
        shifts = [least / 2 if change.any() else least, most, -halves.mean(axis=(0, 1)), change]
        return Estimates(
            value + change, np.concatenate(errors), np.array(shifts)[:, None], 3e-4
        ), sobol

    def copula_error(self) -> float:
        """How far bins on the table are from bins on tables drawn through the fitted copula.

        It is the largest difference in a first-order index beyond what chance explains.
        """
        response, population, scatter = self._base
        at, rng = self.rows.subsamples(1)[0][:20_000], np.random.default_rng(0)
        sets = [(j,) for j in self.rows.dependent_columns]
        factor = np.linalg.cholesky(np.asarray(population.correlation))
        y = np.empty(len(self.rows))
        y[self.emulator.at] = self.emulator.fit.y
        at = at[np.isin(at, self.emulator.at)]
        real, drawn = binned(self.rows.x[at], {}, sets, [self.measured(y[at])])[0, 1:], []
        for _ in range(12):
            x = population.quantiles(
                probabilities_of(rng.normal(size=(len(at), len(factor))) @ factor.T)
            )
            simulated = self.measured(response(x, rng.choice(scatter, len(at))))
            drawn.append(binned(x, {}, sets, [simulated])[0, 1:])
        return float(
            np.max(np.abs(real - np.mean(drawn, axis=0)) - 4 * np.std(drawn, axis=0, ddof=1))
        )

    def _from(self, kept: np.ndarray) -> Version:
        emulator, fit = self.emulator, self.emulator.fit
        response = emulator.with_weights(fit.weights_from(kept))
        scatter = self._base.scatter[kept[fit.checked]]
        return Version(response, population_of(self.rows, emulator, kept), scatter)

    @cached_property
    def _layers(self) -> np.ndarray:
        """Places among the checked rows."""
        fit = self.emulator.fit
        return cluster_subsamples(fit.units[fit.checked], fit.bent[fit.checked] ** 2, _LAYERS)

    def _correction(
        self, sets: Sets, cre: float
    ) -> tuple[Values, Float64[np.ndarray, "mixes 1+sets"]]:
        """What to add, and the errors that it brings."""
        emulator, rows, rng = self.emulator, self.rows, np.random.default_rng(0)
        change, errors = np.zeros(1 + len(sets)), np.zeros((MIXES, 1 + len(sets)))
        draws = self._layers.shape[1]
        places = [i for i, one in enumerate(sets) if bins_can_correct(len(one), draws)]
        if (
            rows.design.support is Support.SURROGATE_ONLY
            or not places
            or is_exact(emulator.fit.residuals)
        ):
            return change, errors
        # The same mixes in every layer, since its rows may have their noise in common.
        mixes, x = (
            [(share, rng.permutation(draws)) for share in mix_sizes(emulator.fit.noise_share)],
            rows.x[emulator.at[emulator.fit.checked]],
        )
        undo, found = emulator.response.centre.undo, []
        for at in self._layers:
            held_out, sizes, scatter = (
                emulator.held_out[at],
                emulator.sizes[at],
                emulator.scatter[at],
            )
            ys = [
                emulator.actual[at],
                *(undo(held_out + sizes * share * scatter[mix]) for share, mix in mixes),
            ]
            found.append(
                binned(x[at], rows.labels, [sets[i] for i in places], map(self.measured, ys))
            )
        found, at = np.mean(found, axis=0), [0, *(1 + i for i in places)]
        change[at], mixing = correction(found / np.r_[found[0, 0] or 1.0, np.ones(len(places))])
        errors[: len(mixing), at] = mixing
        change[0], errors[:, 0] = change[0] * cre, errors[:, 0] * cre
        return change, errors


def binned(
    x: Float[np.ndarray, "n d"], labels: dict[int, int], sets: Sets, ys: Any
) -> Float64[np.ndarray, "outputs 1+sets"]:
    """The default estimator's CRE and closed indices of each of `ys`."""
    estimator, found = Debiased(), []
    grids = estimator._grids(tuple(sets), len(x))
    table = PaddedTable(x, grids, tuple(labels.items()), None, padded_size(len(x)), None)
    for y in ys:
        unit = np.ptp(y) or 1.0
        raw = table.cres((y - y[0]) / unit, estimator, seed=0, splits=0, permutations=0, factors=1)
        with np.errstate(invalid="ignore", divide="ignore"):
            found.append([raw.cre * unit, *(1 - raw.conditional / raw.cre)])
    return np.array(found)
