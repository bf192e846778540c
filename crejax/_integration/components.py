"""`Emulated` with a fit for each of the outputs' leading principal components.

One further process is fitted to a random mixture of what the components leave out. It is used only
to estimate how much of that remainder is noise.
"""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Real

from crejax._fitting.control import map_items
from crejax._fitting.fit import MAX_CONDITIONING_ROWS, MAX_TRAINING_ROWS, ExactProcess
from crejax._fitting.learning import Learnt, learn
from crejax._fitting.regression import Fit
from crejax._fitting.warping import mean_of, quantiles
from crejax._inference.estimates import Estimates
from crejax._integration.correction import Correction
from crejax._integration.errors import Variant, allowing_for_basis, with_errors
from crejax._integration.fitted import Integrand
from crejax._integration.nested import ByOutput, NestedPoints, Sampler
from crejax._integration.traced_table import (
    Arrangement,
    Rows,
    Table,
    Task,
    fit_footprint,
    following_rows,
    learnt_then,
    set_footprint,
)
from crejax._measures.estimators.base import Sets

# The sizes of the nested samples for single inputs, for larger sets and for the variants. They are
# small because every output needs its own. benchmarks/batches.py measures their error.
_FOR_SINGLES = (16, 512)
_FOR_OTHERS = (64, 256)
_COARSE = (16, 64)
# The typical error of an index from such small samples, which miss the far tails of normal inputs.
_RESOLUTION = 3e-3
# Noise of this many standard deviations keeps the scores from being constant when the outputs have
# a low rank.
_JITTER = 1e-9


class _Standardised(NamedTuple):
    """The outputs with a mean of 0 and a variance of 1. An unusable output is 0 throughout."""

    y: Float[Array, "n outputs"]
    std: Float[Array, " outputs"]
    is_finite: Bool[Array, " outputs"]
    is_usable: Bool[Array, " outputs"]

    @classmethod
    def of(cls, y: Real[Array, "n outputs"], used: Bool[Array, " n"]) -> "_Standardised":
        y = jnp.where(used[:, None], y, y[jnp.argmax(used)]).astype("float64")
        is_finite = jnp.isfinite(y).all(axis=0)
        y = jnp.where(is_finite, y, 0)
        span = lax.stop_gradient(jnp.ptp(y, axis=0))  # Squares in an output's unit could overflow.
        is_usable = span > 0
        span = jnp.where(is_usable, span, 1)
        centred = jnp.where(is_usable & used[:, None], (y - mean_of(y, used)) / span, 0)
        std = jnp.sqrt(jnp.where(is_usable, mean_of(centred**2, used), 1))
        return cls(centred / std, span * std, is_finite, is_usable)


class _Regression(NamedTuple):
    """The training rows' standardised scores, the scores' original `stds`, and the outputs."""

    scores: Float[Array, "training components"]
    stds: Float[Array, " components"]
    y: Float[Array, "training outputs"]

    def loadings(self, kept: Bool[Array, " training"]) -> Float[Array, "components outputs"]:
        """Least-squares loadings, which follow the outputs under a gradient or a half-sample."""
        centred = self.scores - mean_of(self.scores, kept)
        weighted = centred.T * kept / kept.sum()
        ridge = _JITTER * np.eye(len(weighted))
        return jnp.linalg.solve(weighted @ centred + ridge, weighted @ self.y)


