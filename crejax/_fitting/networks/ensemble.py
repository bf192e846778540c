"""The median of several networks as a `Mean`, and their spread as its `Posterior`."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Float32, Float64, Int

from crejax._fitting.control import in_chunks
from crejax._fitting.networks.layers import Weights
from crejax._fitting.posterior import in_compiled_chunks
from crejax._fitting.regression import OutputScale, Points, ProductSampler, Values
from crejax._fitting.warping import Warping
from crejax._kernels.modes import host_modes
from crejax._kernels.platforms import AnyArray, namespace_of

# One network's prediction takes about as long as this many kernel evaluations.
_COST_PER_NETWORK = 10
# The temporary values that a prediction needs per point. Chunks are sized by this.
_VALUES_PER_POINT = 32
_POINTS_IN_CACHE = 1024
_MIN_VARIANCE = 1e-14  # A smaller variance is a rounding error.


class Encoding(NamedTuple):
    """The networks' features: a numeric column as it is, or a one-hot indicator of a level."""

    columns: Int[Any, " e"]
    is_category: Bool[Any, " e"]
    levels: Float[Any, " e"]

    def apply(self, x: Float[AnyArray, "n d"]) -> Float[Any, "n e"]:
        values = x[:, self.columns]
        return namespace_of(x).where(self.is_category, values == self.levels, values)


class Ensemble(NamedTuple):
    """The median of an odd number of networks, as a `Mean`."""

    encoding: Encoding
    inputs: Warping
    output: Warping
    weights: Float[Any, "k weights"]
    limits: Float[Any, " 2"]

    @property
    def scale(self) -> OutputScale:
        return OutputScale(self.output, self.limits)

    @property
    def cost(self) -> int:
        return _COST_PER_NETWORK * len(self.weights)

    def features(self, x: Float[AnyArray, "n d"]) -> Float[Any, "e+1 n"]:
        xp = namespace_of(x)
        return xp.vstack([self.inputs.apply(self.encoding.apply(x)).T, xp.ones(len(x), x.dtype)])

    def warped(self, x: Float[AnyArray, "n d"]) -> Float[Any, " n"]:
        weights = Weights.of(self.weights)

        def of_chunk(x: Any) -> Any:
            return _median(weights.outputs(weights.sums(self.features(x))))

        return in_chunks(of_chunk, x, _VALUES_PER_POINT)

    def on_product(self, x: Float[AnyArray, "short+long d"], short: int) -> ProductSampler:
        """The mean on a product of two lists. The inputs' sums are computed once for each list."""
        xp = namespace_of(x)
        weights = Weights.of(self.weights.astype("float32"))
        features = self.features(x).astype("float32")

        def sample(columns: Int[AnyArray, " width"]) -> Float32[Any, "short long"]:
            is_short = (self.encoding.columns[:, None] == xp.asarray(columns)).any(axis=1)
            is_short = xp.append(is_short, False)[:, None]
            of_short = weights.sums(features[:, :short] * is_short)
            of_long = weights.sums(features[:, short:] * ~is_short)
            if xp is jnp:
                return _on_product(weights, of_short, of_long)
            with host_modes():
                return np.asarray(_on_product(weights, of_short, of_long))

        return sample


class EnsemblePosterior(NamedTuple):
    """The ensemble's `Posterior`, by a Laplace approximation around each network.

    A sample of the prediction's error is one network's difference from the median, plus its
    Jacobian times a posterior draw of its weights' errors (`deviations`). The predictive variance
    is the mean square of those samples, times the calibration factor `variance`.
    """

    mean: Ensemble
    weights: Float[Any, "k weights"]  # The mean's networks come first.
    deviations: Float[Any, "k draws weights"]
    variance: Any

    def moments(self, x: Float[AnyArray, "n d"]) -> tuple[Any, Any]:
        if isinstance(x, jax.Array):
            mean, std = in_chunks(lambda x: _moments(self, x).T, x, self.weights.size).T
        else:
            mean, std = in_compiled_chunks(_compiled_moments, (self,), x)
        return mean, std

    def gradient(self, x: Points, std_weights: Values) -> Points:
        return in_compiled_chunks(_compiled_gradient, (self,), x, std_weights).T

    def correlation(self, x: Points, others: Points) -> Float64[np.ndarray, "n m"]:
        return self._loadings(x).T @ self._loadings(others)

    def draws(
        self, x: Points, anchors: Points, count: int, rng: np.random.Generator
    ) -> Float64[np.ndarray, "count n"]:
        """Standardised draws of the error. They are exact everywhere, so `anchors` is unused."""
        loadings = self._loadings(x)
        return rng.standard_normal((count, len(loadings))) @ loadings

    def _loadings(self, x: Points) -> Float64[np.ndarray, "errors n"]:
        errors = in_compiled_chunks(_compiled_errors, (self,), x)
        return errors / np.sqrt((errors**2).sum(axis=0) + _MIN_VARIANCE)


def _median(values: Float[AnyArray, "k n"]) -> Float[Any, " n"]:
    """The median by a partial bubble sort, which is far quicker than sorting so few values."""
    xp = namespace_of(values)
    rows = list(values)
    for end in range(len(rows) - 1, len(rows) // 2 - 1, -1):
        for i in range(end):
            rows[i : i + 2] = xp.minimum(*rows[i : i + 2]), xp.maximum(*rows[i : i + 2])
    return rows[len(rows) // 2]


@jax.jit
def _on_product(
    weights: Weights, of_short: Float[Array, "k 13 short"], of_long: Float[Array, "k 13 long"]
) -> Float[Array, "short long"]:
    """The median at all combinations, in cache-sized chunks, which is four times as quick."""
    count, sums, short = of_short.shape
    step = math.gcd(short, max(_POINTS_IN_CACHE // of_long.shape[2], 1))

    def of_chunk(of_short: Float[Array, "k 13 step 1"]) -> Float[Array, " step*long"]:
        return _median(weights.outputs((of_short + of_long[:, :, None]).reshape(count, sums, -1)))

    chunks = jnp.moveaxis(of_short.reshape(count, sums, -1, step, 1), 2, 0)
    return jax.lax.map(of_chunk, chunks).reshape(short, -1)


def _with_errors(posterior: EnsemblePosterior, x: Array) -> tuple[Array, Float[Array, "errors n"]]:
    ensemble = posterior.mean
    outputs, jacobian = Weights.of(posterior.weights).with_jacobian(ensemble.features(x))
    mean = _median(outputs[: len(ensemble.weights)])
    errors = (outputs - mean)[:, None] + posterior.deviations @ jacobian
    return mean, errors.reshape(-1, len(x))


def _moments(posterior: EnsemblePosterior, x: Float[Array, "n d"]) -> Float[Array, "2 n"]:
    mean, errors = _with_errors(posterior, x)
    variance = posterior.variance * jnp.mean(errors**2, axis=0)
    return jnp.stack([mean, jnp.sqrt(variance + _MIN_VARIANCE)])


_compiled_moments = jax.jit(_moments)
_compiled_errors = jax.jit(lambda posterior, x: _with_errors(posterior, x)[1])


@jax.jit
def _compiled_gradient(
    posterior: EnsemblePosterior, x: Float[Array, "n d"], std_weights: Float[Array, " n"]
) -> Float[Array, "d n"]:
    def total(x: Array) -> Array:
        mean, std = _moments(posterior, x)
        return jnp.sum(mean + std_weights * std)

    return jax.grad(total)(x).T
