"""A Gaussian process's posterior: its mean, the variance of its error, and draws of that error."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, Float, Float32, Float64, Int

from crejax._fitting.control import VALUES_IN_CACHE, in_chunks
from crejax._fitting.kernel import Hyperparameters
from crejax._fitting.regression import OutputScale, Points, ProductSampler, Values
from crejax._kernels.devices import in_batches
from crejax._kernels.modes import host_jit, host_modes
from crejax._kernels.padding import ceil_div, padded, round_up
from crejax._kernels.platforms import AnyArray, by_form, namespace_of

# Each shape is compiled, so points go in chunks of one size and the rows are padded to a multiple.
_POINTS_PER_CALL = 1024
_ROW_STEP = 32
_BYTES_PER_KERNEL_VALUE = 32
# A floor that is added to each factor of a product, so that dividing by a factor is safe.
_SMALLEST_FACTOR = 1e-30
MIN_VARIANCE = 1e-13  # As a share of the prior's. A smaller one is a rounding error.
_EIGENVALUE_CUTOFF = 1e-6  # Of a correlation matrix, whose smaller eigenvalues are noise.
_NO_WHITENING = np.zeros((0, 0))


class PosteriorMean(NamedTuple):
    """A weighted sum of kernels at the `rows`. It is a `SmoothMean`."""

    hyperparameters: Hyperparameters
    rows: Float[Any, "m d"]
    weights: Float[Any, " m"]
    limits: Float[Any, " 2"]

    @property
    def scale(self) -> OutputScale:
        return OutputScale(self.hyperparameters.output, self.limits)

    @property
    def cost(self) -> int:
        return len(self.rows)

    def warped(self, x: Float[AnyArray, "n d"]) -> Float[Any, " n"]:
        # Nearly equal kernels get large weights of both signs, so this sum needs float64.
        if isinstance(x, jax.Array):
            return _with_gradient(self, x)
        return _on_host(_compiled_moments, self, _NO_WHITENING, x)[0]

    def gradient(self, x: Points) -> Points:
        return ProcessPosterior(self, _NO_WHITENING, 1.0).gradient(x, np.zeros(len(x)))

    def on_product(self, x: Float[AnyArray, "short+long d"], short: int) -> ProductSampler:
        """A product kernel splits as the points do, which leaves a product of two thin matrices."""
        xp = namespace_of(x)
        hyper, rows, weights, _ = self
        d = x.shape[1]
        if xp is np:
            rows = rows[weights != 0]
            weights = weights[weights != 0]
        at = hyper.coordinates(x)
        to = hyper.coordinates(rows)

        def factor(j: Any) -> Any:
            return hyper.factor(j, at[j], to[j]) + _SMALLEST_FACTOR

        factors = np.stack([factor(j) for j in range(d)]) if xp is np else factor(slice(None))
        # As a pytree it can be made for a stack of means.
        return Partial(_on_product, weights, factors, factors[:, short:].prod(axis=0))

    def given_last_input(self, value: float) -> "PosteriorMean":
        hyper = self.hyperparameters
        [factors] = hyper.factor(-1, np.array([value]), self.rows[:, -1])
        return PosteriorMean(
            hyper.of_inputs(slice(-1)), self.rows[:, :-1], factors * self.weights, self.limits
        )


class ProcessPosterior(NamedTuple):
    """A `Posterior` whose error has the variance `variance * (1 - |k @ whitening|²)`.

    There, k is the kernel between a point and the leading rows of the mean.
    """

    mean: PosteriorMean
    whitening: Float[Any, "r r"]
    variance: Any

    def moments(self, x: Float[AnyArray, "n d"]) -> tuple[Any, Any]:
        hyper, rows, weights, _ = self.mean

        def of_chunk(x: Float[Array, "chunk d"]) -> Float[Array, "chunk 2"]:
            at = hyper.coordinates(x)
            return _moments(hyper, hyper.coordinates(rows), weights, self.whitening, at).T

        if isinstance(x, jax.Array):
            mean, share = in_chunks(of_chunk, x, len(rows)).T
        else:
            mean, share = _on_host(_compiled_moments, self.mean, self.whitening, x)
        return mean, (self.variance * share) ** 0.5

    def gradient(self, x: Points, std_weights: Values) -> Points:
        factors = std_weights * self.variance**0.5
        by_coordinate = _on_host(_compiled_gradient, self.mean, self.whitening, x, factors)
        return by_coordinate.T * self.mean.hyperparameters.inputs.slope(x)

    def correlation(self, x: Points, others: Points) -> Float64[np.ndarray, "n m"]:
        hyper = self.mean.hyperparameters
        rows = self.mean.rows[: len(self.whitening)]
        left = kernel_on_host(hyper, x, rows) @ self.whitening
        right = kernel_on_host(hyper, others, rows) @ self.whitening
        covariance = kernel_on_host(hyper, x, others) - left @ right.T
        stds = [np.sqrt(_unexplained(side)) for side in (left, right)]
        return np.clip(covariance / np.outer(*stds), -1, 1)

    def draws(
        self, x: Points, anchors: Points, count: int, rng: np.random.Generator
    ) -> Float64[np.ndarray, "count n"]:
        """Draws by Nyström's approximation. What the anchors leave open is independent noise."""
        values, vectors = np.linalg.eigh(self.correlation(anchors, anchors))
        kept = values > _EIGENVALUE_CUTOFF
        loadings = self.correlation(x, anchors) @ (vectors[:, kept] / np.sqrt(values[kept]))
        explained = (loadings**2).sum(axis=1)
        loadings /= np.sqrt(np.maximum(explained, 1))[:, None]
        shared = rng.standard_normal((count, kept.sum())) @ loadings.T
        # One independent part serves all the draws, since it averages out over the points.
        return shared + np.sqrt(np.maximum(1 - explained, 0)) * rng.standard_normal(len(x))


