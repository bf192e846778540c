"""The Gaussian process's kernel, and conditioning on rows.

The kernel is a product over the inputs. Each factor is a Matérn-3/2 kernel times a squared
exponential, in learnt proportions, so one optimisation covers smooth and kinked responses.
"""

from typing import Any, NamedTuple

import numpy as np
from jax import lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Bool, Float, Int

from crejax._fitting.control import in_chunks
from crejax._fitting.warping import Warping
from crejax._kernels.blas import one_blas_thread
from crejax._kernels.platforms import AnyArray, namespace_of


class Hyperparameters(NamedTuple):
    """The warpings and the kernel.

    Attributes:
        inputs: The warping of each input.
        output: The warping of the output, which the process models.
        is_category: Whether each input holds codes, any two of which are equally far apart.
        matern: Each input's inverse length scale in the Matérn kernel.
        gaussian: Each input's inverse length scale in the squared exponential kernel.
        noise: The variance of a row's own noise, as a multiple of `signal`.
        cluster_noise: The variance of the noise that a cluster's rows share, likewise.
        signal: The kernel's variance, as a multiple of the warped output's.
    """

    inputs: Warping
    output: Warping
    is_category: Bool[Any, " d"]
    matern: Float[Any, " d"]
    gaussian: Float[Any, " d"]
    noise: Float[Any, ""]
    cluster_noise: Float[Any, ""]
    signal: Float[Any, ""]

    @property
    def noise_variance(self) -> Float[Any, ""]:
        """Of all the noise, as a multiple of the warped output's variance."""
        return (self.noise + self.cluster_noise) * self.signal

    def coordinates(self, x: Float[AnyArray, "n d"]) -> Float[Any, "d n"]:
        """The inputs as the kernel takes them."""
        return namespace_of(x).where(self.is_category, x, self.inputs.apply(x)).T

    def terms(self, j: Any, a: Float[AnyArray, "*j m"], b: Float[AnyArray, "*j n"]) -> Any:
        """The factor of the input or inputs `j` is (1 + linear) * exp(-exponent)."""
        xp = namespace_of(a)
        farthest = xp.where(self.is_category[j], 1.0, xp.inf)[..., None, None]
        distance = xp.minimum(xp.abs(a[..., None] - b[..., None, :]), farthest)
        linear = self.matern[j, None, None] * distance
        return linear, linear + (self.gaussian[j, None, None] * distance) ** 2

    def factor(self, j: Any, a: Float[AnyArray, "*j m"], b: Float[AnyArray, "*j n"]) -> Any:
        linear, exponent = self.terms(j, a, b)
        return (1 + linear) * namespace_of(exponent).exp(-exponent)

    def of_inputs(self, at: Any) -> "Hyperparameters":
        """The kernel of only some of the inputs."""
        return self._replace(
            inputs=self.inputs.columns(at),
            is_category=self.is_category[at],
            matern=self.matern[at],
            gaussian=self.gaussian[at],
        )

    def kernel(self, a: Float[AnyArray, "d m"], b: Float[AnyArray, "d n"]) -> Float[Any, "m n"]:
        """Between two sets of coordinates. XLA fuses the loop over the inputs into one pass."""
        product: Any = 1.0
        total: Any = 0.0
        for j in range(len(a)):
            linear, exponent = self.terms(j, a[j], b[j])
            product = product * (1 + linear)
            total = total + exponent
        return product * namespace_of(total).exp(-total)

    def kernel_between(
        self, x: Float[AnyArray, "n d"], rows: Float[AnyArray, "m d"], weights: Any = None
    ) -> Any:
        """The kernel between two tables, or its product with `weights`, in chunks of rows."""
        to = self.coordinates(rows)

        def of_chunk(x: Float[AnyArray, "chunk d"]) -> Any:
            kernel = self.kernel(self.coordinates(x), to)
            return kernel if weights is None else kernel @ weights

        return in_chunks(of_chunk, x, len(rows))

    def log_gradient(
        self, j: Any, a: Float[AnyArray, " m"], b: Float[AnyArray, " n"]
    ) -> Float[Any, "m n"]:
        """The derivative of the logarithm of input j's factor, with respect to `a`."""
        xp = namespace_of(a)
        step = xp.where(self.is_category[j], 0.0, a[:, None] - b)
        matern = self.matern[j]
        return -step * (matern**2 / (1 + matern * xp.abs(step)) + 2 * self.gaussian[j] ** 2)

    def covariance(
        self, kernel: Float[AnyArray, "n n"], clusters: Int[AnyArray, " n"]
    ) -> Float[Any, "n n"]:
        """Of the rows' outputs: the kernel plus the noise."""
        xp = namespace_of(kernel)
        own_noise = self.noise * xp.eye(len(kernel), dtype=kernel.dtype)
        return kernel + own_noise + xp.where(clusters[:, None] == clusters, self.cluster_noise, 0)


def weights_on(
    covariance: Float[AnyArray, "n n"], kept: Bool[AnyArray, " n"], warped: Float[AnyArray, " n"]
) -> Float[Any, " n"]:
    """The weights of the posterior mean, as if only the `kept` rows had been run."""
    xp = namespace_of(covariance)
    if xp is np:
        weights = np.zeros(len(kept))
        weights[kept] = _solve(covariance[np.ix_(kept, kept)], warped[kept])
        return weights
    return _solve(_among(covariance, kept), xp.where(kept, warped, 0))


def condition(
    covariance: Float[AnyArray, "n n"],
    kept: Bool[AnyArray, " n"],
    warped: Float[AnyArray, " n"],
    clusters: Int[AnyArray, " n"],
) -> tuple[Float[Any, " n"], Float[Any, " n"]]:
    """As `weights_on`, and each kept row's residual when its cluster is left out."""
    xp = namespace_of(covariance)
    right_sides = xp.column_stack([xp.where(kept, warped, 0), xp.eye(len(kept))])
    solved = _solve(_among(covariance, kept), right_sides)
    weights = solved[:, 0]
    precision = solved[:, 1:]
    if xp is np and len(np.unique(clusters)) == len(clusters):
        return weights, weights / np.diagonal(precision)
    return weights, _solve(xp.where(clusters[:, None] == clusters, precision, 0), weights)


@one_blas_thread()
def _solve(matrix: Float[AnyArray, "n n"], right: Float[AnyArray, "n *k"]) -> Float[Any, "n *k"]:
    """For a positive definite matrix. JAX compiles a Cholesky factorisation far faster than LU."""
    if isinstance(matrix, np.ndarray):
        return np.linalg.solve(matrix, right)
    return cho_solve((lax.linalg.cholesky(matrix, symmetrize_input=False), True), right)


def _among(covariance: Float[AnyArray, "n n"], kept: Bool[AnyArray, " n"]) -> Float[Any, "n n"]:
    """The other rows are made independent of the kept ones, which leaves the shape as it is."""
    xp = namespace_of(covariance)
    return xp.where(kept[:, None] & kept, covariance, xp.eye(len(kept)))
