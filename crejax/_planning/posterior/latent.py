"""A Gaussian process conditioned on runs, with its posterior variance and covariance."""

import jax
import numpy as np
from jaxtyping import Array, Float, Float64
from scipy.linalg import solve_triangular

from crejax._fitting.kernel import Hyperparameters
from crejax._kernels.modes import host_modes
from crejax._kernels.padding import ceil_div, round_up

Points = Float64[np.ndarray, "n d"]
Values = Float64[np.ndarray, " n"]

# Each shape is compiled, so points go in chunks of one size and the runs are padded to a multiple.
_POINTS_PER_CALL = 1024
_ROW_STEP = 32
_MIN_VARIANCE = 1e-13  # As a share of the prior's. A smaller one is a rounding error.
_EIGENVALUE_CUTOFF = 1e-6  # Of a correlation matrix, whose smaller eigenvalues are noise.


class Latent:
    """A function that is known only through the runs.

    Args:
        hyper: The kernel, whose prior variance is 1.
        rows: The inputs of the runs.
        covariance: Of the observations: the kernel plus their noise.
        observed: The observations.
        noise: The noise variance of a new run, as a share of the prior variance.

    Attributes:
        signal: The prior variance. It is 1 until it is calibrated.
        spread: The standard deviation of the posterior mean over the runs.
    """

    def __init__(
        self,
        hyper: Hyperparameters,
        rows: Points,
        covariance: Float64[np.ndarray, "n n"],
        observed: Values,
        noise: float,
    ) -> None:
        self.noise = noise
        self.signal = 1.0
        self._hyper = hyper
        self._rows = rows
        factor = np.linalg.cholesky(covariance)
        self._whitening = solve_triangular(factor, np.eye(len(rows)), lower=True).T
        self._weights = self._whitening @ (observed @ self._whitening)
        self.spread = float(np.std(hyper.kernel_between(rows, rows, self._weights)))
        size = round_up(len(rows), _ROW_STEP)
        padding = (0, size - len(rows))
        unused = dict.fromkeys(("inputs", "output", "noise", "cluster_noise", "signal"))
        operands = (
            hyper._replace(**unused),
            hyper.coordinates(np.resize(rows, (size, rows.shape[1]))),
            np.pad(self._weights, padding),
            np.pad(self._whitening, padding),
        )
        with host_modes():
            self._operands = jax.device_put(operands)

    def held_out_scores(self) -> Values:
        """Each run's leave-one-out residual, over the standard deviation claimed for it."""
        return self._weights / np.sqrt(self.signal * (self._whitening**2).sum(axis=1))

    def moments(self, x: Points) -> tuple[Values, Values]:
        """The mean and standard deviation of a new run at each point."""
        shape = (ceil_div(len(x), _POINTS_PER_CALL), _POINTS_PER_CALL, x.shape[1])
        with host_modes():
            chunks = map(self._hyper.coordinates, np.resize(x, shape))
            results = [_moments(*self._operands, chunk) for chunk in chunks]
            mean, variance = np.concatenate(results, axis=1)[:, : len(x)]
        return mean, np.sqrt(self.signal * (np.maximum(variance, _MIN_VARIANCE) + self.noise))

    def correlation(self, x: Points, others: Points) -> Float64[np.ndarray, "n m"]:
        """Between new runs at `x` and at `others`. It is below 1 at one point if there is noise."""
        hyper = self._hyper
        left = hyper.kernel_between(x, self._rows) @ self._whitening
        right = hyper.kernel_between(others, self._rows) @ self._whitening
        covariance = hyper.kernel_between(x, others) - left @ right.T
        stds = [
            np.sqrt(np.maximum(1 - (side**2).sum(axis=1), _MIN_VARIANCE) + self.noise)
            for side in (left, right)
        ]
        return np.clip(covariance / np.outer(*stds), -1, 1)

    def joint_scores(
        self, x: Points, anchors: Points, count: int, rng: np.random.Generator
    ) -> Float64[np.ndarray, "count n"]:
        """Draws of the standardised errors at `x`, each of them one possible function.

        They are jointly exact at the `anchors` (Nyström's approximation). What the anchors leave
        open at another point is drawn independently.
        """
        values, vectors = np.linalg.eigh(self.correlation(anchors, anchors))
        kept = values > _EIGENVALUE_CUTOFF
        loadings = self.correlation(x, anchors) @ (vectors[:, kept] / np.sqrt(values[kept]))
        explained = (loadings**2).sum(axis=1)
        loadings /= np.sqrt(np.maximum(explained, 1))[:, None]
        shared = rng.standard_normal((count, kept.sum())) @ loadings.T
        # One independent part serves all the draws, since it averages out over the points.
        return shared + np.sqrt(np.maximum(1 - explained, 0)) * rng.standard_normal(len(x))


@jax.jit
def _moments(
    hyper: Hyperparameters,
    rows: Float[Array, "d m"],
    weights: Float[Array, " m"],
    whitening: Float[Array, "m m"],
    at: Float[Array, "d n"],
) -> Float[Array, "2 n"]:
    kernel = hyper.kernel(at, rows)
    return jax.numpy.stack([kernel @ weights, 1 - ((kernel @ whitening) ** 2).sum(axis=1)])
