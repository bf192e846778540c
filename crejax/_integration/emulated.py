"""`Emulated`: the fitted model as a pure estimator."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, Bool, Float, Int, Real, UInt32

from crejax._fitting.fit import MAX_CONDITIONING_ROWS, MAX_TRAINING_ROWS, ExactProcess
from crejax._fitting.learning import Learnt, TrainingData, learn, shuffled
from crejax._fitting.networks.fitted import FittedNetworks
from crejax._fitting.networks.search import Found, encoding_of
from crejax._fitting.warping import following
from crejax._inference.bounds import decomposed_bounds, quantile_for
from crejax._inference.estimates import Bounds
from crejax._inference.intervals import EstimatorWithErrors
from crejax._inference.small_cells import lost_in_cells
from crejax._integration.correction import Correction, correction_of
from crejax._integration.errors import (
    MAX_SPLITS,
    SPLITS,
    Variant,
    allowing_for_oscillation,
    corrected,
    with_errors,
)
from crejax._integration.fitted import Integrand, importance_of, output_sampler
from crejax._integration.marginals import EstimatedMarginal
from crejax._integration.nested import COARSE, NestedPoints, Sampler, fine_sizes
from crejax._kernels.cells import Categories, make_cells
from crejax._kernels.devices import each
from crejax._kernels.float64 import in_float64, packed, unpacked
from crejax._kernels.platforms import SERIAL, Where
from crejax._measures.arguments import MIN_ROWS, float_type
from crejax._measures.decomposition import Decomposition, complements
from crejax._measures.estimators.base import Sets
from crejax._measures.estimators.debiased import Debiased

# Up to this many rows, the correction sorts even on a CPU. The loops that are faster there would
# take longer to compile than they could save.
_MAX_ROWS_SORTED = 320

_Model = ExactProcess | FittedNetworks


class Emulated(EstimatorWithErrors):
    """The most accurate estimator on a table of 30 to a few thousand rows.

    A Gaussian process is fitted to the rows, and its indices are integrated over the inputs'
    distributions, as estimated from the table. The binned estimator then corrects them for what
    the process fails to fit. It is the method of `analyze`, and gives total effects too. It
    computes in float64, whether or not x64 is on.

    It takes the inputs as independent, and does not say whether the fit is good: `analyze` checks
    both. Each output gets its own fit. A gradient holds the hyperparameters, in units of each
    column's spread, and the correction fixed. So it is accurate where the fit is close. Second
    derivatives are not meaningful.

    Attributes:
        networks: Whether to try small neural networks too, as `analyze` does. They take the place
            of the process where they clearly fit better, as at kinks such as `min` and `abs`. The
            program then takes longer to compile.

    Example:
        In 3a + 4b with standard normal inputs, b has the index 0.4 and the total effect 0.8.

        >>> import crejax, numpy as np
        >>> x = np.random.default_rng(0).normal(size=(300, 2))
        >>> result = crejax.indices(x, x @ [3, 4], estimator=crejax.Emulated(), totals=True)
        >>> print(f"{result.first[1]:.1f} {result.total[1]:.1f}")
        0.4 0.8
    """

    networks: bool = eqx.field(default=False, static=True, converter=bool)

    def _estimate(
        self,
        x: Real[Array, "n d"],
        y: Real[Array, "n ..."],
        sets: Sets,
        categories: Categories,
        where: Where,
        mesh: Mesh | None,
        totals: bool = False,
    ) -> tuple[Float[Array, "..."], Float[Array, "... sets"]]:
        task = _Task(sets, complements(x.shape[1]) if totals else (), categories, self.networks)

        def of_fit(table: _Table, model: _Model) -> tuple[Array, Array]:
            values = corrected(*_integral(table, model, task))
            cre = table.masked(values[0], for_constant=0)
            return cre, jnp.where(table.is_usable, cre * (1 - values[1:]), cre)

        return _for_each_output(of_fit, x, y, where, None, (), task, mesh)

    def _estimate_with_totals(self, *arguments: Any) -> tuple[Array, Array]:
        return self._estimate(*arguments, totals=True)

    def _bounds(
        self,
        x: Real[Array, "n d"],
        y: Real[Array, "n ..."],
        where: Where,
        key: UInt32[Array, " words"],
        clusters: Int[Array, " n"] | None,
        *,
        decomposition: Decomposition,
        totals: bool,
        splits: int | None,
        level: float,
        categories: Categories,
        mesh: Mesh | None,
    ) -> tuple[Bounds, Bounds | None]:
        task = _Task(
            decomposition.sets, complements(x.shape[1]) if totals else (), categories, self.networks
        )
        splits = min(splits or SPLITS, MAX_SPLITS)
        quantile = quantile_for(level, splits)
        ranked = 1 + len(task.sets)

        def of_fit(table: _Table, model: _Model, key: Array) -> tuple[Bounds, Any]:
            fit = model.fit
            integrate = partial(_closed_indices, table, model, task, COARSE)
            footprint = _footprint(fit.data.x, COARSE)
            estimates = with_errors(
                fit, *_integral(table, model, task), integrate, key, splits, footprint=footprint
            )
            is_total = np.arange(len(estimates.value)) >= ranked
            estimates = allowing_for_oscillation(estimates, fit, is_total)
            of_sets = estimates.map(lambda part: part[..., :ranked])
            bounds = decomposed_bounds(decomposition, of_sets, quantile)
            of_totals = None
            if totals:
                value, low, high, stderr = estimates.bounds(lambda v: 1 - v[..., ranked:], quantile)
                low = jnp.minimum(jnp.maximum(low, 0), value)
                of_totals = Bounds(value, low, jnp.maximum(jnp.minimum(high, 1), value), stderr)
            return jax.tree.map(table.masked, (bounds, of_totals))

        return _for_each_output(of_fit, x, y, where, clusters, (key,), task, mesh)


class _Task(NamedTuple):
    """The sets that bins correct, the sets behind total effects, and what may be fitted."""

    sets: Sets
    complements: Sets
    categories: Categories
    networks: bool


class _Table(NamedTuple):
    """One output's rows in random order. If they are not usable, they are harmless stand-ins."""

    x: Float[Array, "n d"]
    used: Bool[Array, " n"]
    training: TrainingData
    is_finite: Bool[Array, ""]
    is_usable: Bool[Array, ""]

    def masked(self, result: Array, for_constant: float = np.nan) -> Array:
        return jnp.where(self.is_usable, result, jnp.where(self.is_finite, for_constant, jnp.nan))


