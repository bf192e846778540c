"""`Emulated`: the fitted model as a pure estimator."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Float, Int, Real, UInt32

from crejax._errors import InputError, check_count
from crejax._fitting.fit import MAX_CONDITIONING_ROWS
from crejax._inference.bounds import decomposed_bounds, quantile_for
from crejax._inference.estimates import Bounds, Estimates
from crejax._inference.intervals import EstimatorWithErrors
from crejax._integration.components import Components, with_components
from crejax._integration.errors import MAX_SPLITS, SPLITS
from crejax._integration.inverse_cdfs import listed_inputs, quantile_grid
from crejax._integration.own_fit import TracedFit, with_own_fits
from crejax._integration.traced_table import Rows, Task
from crejax._kernels.cells import Categories
from crejax._kernels.platforms import Where
from crejax._measures.arguments import check_static, float_type
from crejax._measures.decomposition import Decomposition, FitChecks, complements
from crejax._measures.estimators.base import Sets

_Fitted = TracedFit | Components


class _Distributions(tuple[Any, ...]):
    """A tuple that JAX does not look into, so that it can be static even if it holds arrays."""


def _as_distributions(inputs: Sequence[Any] | None) -> _Distributions | None:
    return None if inputs is None else _Distributions(listed_inputs(inputs))


def _as_components(components: int | None) -> int | None:
    if components is None:
        return None
    check_static(components=components)
    check_count("components", components, 1)
    return int(components)


class Emulated(EstimatorWithErrors):
    """The most accurate estimator on a table of 30 to a few thousand rows.

    A Gaussian process is fitted to the rows, and its indices are integrated over the inputs'
    distributions. The binned estimator then corrects them for what the process fails to fit. It is
    the method of `analyze`, and gives total effects too. It computes in float64, whether or not x64
    is on, so it needs a CPU or a GPU. On a busy CPU, start Python with `OPENBLAS_NUM_THREADS=1`:
    the threads of a compiled program's BLAS can make it ten times slower.

    It takes the inputs as independent. Check the result's `dependent`, and its `r2`. A gradient
    holds the hyperparameters, in units of each column's spread, and the correction fixed. So it is
    accurate where the fit is close. Second derivatives are not meaningful.

    Attributes:
        inputs: The distribution of each column, as `model_indices` takes them. They are estimated
            from the table otherwise, which is most of the error on a smooth model. They must not
            reach far beyond the rows, where the fit can only guess.
        components: Fit this many principal components of the outputs, in place of each output. It
            suits a field or a curve. No bins correct it, so raise the number until `r2` is above
            0.99 or rises no more. With no more outputs than this, each gets its own fit.
        networks: Whether to try small neural networks too, as `analyze` does. They take the place
            of the process where they clearly fit better, as at kinks such as `min` and `abs`. The
            program then takes longer to compile. They cannot be combined with `components`.

    Example:
        In 3a + 4b with standard normal inputs, b has the index 0.4 and the total effect 0.8.

        >>> import crejax, numpy as np
        >>> x = np.random.default_rng(0).normal(size=(300, 2))
        >>> result = crejax.indices(x, x @ [3, 4], estimator=crejax.Emulated(), totals=True)
        >>> print(f"{result.first[1]:.1f} {result.total[1]:.1f} {result.r2:.2f} {result.dependent}")
        0.4 0.8 1.00 False
    """

    inputs: Sequence[Any] | None = eqx.field(default=None, static=True, converter=_as_distributions)
    components: int | None = eqx.field(default=None, static=True, converter=_as_components)
    networks: bool = eqx.field(default=False, static=True, converter=bool)

    def __check_init__(self) -> None:
        if self.networks and self.components:
            raise InputError(
                "Emulated takes components or networks, not both. For outputs with kinks, leave "
                "out components, so that each gets its own fit."
            )

    def _as_operand(self, d: int) -> "Emulated":
        if self.inputs is None:
            return self
        if len(self.inputs) != d:
            raise InputError(
                f"Emulated has {len(self.inputs)} inputs, and x has {d} columns. Give a "
                "distribution for each column."
            )
        return _WithQuantiles(self, quantile_grid(self.inputs))

    def _known_quantiles(self) -> Float[Array, "grid d"] | None:
        return None

    def _estimate(self, *arguments: Any) -> tuple[Array, Array]:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self._estimate_in_full(*arguments, totals=False)[:2]

    def _estimate_in_full(self, *arguments: Any, totals: bool) -> tuple[Array, Array, FitChecks]:
        x, y, sets, categories, where, mesh = arguments

        def of_fit(fitted: _Fitted) -> tuple[Array, Array]:
            values = fitted.values()
            cre = _masked(fitted, values[:, :1], for_constant=0)
            return cre[:, 0], jnp.where(fitted.is_usable[:, None], cre * (1 - values[:, 1:]), cre)

        return self._fitted(of_fit, x, y, where, None, sets, totals, categories, mesh)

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
    ) -> tuple[Bounds, Bounds | None, FitChecks]:
        splits = min(splits or SPLITS, MAX_SPLITS)
        quantile = quantile_for(level, splits)
        ranked = 1 + len(decomposition.sets)

        def of_output(estimates: Estimates) -> tuple[Bounds, Bounds | None]:
            of_sets = estimates.map(lambda part: part[..., :ranked])
            bounds = decomposed_bounds(decomposition, of_sets, quantile)
            if not totals:
                return bounds, None
            value, low, high, stderr = estimates.bounds(lambda v: 1 - v[..., ranked:], quantile)
            low = jnp.minimum(jnp.maximum(low, 0), value)
            return bounds, Bounds(value, low, jnp.maximum(jnp.minimum(high, 1), value), stderr)

        def of_fit(fitted: _Fitted, key: Array) -> tuple[Bounds, Bounds | None]:
            *arrays, resolution = fitted.estimates(key, splits)
            own = partial(Estimates, resolution=resolution)
            by_output = jax.vmap(lambda *arrays: of_output(own(*arrays)), -2)
            return jax.tree.map(lambda part: _masked(fitted, part), by_output(*arrays))

        options = decomposition.sets, totals, categories, mesh
        return self._fitted(of_fit, x, y, where, clusters, *options, key)

    def _fitted(
        self,
        of_fit: Callable[..., tuple[Any, Any]],
        x: Real[Array, "n d"],
        y: Real[Array, "n ..."],
        where: Where,
        clusters: Int[Array, " n"] | None,
        sets: Sets,
        totals: bool,
        categories: Categories,
        mesh: Mesh | None,
        *operands: Array,
    ) -> Any:
        """Fit, and return `of_fit(fitted, *operands)` and the fit's checks, shaped by output."""
        of_totals = complements(x.shape[1]) if totals else ()
        task = Task(sets, of_totals, categories, self.networks, self.components)
        used = jnp.ones(len(y), bool) if where is None else where
        rows = Rows(x, used, clusters, self._known_quantiles())
        columns = y.reshape(len(y), -1)
        dtype = float_type(y)

        def with_checks(fitted: _Fitted, *operands: Array) -> Any:
            r2 = _masked(fitted, fitted.r2[:, None])[:, 0]
            checks = FitChecks(r2, fitted.is_usable & fitted.table.is_dependent)
            return jax.tree.map(lambda a: a.astype(dtype), (*of_fit(fitted, *operands), checks))

        if self.components is None or columns.shape[1] <= self.components:
            results = with_own_fits(with_checks, rows, columns, task, mesh, *operands)
        elif self.components >= (most := min(len(y), MAX_CONDITIONING_ROWS)):
            raise InputError(f"components must be below {most}, the number of rows in a fit.")
        else:
            results = with_components(with_checks, rows, columns, task, *operands)
        return jax.tree.map(lambda part: part.reshape(y.shape[1:] + part.shape[1:]), results)


class _WithQuantiles(Emulated):
    """`Emulated` with tabulated quantiles, through which gradients reach the distributions."""

    quantiles: Float[Array, "grid d"] | None = None

    def __init__(self, options: Emulated, quantiles: Float[Array, "grid d"]) -> None:
        self.components = options.components
        self.networks = options.networks
        self.quantiles = quantiles

    def _known_quantiles(self) -> Float[Array, "grid d"] | None:
        return self.quantiles


def _masked(
    fitted: _Fitted, results: Float[Array, "outputs k"], for_constant: float = np.nan
) -> Float[Array, "outputs k"]:
    otherwise = jnp.where(fitted.is_finite, for_constant, jnp.nan)
    return jnp.where(fitted.is_usable[:, None], results, otherwise[:, None])