def _on_product(
    weights: Float[AnyArray, " m"],
    factors: Float[AnyArray, "d short+long m"],
    of_long: Float[AnyArray, "long m"],
    columns: Int[AnyArray, " width"],
) -> Float32[Any, "short long"]:
    """The mean at every combination of a point from the short list with one from the long list.

    The inputs in `columns` take their values from the short list. The kernel has a factor for each
    input, so theirs are divided out of `of_long`, the product of all factors on the long list.
    """
    xp = namespace_of(factors)
    d = len(factors)
    short = factors.shape[1] - len(of_long)
    of_short = xp.broadcast_to(weights, (short, len(weights)))
    for j in columns:
        if xp is np and j == d:
            continue
        own = factors[j] if xp is np else xp.where(j < d, factors[xp.minimum(j, d - 1)], 1)
        of_short = of_short * own[:short]
        of_long = of_long / own[short:]
    return (of_short @ of_long.T).astype("float32")


def kernel_on_host(hyper: Hyperparameters, x: Points, rows: Points) -> Float64[np.ndarray, "n m"]:
    """`hyper.kernel_between`, compiled if the points are enough to pay for that."""
    if len(x) < _POINTS_PER_CALL:
        return hyper.kernel_between(x, rows)
    mean = PosteriorMean(hyper, rows, np.zeros(len(rows)), np.zeros(2))
    return _on_host(_compiled_kernel, mean, _NO_WHITENING, x)[: len(rows)].T


def _on_host(
    program: Callable[..., Array],
    mean: PosteriorMean,
    whitening: Float64[np.ndarray, "r r"],
    x: Points,
    *by_point: Values,
) -> Float64[np.ndarray, "results n"]:
    """Run one of the programs below on NumPy arrays, in the few shapes that are compiled."""
    hyper = mean.hyperparameters
    size = round_up(len(mean.rows), _ROW_STEP)
    rows = hyper.coordinates(np.resize(mean.rows, (size, x.shape[1])))
    # Each array takes as long to hand over as a small chunk takes to compute, so few are passed.
    unused = dict.fromkeys(("inputs", "output", "noise", "cluster_noise", "signal"))
    whitening = np.pad(whitening, (0, -len(whitening) % _ROW_STEP))
    fixed = hyper._replace(**unused), rows, padded(mean.weights, size), whitening
    return in_compiled_chunks(program, fixed, x, *by_point, prepare=hyper.coordinates)


