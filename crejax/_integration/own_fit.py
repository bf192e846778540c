"""`Emulated` with a fit for each output."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, Bool, Float, Real

from crejax._fitting.fit import ExactProcess
from crejax._fitting.learning import Learnt, TrainingData, learn
from crejax._fitting.networks.fitted import FittedNetworks
from crejax._fitting.networks.search import Found, encoding_of
from crejax._fitting.warping import mean_of
from crejax._inference.estimates import Estimates
from crejax._inference.small_cells import lost_in_cells
from crejax._integration.correction import Correction, correction_of
from crejax._integration.errors import Variant, allowing_for_oscillation, corrected, with_errors
from crejax._integration.fitted import Integrand, importance_of, output_sampler
from crejax._integration.nested import COARSE, NestedPoints, Sampler, fine_sizes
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
from crejax._kernels.cells import make_cells
from crejax._kernels.devices import each
from crejax._kernels.platforms import SERIAL
from crejax._measures.estimators.base import Sets
from crejax._measures.estimators.debiased import Debiased

# Up to this many rows, the correction sorts even on a CPU. The loops that are faster there would
# take longer to compile than they could save.
_MAX_ROWS_SORTED = 320


class TracedFit(NamedTuple):
    """One output's fit. Its arrays have a first axis of length one, for that output."""

    table: Table
    model: ExactProcess | FittedNetworks
    task: Task

    @property
    def is_finite(self) -> Bool[Array, " 1"]:
        return self.table.arrangement.is_finite[None]

    @property
    def is_usable(self) -> Bool[Array, " 1"]:
        return self.table.arrangement.is_usable[None]

    @property
    def r2(self) -> Float[Array, " 1"]:
        fit = self.model.fit
        return 1 - mean_of(fit.relative_residuals**2, fit.checked)[None]

    def values(self) -> Float[Array, "1 1+sets"]:
        """The CRE, and the closed indices of the sets and their complements."""
        return corrected(self._fine(), self._correction())[None]

    def estimates(self, key: Array, splits: int) -> Estimates:
        """The `values` with their errors."""
        fit = self.model.fit
        integrate = partial(self._closed_indices, COARSE)
        footprint = fit_footprint(fit.data.x, COARSE)
        integral = self._fine(), self._correction()
        estimates = with_errors(fit, *integral, integrate, key, splits, footprint=footprint)
        is_total = np.arange(len(estimates.value)) > len(self.task.sets)
        estimates = allowing_for_oscillation(estimates, fit, is_total)
        return estimates.map(lambda part: part[..., None, :])

    def _fine(self) -> Float[Array, " 1+sets"]:
        return self._closed_indices(_fine_sizes(self.table.x, self.task))

    def _closed_indices(
        self, sizes: tuple[int, int], variant: Variant | None = None
    ) -> Float[Array, " 1+sets"]:
        table, model, task = self
        fit = model.fit
        scale = fit.mean.scale.warping.scale

        def sampler_at(given: Variant, points: NestedPoints, x: Array) -> Sampler:
            mean = fit.mean if variant is None else model.mean_from(given.kept, given.fold)
            relative = output_sampler(fit, mean, given, points, x)
            return lambda *arguments: jnp.sign(scale).astype("float32") * relative(*arguments)

        integrand = Integrand(fit, importance_of(fit), table.inputs_at, sampler_at, jnp.abs(scale))
        sets = task.sets + task.complements
        return integrand.closed_indices(sets, sizes, variant, set_footprint(table.x, sizes))[0]

    def _correction(self) -> Correction:
        task = self.task
        fit = lax.stop_gradient(self.model.fit)
        sign = jnp.sign(fit.mean.scale.warping.scale)

        def binned(_: Array, ys: Array, sets: Sets) -> Array:
            arguments = sets, task.categories, fit.checked, None
            with SERIAL(False if len(fit.warped) <= _MAX_ROWS_SORTED else SERIAL.value):
                cre, conditional = Debiased()._estimate(fit.data.x, sign * ys.T, *arguments)
                grids = Debiased()._grids(sets, len(fit.checked), fit.checked)
                sizes = make_cells(fit.data.x, grids, *arguments[1:]).typical_sizes(ys.dtype, None)
            descending = -jnp.sort(jnp.where(fit.checked, -sign * ys, jnp.inf))
            lost = jax.vmap(lambda y: lost_in_cells(y, fit.checked.sum(), sizes))(descending)
            return jnp.column_stack([cre, 1 - conditional / (cre[:, None] - lost)])

        correction = correction_of(fit, task.sets, binned, np.arange(len(fit.warped))[None])
        # The sets behind total effects are too large for bins to correct.
        ranked = 1 + len(task.sets)
        return jax.tree.map(
            lambda a: a @ np.eye(ranked, ranked + len(task.complements)), correction
        )


def with_own_fits(
    use: Callable[..., Any],
    rows: Rows,
    y: Real[Array, "n outputs"],
    task: Task,
    mesh: Mesh | None,
    *operands: Array,
) -> Any:
    """Fit each output, and join the results of `use(fit, *operands)`, computed in float64."""

    def learn_one(rows: Rows, y: Array) -> tuple[Arrangement, Any]:
        arrangement = Arrangement.of(rows, y, task.categories)
        data = Table.of(rows, y, arrangement, task.categories).training
        learnt = learn(data)
        return arrangement, (learnt, _networks(data, learnt, task) if task.networks else None)

    def use_one(rows: Rows, y: Array, arrangement: Arrangement, both: Any, *operands: Array) -> Any:
        learnt, found = both
        table = Table.of(rows, y, arrangement, task.categories)
        process = ExactProcess.of(table.training, following_rows(learnt, table.training))

        def of_process() -> Any:
            return use(TracedFit(table, process, task), *operands)

        def of_networks() -> Any:
            networks = FittedNetworks.of(process.fit, learnt.hyperparameters(), found)
            return use(TracedFit(table, networks, task), *operands)

        return of_process() if found is None else lax.cond(found.is_better, of_networks, of_process)

    def of_output(y: Array) -> Any:
        return learnt_then(learn_one, use_one, rows, y, *operands)

    if y.shape[1] == 1:
        return of_output(y[:, 0])
    footprint = fit_footprint(rows.x, _fine_sizes(rows.x, task))
    return jax.tree.map(lambda part: part[:, 0], each(mesh, of_output, y.T, footprint))


def _fine_sizes(x: Float[Array, "n d"], task: Task) -> tuple[int, int]:
    return fine_sizes(len(x), x.shape[1], task.sets)


def _networks(data: TrainingData, learnt: Learnt, task: Task) -> Found | None:
    labels = dict(task.categories)
    columns = range(data.x.shape[1])
    encoding = encoding_of([range(labels[j]) if j in labels else None for j in columns])
    process = ExactProcess.of(data, learnt).fit
    fitted = FittedNetworks.searched(process, learnt.hyperparameters(), encoding)
    return fitted and fitted.found