def _for_each_output(
    of_fit: Callable[..., Any],
    x: Real[Array, "n d"],
    y: Real[Array, "n ..."],
    where: Where,
    clusters: Int[Array, " n"] | None,
    operands: tuple[Array, ...],
    task: _Task,
    mesh: Mesh | None,
) -> Any:
    """`of_fit(table, model, *operands)` in float64. The results get the output axes of `y`."""
    used = jnp.ones(len(y), bool) if where is None else where
    dtype = float_type(y)
    shapes = []

    # Learning is a call of its own, so that a gradient does not repeat it.
    def learnt_words(x: Array, y: Array, *rows: Any) -> tuple[Any, UInt32[Array, "values 2"]]:
        arrangement = _arrangement(x, y, task.categories, *rows)
        data = _table(x, y, arrangement, task.categories).training
        of_process = learn(data)
        learnt = of_process, _networks(data, of_process, task) if task.networks else None
        shapes.append(jax.tree.map(lambda part: np.empty(part.shape, part.dtype), learnt))
        return arrangement, packed(learnt)

    def results(x: Array, y: Array, arrangement: Any, words: Array, *operands: Array) -> Any:
        table = _table(x, y, arrangement, task.categories)
        learnt, found = unpacked(words, shapes[0])
        process = ExactProcess.of(table.training, _following(learnt, table.training))

        def of_model(model: _Model) -> Any:
            return jax.tree.map(lambda part: part.astype(dtype), of_fit(table, model, *operands))

        if found is None:
            return of_model(process)
        return lax.cond(
            found.is_better,
            lambda: of_model(FittedNetworks.of(process.fit, learnt.hyperparameters(), found)),
            lambda: of_model(process),
        )

    def of_output(y: Array) -> Any:
        fixed = lax.stop_gradient((x, y))
        learnt = in_float64(learnt_words, *fixed, used, clusters, in_turn=True)
        return in_float64(results, x, y, *learnt, *operands, in_turn=True)

    if y.ndim == 1:
        return of_output(y)
    footprint = _footprint(x, fine_sizes(len(x), x.shape[1], task.sets))
    stacked = each(mesh, of_output, y.reshape(len(y), -1).T, footprint)
    return jax.tree.map(lambda part: part.reshape(y.shape[1:] + part.shape[1:]), stacked)