def in_compiled_chunks(
    program: Callable[..., Array],
    fixed: tuple[Any, ...],
    x: Points,
    *by_point: Values,
    prepare: Callable[[Points], Any] = np.asarray,
) -> Float64[np.ndarray, "results n"]:
    """`program(*fixed, prepare(x), *by_point)` in float64, on chunks of one size."""
    shape = (max(ceil_div(len(x), _POINTS_PER_CALL), 1), _POINTS_PER_CALL)
    chunks = [np.resize(part, shape + part.shape[1:]) for part in (x, *by_point)]
    with host_modes():
        fixed = jax.device_put(fixed) if shape[0] > 2 else fixed
        results = [
            program(*fixed, prepare(points), *others)
            for points, *others in zip(*chunks, strict=True)
        ]
        return np.concatenate(results, axis=1)[:, : len(x)]


def _unexplained(whitened: Float[AnyArray, "n r"]) -> Float[Any, " n"]:
    """The share of the prior variance that the rows leave."""
    return namespace_of(whitened).maximum(1 - (whitened**2).sum(axis=1), MIN_VARIANCE)


def _moments(
    hyper: Hyperparameters,
    rows: Float[Array, "d m"],
    weights: Float[Array, " m"],
    whitening: Float[Array, "r r"],
    at: Float[Array, "d n"],
) -> Float[Array, "2 n"]:
    kernel = hyper.kernel(at, rows)
    return jnp.stack([kernel @ weights, _unexplained(kernel[:, : len(whitening)] @ whitening)])


_compiled_moments = host_jit(_moments)


@host_jit
def _compiled_kernel(
    hyper: Hyperparameters, rows: Array, weights: Array, whitening: Array, at: Array
) -> Float[Array, "m n"]:
    return hyper.kernel(rows, at)


@host_jit
def _compiled_gradient(
    hyper: Hyperparameters,
    rows: Float[Array, "d m"],
    weights: Float[Array, " m"],
    whitening: Float[Array, "r r"],
    at: Float[Array, "d n"],
    factors: Float[Array, " n"],
) -> Float[Array, "d n"]:
    """The gradient of mean + `factors` * sqrt(unexplained share), by the coordinates."""
    kernel = hyper.kernel(at, rows)
    whitened = kernel[:, : len(whitening)] @ whitening
    share = _unexplained(whitened)
    factors = jnp.where(share > MIN_VARIANCE, factors / jnp.sqrt(share), 0)
    of_std = -factors[:, None] * (whitened @ whitening.T)
    by_kernel = weights + jnp.pad(of_std, [(0, 0), (0, len(weights) - len(whitening))])
    return _slopes(hyper, rows, kernel * by_kernel, at)


def _slopes(
    hyper: Hyperparameters,
    rows: Float[Array, "d m"],
    terms: Float[Array, "n m"],
    at: Float[Array, "d n"],
) -> Float[Array, "d n"]:
    """The gradient of each point's sum of `terms`, which are multiples of the kernel."""

    def along(j: Array) -> Array:
        return (terms * hyper.log_gradient(j, at[j], rows[j])) @ jnp.ones(len(terms.T), terms.dtype)

    return lax.map(along, jnp.arange(len(at)))


@jax.jit
def _values_and_gradients(
    mean: PosteriorMean, x: Float[Array, "n d"]
) -> tuple[Float[Array, " n"], Float[Array, "n d"]]:
    """The mean and its gradient in closed form, fifteen times as fast as by autodiff."""
    hyper, rows, weights, _ = mean
    rows = hyper.coordinates(rows)

    def of_point(at: Float[Array, " d"]) -> tuple[Array, Array]:
        kernel = hyper.kernel(at[:, None], rows)
        return kernel[0] @ weights, _slopes(hyper, rows, kernel * weights, at[:, None])[:, 0]

    in_cache = partial(lax.map, of_point, batch_size=max(VALUES_IN_CACHE // len(weights), 1))
    in_budget = partial(in_batches, of_point, _BYTES_PER_KERNEL_VALUE * len(weights))
    values, gradients = by_form(in_cache, in_budget, hyper.coordinates(x).T)
    return values, gradients * hyper.inputs.slope(x)


@jax.custom_jvp
def _with_gradient(mean: PosteriorMean, x: Float[Array, "n d"]) -> Float[Array, " n"]:
    return _values_and_gradients(mean, x)[0]


@_with_gradient.defjvp
def _derivative(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    values, gradients = _values_and_gradients(*primals)
    return values, (gradients * tangents[1]).sum(axis=1)
