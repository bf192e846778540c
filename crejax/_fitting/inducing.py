"""A Gaussian process on many rows, through a few inducing points.

The function is restricted to sums of kernels at those points, which makes the fit a linear
regression (the subset of regressors; Rasmussen and Williams, 2006, section 8.3.1).
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from jaxtyping import Float64, Int
from scipy.linalg import solve_triangular

from crejax._fitting.kernel import Hyperparameters
from crejax._fitting.posterior import kernel_on_host
from crejax._fitting.regression import Points, Values

Features = Float64[np.ndarray, "n m"]

# This diagonal term keeps the factorisation of a few thousand kernels stable in float64.
_JITTER = 1e-11
# A sum has about this rounding error per row, so no smaller noise variance can be resolved.
_ROUNDING_PER_ROW = 1e-13
_FOLDS = 5


class InducingPoints(NamedTuple):
    """Features of the inputs whose coefficients are independent standard normals a priori."""

    hyperparameters: Hyperparameters
    points: Points
    factor: Float64[np.ndarray, "m m"]

    @classmethod
    def at(cls, hyper: Hyperparameters, points: Points) -> "InducingPoints":
        kernel = kernel_on_host(hyper, points, points)
        return cls(hyper, points, np.linalg.cholesky(kernel + _JITTER * np.eye(len(points))))

    def features(self, x: Points) -> Features:
        kernel = kernel_on_host(self.hyperparameters, x, self.points)
        return solve_triangular(self.factor, kernel.T, lower=True, check_finite=False).T

    def on_kernels(self, coefficients: Float64[np.ndarray, "m *k"]) -> Float64[np.ndarray, "m *k"]:
        """The weights of the kernels that give the same function as these coefficients."""
        return solve_triangular(self.factor.T, coefficients, check_finite=False)

    def whitening(self, information: Float64[np.ndarray, "m m"]) -> Float64[np.ndarray, "m m"]:
        """The whitening matrix of `ProcessPosterior`, from the precision that the rows add."""
        values, vectors = np.linalg.eigh(information)
        values = np.maximum(values, 0)
        return self.on_kernels(vectors * np.sqrt(values / (1 + values)))


class SparseRegression(NamedTuple):
    """A linear regression on the features. The variance they miss is added to the `noise`."""

    inducing: InducingPoints
    features: Features
    warped: Values
    clusters: Int[np.ndarray, " n"]
    noise: float

    @classmethod
    def of(
        cls, inducing: InducingPoints, x: Points, warped: Values, clusters: Int[np.ndarray, " n"]
    ) -> "SparseRegression":
        features = inducing.features(x)
        noise = inducing.hyperparameters.noise + _ROUNDING_PER_ROW * len(x)
        noise += left_out_by(features).mean()
        return cls(inducing, features, warped, clusters, float(noise))

    @property
    def left_out(self) -> Values:
        return left_out_by(self.features)

    def only(self, rows: np.ndarray) -> "SparseRegression":
        return self._replace(
            features=self.features[rows], warped=self.warped[rows], clusters=self.clusters[rows]
        )

    def information(self) -> Float64[np.ndarray, "m m"]:
        features = self._decorrelated()[0]
        return features.T @ features

    def weights(self) -> Values:
        """The kernels' weights in the posterior mean, from the smaller of the primal and dual."""
        features, warped = self._decorrelated()
        if len(features) < features.shape[1]:
            return self.inducing.on_kernels(_ridge(features @ features.T, warped) @ features)
        return self.inducing.on_kernels(_ridge(features.T @ features, warped @ features))

    def cross_validated(self) -> tuple[Values, Values]:
        """`weights`, and each row's residual from a fit without the fold that holds its cluster."""
        folds = np.unique(self.clusters, return_inverse=True)[1] % _FOLDS
        parts = (self.only(folds == fold)._decorrelated() for fold in range(_FOLDS))
        sums = [(features.T @ features, warped @ features) for features, warped in parts]
        information, shift = (reduce(np.add, terms) for terms in zip(*sums, strict=True))
        without = [_ridge(information - matrix, shift - vector) for matrix, vector in sums]
        predicted = (self.features @ np.transpose(without))[np.arange(len(folds)), folds]
        return self.inducing.on_kernels(_ridge(information, shift)), self.warped - predicted

    def _decorrelated(self) -> tuple[Features, Values]:
        """The features and outputs, whitened under a model with a random effect per cluster."""
        table = np.column_stack([self.features, self.warped])
        _, cluster, sizes = np.unique(self.clusters, return_inverse=True, return_counts=True)
        shared = self.inducing.hyperparameters.cluster_noise
        if len(sizes) == len(table):
            table /= np.sqrt(self.noise + shared)
        else:
            sums = np.zeros((len(sizes), table.shape[1]))
            np.add.at(sums, cluster, table)
            shrinkage = 1 - np.sqrt(self.noise / (self.noise + sizes * shared))
            table -= (sums * (shrinkage / sizes)[:, None])[cluster]
            table /= np.sqrt(self.noise)
        return np.ascontiguousarray(table[:, :-1]), table[:, -1]


def left_out_by(features: Features) -> Values:
    """The share of each row's prior variance that its features do not express."""
    return np.maximum(1 - np.einsum("nm,nm->n", features, features), 0)


def _ridge(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.linalg.solve(matrix + np.eye(len(matrix)), right)