def _networks(data: TrainingData, learnt: Learnt, task: _Task) -> Found | None:
    labels = dict(task.categories)
    columns = range(data.x.shape[1])
    encoding = encoding_of([range(labels[j]) if j in labels else None for j in columns])
    process = ExactProcess.of(data, learnt).fit
    fitted = FittedNetworks.searched(process, learnt.hyperparameters(), encoding)
    return fitted and fitted.found


def _following(learnt: Learnt, data: TrainingData) -> Learnt:
    """With warpings that follow the rows under a derivative, as those of a new fit would."""
    follow = jax.vmap(following, in_axes=(0, None, None))
    inputs = follow(learnt.stacked.inputs, data.x, data.used)
    output = follow(learnt.stacked.output, data.y, data.used)
    return learnt._replace(stacked=learnt.stacked._replace(inputs=inputs, output=output))


class _Arrangement(NamedTuple):
    order: Int[Array, " n"]
    used_rows: Int[Array, ""]
    clusters: Int[Array, " training"]
    is_finite: Bool[Array, ""]
    is_usable: Bool[Array, ""]


def _arrangement(
    x: Array, y: Array, categories: Categories, used: Array, clusters: Array | None
) -> _Arrangement:
    """The order and the clusters of the rows, and whether they can be fitted at all."""
    x = x.astype("float64")
    y = y.astype("float64")
    is_valid = jnp.isfinite(x).all(axis=1) & jnp.isfinite(y)
    for column, labels in categories:
        is_valid &= x[:, column] == jnp.clip(x[:, column].round(), 0, labels - 1)
    count = used.sum(dtype="int32")
    is_finite = jnp.all(is_valid, where=used) & (count >= MIN_ROWS)
    varies = jnp.min(y, where=used, initial=jnp.inf) < jnp.max(y, where=used, initial=-jnp.inf)
    order = shuffled(x, y, used).astype("int32")

    training = order[:MAX_TRAINING_ROWS]
    numbers = jnp.arange(len(training), dtype="int32")
    if clusters is None:
        # Rows that repeat their inputs are one cluster. Only the conditioning rows are compared.
        head = x[training[:MAX_CONDITIONING_ROWS]]
        first = jnp.argmax((head[:, None] == head).all(axis=-1), axis=1).astype("int32")
        first = numbers.at[: len(head)].set(first)
    else:
        labels = clusters[training]
        by_label = jnp.argsort(labels, stable=True)
        first = by_label[jnp.searchsorted(labels[by_label], labels)].astype("int32")
    return _Arrangement(
        order, count, jnp.where(numbers < count, first, numbers), is_finite, is_finite & varies
    )


