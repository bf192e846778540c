"""Closed indices from any pure `Estimator` that has no method of its own."""

import numpy as np
from jaxtyping import Bool, Float64

from crejax._inference.estimates import Estimates, half_sample_errors
from crejax._kernels.modes import host_modes
from crejax._measures.estimators.binned import Binned
from crejax._measures.importance import closed_indices
from crejax._methods.method import ClosedIndices, Method, Query

# Each half-sample runs the whole estimator, so they are few. Student's quantile allows for that.
_SPLITS = 12


class PureEstimator(Method):
    """Runs the user's estimator on all the rows, and on half-samples of them for its errors."""

    name = "estimator"

    def applies(self) -> bool:
        return not isinstance(self.options.estimator, Binned)

    def closed_indices(self, output: str, query: Query) -> ClosedIndices:
        dataset = self.dataset
        y = self.analysed(output)

        def estimate(where: Bool[np.ndarray, " n"]) -> Float64[np.ndarray, " 1+sets"]:
            with host_modes():
                values = closed_indices(
                    dataset.x,  # pyright: ignore[reportArgumentType]
                    y,  # pyright: ignore[reportArgumentType]
                    where,  # pyright: ignore[reportArgumentType]
                    self.options.estimator,
                    sets=query.sets,
                    categories=tuple(dataset.labels.items()),
                )
                return np.asarray(values, np.float64)

        value = estimate(np.ones(len(y), bool))
        if not (self.options.intervals or query.tested):
            return ClosedIndices(Estimates.without_errors(value))
        rng = np.random.default_rng(self.options.seed)
        splits = self.splits(_SPLITS)
        clusters = dataset.design.clusters
        clusters = np.arange(len(y)) if clusters is None else clusters
        firsts = [rng.permutation(dataset.cluster_count)[clusters] % 2 == 0 for _ in range(splits)]
        half_samples = np.array([[estimate(first), estimate(~first)] for first in firsts])
        half_samples = half_samples.swapaxes(0, 1)
        # Halving the rows is taken to double the estimator's bias.
        shift = value - half_samples.mean(axis=(0, 1))
        estimates = Estimates(value, half_sample_errors(half_samples), shift[None, None])
        return ClosedIndices(estimates, splits, half_samples)