class Components(NamedTuple):
    """A model of many outputs: each is a weighted sum of fitted principal components, plus noise.

    Attributes:
        processes: The Gaussian process of each component, stacked.
        regression: The regression of the outputs on the components, which gives the loadings.
        residuals: The held-out residuals, in standard deviations.
        noise_share: The share of the residuals' standard deviation that is noise, not misfit.
    """

    table: Table
    task: Task
    outputs: _Standardised
    processes: ExactProcess
    regression: _Regression
    residuals: Float[Array, "training outputs"]
    noise_share: Float[Array, " outputs"]

    @property
    def is_finite(self) -> Bool[Array, " outputs"]:
        return self.outputs.is_finite & self.table.arrangement.is_finite

    @property
    def is_usable(self) -> Bool[Array, " outputs"]:
        return self.outputs.is_usable & self.table.arrangement.is_usable

    @property
    def r2(self) -> Float[Array, " outputs"]:
        return 1 - mean_of(self.residuals**2, self._fit.checked)

    def values(self) -> Float[Array, "outputs 1+sets"]:
        """The CRE, and the closed indices of the sets and their complements."""
        singles = sum(len(columns) == 1 for columns in self.task.sets)
        sets = self.task.sets + self.task.complements
        if singles in (0, len(sets)):
            return self._closed_indices(sets, _FOR_SINGLES if singles else _FOR_OTHERS)
        first = self._closed_indices(sets[:singles], _FOR_SINGLES)
        return jnp.hstack([first, self._closed_indices(sets[singles:], _FOR_OTHERS)[:, 1:]])

    def estimates(self, key: Array, splits: int) -> Estimates:
        """The `values` with their errors."""
        sets = self.task.sets + self.task.complements
        integrate = partial(self._closed_indices, sets, _COARSE)
        footprint = len(self.regression.stds) * fit_footprint(self.table.x, _COARSE)
        integral = self.values(), Correction.none(len(sets))
        estimates = with_errors(self._fit, *integral, integrate, key, splits, footprint=footprint)
        # A linear regression explains d / n of pure noise by chance, so a missed effect that small
        # cannot be told from noise. That share of the residual variance is counted as misfit too.
        by_chance = self.table.x.shape[1] / self._fit.data.used.sum()
        misfit = jnp.sqrt((1 - self.r2) * (1 - self.noise_share**2 + by_chance) + 1e-30)
        return allowing_for_basis(estimates, misfit)._replace(resolution=_RESOLUTION)

    @property
    def _fit(self) -> Fit:
        """The first component's fit. All the components have the same rows."""
        fit = jax.tree.map(itemgetter(0), self.processes.fit)
        return fit._replace(noise_share=self.noise_share, folds=np.zeros(0, int))

    def _closed_indices(
        self, sets: Sets, sizes: tuple[int, int], variant: Variant | None = None
    ) -> Float[Array, "outputs 1+sets"]:
        fits = self.processes.fit
        kept = self._fit.data.used if variant is None else variant.kept
        units = fits.mean.scale.warping.scale / self.regression.stds
        weights = (units[:, None] * self.regression.loadings(kept)).astype("float32")

        def sampler_at(given: Variant, points: NestedPoints, x: Array) -> Sampler:
            def on_product(process: ExactProcess) -> Any:
                mean = process.fit.mean if variant is None else process.mean_from(given.kept)
                return mean.scale, mean.on_product(x, points.short)

            means = map_items(on_product, self.processes, fit_footprint(self.table.x, sizes))
            residuals = quantiles(self.residuals, self._fit.checked & given.kept, points.u[:, -1])
            noise = (given.noise_share * residuals).astype("float32")

            def sample(columns: Any, noise_is_short: bool) -> ByOutput:
                def of_component(mean: Any) -> Float[Array, "short long"]:
                    scale, warped_at = mean
                    return scale.undo_relative(warped_at(columns))

                def of_output(item: tuple[Array, Array]) -> Float[Array, "short long"]:
                    weights, noise = item
                    draws = noise[: sizes[0], None] if noise_is_short else noise[sizes[0] :]
                    # An explicit sum, unlike a matrix product, is fused with what follows.
                    return sum(w * each for w, each in zip(weights, scores, strict=True)) + draws

                scores = map_items(of_component, means, set_footprint(self.table.x, sizes))
                return ByOutput(of_output, (weights.T, noise.T), 48 * sizes[0] * sizes[1])

            return sample

        shares = (weights**2).mean(axis=1)
        noise = jnp.mean(self.noise_share**2 * (1 - self.r2))
        importance = jnp.sqrt(jnp.append(shares @ fits.importance**2, noise))
        unit = self.outputs.std
        integrand = Integrand(self._fit, importance, self.table.inputs_at, sampler_at, unit)
        footprint = len(weights) * set_footprint(self.table.x, sizes)
        return integrand.closed_indices(sets, sizes, variant, footprint)[0]