def _table(x: Array, y: Array, arrangement: _Arrangement, categories: Categories) -> _Table:
    order, count, clusters, is_finite, is_usable = arrangement
    numbers = jnp.arange(len(y))
    used = numbers < jnp.where(is_usable, count, len(y))
    # Unused rows copy the first, so that nothing in them can reach a result or a gradient.
    rows = order[jnp.where(used, numbers, 0)]
    x = jnp.where(is_usable, x[rows].astype("float64"), numbers[:, None])
    y = jnp.where(is_usable, y[rows].astype("float64"), numbers)
    is_category = np.isin(np.arange(x.shape[1]), [column for column, _ in categories])
    training = TrainingData(x, y, used, clusters, jnp.asarray(is_category))
    return _Table(x, used, training.head(MAX_TRAINING_ROWS), is_finite, is_usable)


def _integral(table: _Table, model: _Model, task: _Task) -> tuple[Array, Correction]:
    """The CRE and the closed indices on the fine points, and their correction."""
    sizes = fine_sizes(len(table.x), table.x.shape[1], task.sets)
    value = _closed_indices(table, model, task, sizes)
    fit = lax.stop_gradient(model.fit)
    sign = jnp.sign(fit.mean.scale.warping.scale)

    def binned(_: Array, ys: Array, sets: Sets) -> Array:
        arguments = sets, task.categories, fit.checked, None
        with SERIAL(False if len(fit.warped) <= _MAX_ROWS_SORTED else SERIAL.value):
            cre, conditional = Debiased()._estimate(fit.data.x, sign * ys.T, *arguments)
            grids = Debiased()._grids(sets, len(fit.checked), fit.checked)
            sizes = make_cells(fit.data.x, grids, *arguments[1:]).typical_sizes(ys.dtype, None)
        descending = -jnp.sort(jnp.where(fit.checked, -sign * ys, jnp.inf))
        lost = jax.vmap(lambda values: lost_in_cells(values, fit.checked.sum(), sizes))(descending)
        return jnp.column_stack([cre, 1 - conditional / (cre[:, None] - lost)])

    correction = correction_of(fit, task.sets, binned, np.arange(len(fit.warped))[None])
    # The sets behind total effects are too large for bins to correct.
    return value, jax.tree.map(lambda part: part @ np.eye(part.shape[-1], len(value)), correction)


def _closed_indices(
    table: _Table,
    model: _Model,
    task: _Task,
    sizes: tuple[int, int],
    variant: Variant | None = None,
) -> Float[Array, " 1+sets"]:
    fit = model.fit
    scale = fit.mean.scale.warping.scale

    def inputs_at(points: NestedPoints, variant: Variant | None) -> Array:
        rows, kept = (table.x, table.used) if variant is None else (fit.data.x, variant.kept)
        trust = 1.0 if variant is None else variant.tail_trust

        def column_at(values: Array, is_category: Array, u: Array, scores: Array) -> Array:
            return EstimatedMarginal.of(values, kept, is_category).quantiles(u, scores, trust)

        columns = rows.T, fit.data.is_category, points.u.T[:-1], points.scores.T[:-1]
        return jax.vmap(column_at, out_axes=1)(*columns)

    def sampler_at(given: Variant, points: NestedPoints, x: Array) -> Sampler:
        mean = fit.mean if variant is None else model.mean_from(given.kept, given.fold)
        relative = output_sampler(fit, mean, given, points, x)
        return lambda *arguments: jnp.sign(scale).astype("float32") * relative(*arguments)

    integrand = Integrand(fit, importance_of(fit), inputs_at, sampler_at, jnp.abs(scale))
    footprint = (
        16 * sum(sizes) * min(len(table.x), MAX_CONDITIONING_ROWS) + 48 * sizes[0] * sizes[1]
    )
    return integrand.closed_indices(task.sets + task.complements, sizes, variant, footprint)[0]


def _footprint(x: Real[Array, "n d"], sizes: tuple[int, int]) -> int:
    """The bytes for the covariance, the kernel's factors and the sample of one set."""
    n, d = x.shape
    rows = min(n, MAX_CONDITIONING_ROWS)
    return 8 * (6 * rows**2 + (d + 2) * sum(sizes) * rows + 6 * sizes[0] * sizes[1])
