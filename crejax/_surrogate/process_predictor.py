"""A fitted Gaussian process as a function: its typical output, its noise and its error."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Float64, Int

from crejax._fitting.control import fresh_constants
from crejax._fitting.kernel import Hyperparameters, PosteriorMean, condition
from crejax._kernels.modes import host_modes
from crejax._kernels.padding import ceil_div, padded, round_up

# NumPy arrays go through one compiled program in chunks of this many points, with the rows of the
# posterior mean padded to a multiple of the second number.
_POINTS_PER_CALL = 1024
_ROW_STEP = 32
# A gradient takes so many kernel values at once, which fit in a processor's cache.
_VALUES_IN_CACHE = 2**15
# The error is that of a process on at most this many rows, which a call factorises in milliseconds.
_MAX_ERROR_ROWS = 768


class ProcessPredictor(NamedTuple):
    """The output is undo(mean(x) + size(x) * noise).

    Attributes:
        mean: The posterior mean.
        root_size: The square root of the noise's size; None if the size is 1 everywhere.
        fold_weights: The weights of `mean` as they would be without each fold of the table.
    """

    mean: PosteriorMean
    root_size: PosteriorMean | None
    fold_weights: Float64[np.ndarray, "folds m"] | None = None

    def __call__(self, x: Any, noise: Any = None) -> Any:
        """The typical output; or with a draw of `noise` for each row, one like the table's."""
        predictor = fresh_constants(self) if isinstance(x, jax.Array) else self
        warped = warped_mean(predictor.mean, x)
        if noise is not None:
            warped = warped + predictor.noise_size(x) * noise
        return predictor.mean.undo(warped)

    def noise_size(self, x: Any) -> Any:
        if self.root_size is None:
            return 1.0
        return self.root_size.undo(warped_mean(self.root_size, x)) ** 2

    def without(self, fold: int) -> "ProcessPredictor":
        assert self.fold_weights is not None
        return self._replace(mean=self.mean._replace(weights=self.fold_weights[fold]))

    @property
    def inputs(self) -> int:
        return self.mean.rows.shape[1]

    def error_model(
        self,
        x: Float64[np.ndarray, "n d"],
        y: Float64[np.ndarray, " n"],
        clusters: Int[np.ndarray, " n"],
        r2: float,
    ) -> "ProcessError":
        """From the training rows, and the held-out R² that was measured on them."""
        hyper = self.mean.hyperparameters
        rows = np.random.default_rng(0).permutation(len(y))[:_MAX_ERROR_ROWS]
        x, y, clusters = (part[rows] for part in (x, y, clusters))
        covariance = hyper.covariance(hyper.kernel_between(x, x), clusters)
        warped = hyper.output.apply(y)
        residuals = condition(covariance, np.ones(len(y), bool), warped, clusters)[1]
        same_cluster = clusters[:, None] == clusters
        claimed = np.diag(np.linalg.inv(np.where(same_cluster, np.linalg.inv(covariance), 0)))
        # The held-out R² also holds the error of the hyperparameters, which the residuals lack.
        missed = np.mean(((y - self.mean.undo(warped - residuals)) / np.ptp(y)) ** 2)
        inflation = max((1 - r2) * np.var((y - y[0]) / np.ptp(y)) / (missed + 1e-300), 1)
        return ProcessError(x, clusters, inflation * np.mean(residuals**2 / np.abs(claimed)))

    def std(self, x: Float[Array, "n d"], error: "ProcessError", noise_std: Any) -> Array:
        hyper = self.mean.hyperparameters
        covariance = hyper.covariance(hyper.kernel_between(error.rows, error.rows), error.clusters)
        kernel = hyper.kernel_between(x, error.rows)
        explained = solve_triangular(jnp.linalg.cholesky(covariance), kernel.T, lower=True)
        of_mean = error.variance * jnp.maximum(1 - (explained**2).sum(axis=0), 1e-16)
        spread = jnp.sqrt(of_mean + (self.noise_size(x) * noise_std) ** 2)
        warped = self.mean.clipped(warped_mean(self.mean, x))
        return jnp.abs(hyper.output.undo(warped + spread) - hyper.output.undo(warped - spread)) / 2


class ProcessError(NamedTuple):
    """The posterior variance given `rows`, with the signal variance that held-out errors show."""

    rows: Float64[Any, "m d"]
    clusters: Int[Any, " m"]
    variance: Float64[Any, ""]


def warped_mean(mean: PosteriorMean, x: Any) -> Any:
    """`mean.warped(x)`, compiled for NumPy arrays and with a fast gradient for JAX arrays."""
    if isinstance(x, jax.Array):
        return _with_gradient(mean, x)
    hyper = mean.hyperparameters
    size = round_up(len(mean.rows), _ROW_STEP)
    rows = hyper.coordinates(np.resize(mean.rows, (size, x.shape[1])))
    chunks = np.resize(x, (ceil_div(len(x), _POINTS_PER_CALL), _POINTS_PER_CALL, x.shape[1]))
    # Each array takes as long to hand over as a small chunk takes to compute, so few are passed.
    unused = dict.fromkeys(("inputs", "output", "noise", "cluster_noise", "signal"))
    operands = hyper._replace(**unused), rows, padded(mean.weights, size)
    with host_modes():
        values = [_values(*operands, hyper.coordinates(chunk)) for chunk in chunks]
        return np.concatenate([np.empty(0), *values])[: len(x)]


@jax.jit
def _values(
    hyper: Hyperparameters,
    rows: Float[Array, "d m"],
    weights: Float[Array, " m"],
    at: Float[Array, "d n"],
) -> Float[Array, " n"]:
    return hyper.kernel(at, rows) @ weights


@jax.jit
def _values_and_gradients(
    mean: PosteriorMean, x: Float[Array, "n d"]
) -> tuple[Float[Array, " n"], Float[Array, "n d"]]:
    """By formula and in chunks: automatic differentiation takes fifteen times as long."""
    hyper, rows, weights, _ = mean
    rows = hyper.coordinates(rows)
    at, stretch = jax.jvp(hyper.coordinates, (x,), (jnp.ones_like(x),))

    def of_point(at: Float[Array, " d"]) -> tuple[Array, Array]:
        [kernel] = hyper.kernel(at[:, None], rows)

        def along(j: Array) -> Array:
            return (kernel * hyper.log_gradient(j, at[j, None], rows[j])[0]) @ weights

        return kernel @ weights, lax.map(along, jnp.arange(len(at)))

    batch_size = max(_VALUES_IN_CACHE // len(weights), 1)
    values, gradients = lax.map(of_point, at.T, batch_size=batch_size)
    return values, gradients * stretch.T


@jax.custom_jvp
def _with_gradient(mean: PosteriorMean, x: Float[Array, "n d"]) -> Float[Array, " n"]:
    return _values_and_gradients(mean, x)[0]


@_with_gradient.defjvp
def _derivative(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    values, gradients = _values_and_gradients(*primals)
    return values, (gradients * tangents[1]).sum(axis=1)