def with_components(
    use: Callable[..., Any], rows: Rows, y: Real[Array, "n outputs"], task: Task, *operands: Array
) -> Any:
    """Fit the components, and return `use(components, *operands)`, all in float64."""
    footprint = fit_footprint(rows.x, (0, 0))

    def learn_all(rows: Rows, y: Array) -> tuple[Arrangement, Any]:
        standardised = _Standardised.of(y, rows.used).y
        directions = _directions(standardised, rows.used, task.components or 1)
        arrangement = Arrangement.of(rows, standardised @ directions[:, 0], task.categories)

        def of_scores(scores: Float[Array, " n"]) -> Learnt:
            data = Table.of(rows, scores, arrangement, task.categories).training
            return learn(data, cross_validate=False)

        scores = _scores(standardised, directions, rows.used)
        return arrangement, (directions, map_items(of_scores, scores.T, footprint))

    def use_all(rows: Rows, y: Array, arrangement: Arrangement, both: Any, *operands: Array) -> Any:
        directions, learnt = both
        outputs = _Standardised.of(y, rows.used)
        scores = _scores(outputs.y, directions, rows.used)

        def of_scores(item: tuple[Array, Learnt]) -> ExactProcess:
            data = Table.of(rows, item[0], arrangement, task.categories).training
            return ExactProcess.of(data, following_rows(item[1], data))

        processes = map_items(of_scores, (scores.T, learnt), footprint)
        table = Table.of(rows, scores[:, 0], arrangement, task.categories)
        return use(_combined(table, task, outputs, processes), *operands)

    return learnt_then(learn_all, use_all, rows, y, *operands)


def _directions(
    y: Float[Array, "n outputs"], used: Bool[Array, " n"], count: int
) -> Float[Array, "outputs count+1"]:
    """The principal directions, and a random one at right angles to them.

    They do not depend on the order of the rows, unless there are over `MAX_CONDITIONING_ROWS`.
    """
    head = y[jnp.argsort(~used, stable=True)[:MAX_CONDITIONING_ROWS]]
    leading = jnp.linalg.svd(head, full_matrices=False)[2][:count].T
    # The sign of a singular vector is arbitrary, and differs between devices.
    mixture = np.random.default_rng(0).normal(size=y.shape[1])
    leading = leading * jnp.where(mixture @ leading < 0, -1, 1)
    return jnp.column_stack([leading, mixture - leading @ (mixture @ leading)])


def _scores(
    y: Float[Array, "n outputs"], directions: Float[Array, "outputs k"], used: Bool[Array, " n"]
) -> Float[Array, "n k"]:
    jitter = np.random.default_rng(0).normal(size=(len(y), directions.shape[1]))
    return y @ directions + _JITTER * jnp.asarray(jitter)[jnp.cumsum(used) - 1]


def _combined(
    table: Table, task: Task, outputs: _Standardised, processes: ExactProcess
) -> Components:
    """Assemble `Components` from the stacked processes. The last one models the remainder."""
    fits = processes.fit
    used = table.training.used
    checked = fits.checked[0]
    y = table.arrangement.arranged(outputs.y)[:MAX_TRAINING_ROWS]
    y = y - mean_of(y, used)
    scores = fits.data.y.T - mean_of(fits.data.y.T, used)
    stds = jnp.sqrt(mean_of(scores**2, used))
    missed = jax.vmap(lambda fit: fit.relative_residuals)(fits).T

    regression = _Regression((scores / stds)[:, :-1], stds[:-1], y)
    loadings = regression.loadings(used)
    rest = y - regression.scores @ loadings
    residuals = rest + missed[:, :-1] @ loadings

    noise = fits.noise_share**2 * mean_of(missed**2, checked)
    variance = noise[:-1] @ loadings**2 + jnp.minimum(noise[-1], 1) * mean_of(rest**2, checked)
    share = jnp.sqrt(jnp.minimum(variance / (mean_of(residuals**2, checked) + 1e-30), 1))
    processes = jax.tree.map(lambda part: part[:-1], processes)
    return Components(
        table, task, outputs, processes, regression, residuals, lax.stop_gradient(share)
    )
