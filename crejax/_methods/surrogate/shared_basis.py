"""Many outputs through their principal components, each of which gets a Gaussian process.

The outputs are rebuilt from the components inside the nested sample. A smooth curve of hundreds of
time steps then costs a handful of fits.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float64, Int

from crejax._dataset.dataset import Dataset, model_values
from crejax._inference.estimates import Estimates
from crejax._integration.correction import Correction
from crejax._integration.errors import Variant, with_errors
from crejax._integration.nested import Points, importance_of, mean_sampler, nested_closed_indices
from crejax._measures.estimators.base import Sets
from crejax._methods.method import ClosedIndices, FitSummary, Query
from crejax._methods.surrogate.population import Population
from crejax._methods.surrogate.safeguards import (
    MAX_CHECKED_ROWS,
    disagreement,
    hidden_dependence,
    rows_are_a_sample,
    simulated_runs,
)
from crejax._surrogate.process_fit import ProcessFit

# More components than this would cost more than fitting the outputs that need them by themselves.
_MAX_COMPONENTS = 14
# Components are added until the rest would change no output by this many standard deviations.
_NEGLIGIBLE_REST = 0.01
# A component whose held-out R² is below this is mostly noise, and so are those after it.
_MIN_COMPONENT_R2 = 0.2
# An output is served by the basis if it is missed by less than this many standard deviations on
# held-out rows. No bins correct it, and beyond this they would be as accurate.
_MAX_ERROR = 0.1
# That error may be systematic, which no half-sample shows. It moves an index by about this part of
# itself. benchmarks/large_problems.py gives the coverage on a moving front.
_INDEX_ERROR_PER_MISFIT = 0.2
# The nested samples of the value and of the variants. They are smaller than a single output's,
# which costs an error of about the last number.
_FINE = (128, 512)
_COARSE = (32, 32)
_RESOLUTION = 1e-3
# So many rebuilt values fit in a processor's cache.
_VALUES_PER_CHUNK = 2**18


class SharedBasis:
    """Fits the components, and checks each output on held-out rows. `sign` is -1 for a lower tail.

    Attributes:
        components: The fit to each principal component.
        served: The position among the served outputs of each that the basis fits.
    """

    def __init__(self, dataset: Dataset, outputs: Sequence[str], sign: int) -> None:
        y = np.column_stack([model_values(dataset.outputs[name], dataset.good) for name in outputs])
        span = np.ptp(y, axis=0)
        std = span * ((y - y[0]) / span).std(axis=0)
        standardised = (y - y.mean(axis=0)) / std
        loadings = np.linalg.svd(standardised, full_matrices=False)[2][:_MAX_COMPONENTS]
        scores = standardised @ loadings.T
        # Each output's mean square that the first components leave out.
        rests = 1 - np.cumsum(scores.var(axis=0)[:, None] * loadings**2, axis=0)

        self.components: list[ProcessFit] = []
        self.served: dict[str, int] = {}
        self._candidates: list[str] = []  # the outputs that it fits or nearly fits
        self._answers: dict[Query, ClosedIndices] = {}
        can_fit = rests[-1] < _MAX_ERROR**2
        for score, rest in zip(scores.T, rests, strict=True) if can_fit.any() else ():
            rows = self.components[0].rows if self.components else None
            component = ProcessFit(dataset, score, rows, cross_validate=False)
            if not component.r2 > _MIN_COMPONENT_R2:
                break
            self.components.append(component)
            if rest[can_fit].max() < _NEGLIGIBLE_REST**2:
                break
        if not self.components:
            return

        # What the basis leaves out counts as misfit, beside the components' own errors.
        first = self.components[0]
        loadings = loadings[: len(self.components)]
        actual = standardised[first.rows[first.fit.checked]]
        held_out = [component.mean.undo(component.held_out) for component in self.components]
        residuals = actual - np.transpose(held_out)[first.fit.checked] @ loadings
        errors = np.sqrt(np.mean(residuals**2, axis=0))
        self._candidates = [outputs[i] for i, error in enumerate(errors) if error < 2 * _MAX_ERROR]
        self._population = Population(dataset, first.fit, first.rows)
        is_served = errors < _MAX_ERROR
        if rows_are_a_sample(dataset):
            is_served &= self._agrees_with_rows(standardised[first.rows], loadings, sign)
        fits = np.flatnonzero(is_served)
        self.served = {outputs[output]: position for position, output in enumerate(fits.tolist())}
        self._actual = y[first.rows[first.fit.checked]][:, fits]
        self._residuals = residuals[:, fits]
        self._ordered_residuals = np.sort(sign * self._residuals, axis=0).astype(np.float32)
        self._std = std[fits]
        self._loadings = (sign * loadings[:, fits].T).astype(np.float32)
        self._importance = sum(
            importance_of(component.fit) * score.std()
            for component, score in zip(self.components, scores.T, strict=False)
        )
        # The share of the residuals that the components themselves take for noise.
        noise = [
            (component.fit.noise_share * np.subtract(*component.held_out_outputs()).std()) ** 2
            for component in self.components
        ]
        noise_variance = np.mean(self._loadings**2 @ noise)
        self._noise_share = np.sqrt(min(noise_variance / (np.mean(self._residuals**2) + 1e-30), 1))

    @classmethod
    def of(cls, dataset: Dataset, outputs: Sequence[str], sign: int) -> "SharedBasis":
        """Outputs that the basis cannot fit spoil its components, so it is built again without."""
        basis = cls(dataset, outputs, sign)
        has_spoilers = 0 < len(basis._candidates) < len(outputs)
        return cls(dataset, basis._candidates, sign) if has_spoilers else basis

    def summary(self, output: str) -> FitSummary:
        at = self.served[output]
        residuals = self._residuals[:, at]
        predicted = self._actual[:, at] - self._std[at] * residuals
        r2 = 1 - np.mean(residuals**2)
        return FitSummary(r2, self._actual[:, at], predicted, len(self.components))

    def closed_indices(self, output: str, query: Query, seed: int, splits: int) -> ClosedIndices:
        """All the served outputs are computed at once, and kept."""
        if query not in self._answers:
            self._answers[query] = self._of_all(query.sets, seed, splits)
        answer = self._answers[query]
        at = self.served[output]
        estimates = answer.estimates.map(lambda part: part[..., at, :])
        return ClosedIndices(estimates, splits, sobol=np.asarray(answer.sobol)[at])

    def _agrees_with_rows(
        self, y: Float64[np.ndarray, "n outputs"], loadings: np.ndarray, sign: int
    ) -> Bool[np.ndarray, " outputs"]:
        """The safeguards of a single fit, for each rebuilt output."""
        first = self.components[0]
        # A false alarm would cost every output its accuracy, so the test is the strict one.
        if hidden_dependence(first, strict=True):
            return np.zeros(y.shape[1], bool)
        y = y[first.fit.data.starts_cluster][:MAX_CHECKED_ROWS]
        u = np.random.default_rng(0).random((simulated_runs(len(y)), first.fit.data.x.shape[1]))
        x = self._population.joint().at(u)
        scores = np.array([component.predictor()(x) for component in self.components])
        pairs = zip(y.T, loadings.T, strict=True)
        return np.array([not disagreement(real, row @ scores, None, sign) for real, row in pairs])

    def _of_all(self, sets: Sets, seed: int, splits: int) -> ClosedIndices:
        fit = self.components[0].fit._replace(noise_share=self._noise_share)
        value, sobol = self._integral(Variant.best(fit), None, sets, _FINE)
        if not splits:
            return ClosedIndices(Estimates.without_errors(value), sobol=sobol)

        def integrate(variant: Variant) -> np.ndarray:
            return self._integral(variant, variant.kept, sets, _COARSE)[0]

        key = np.array([0, seed], np.uint32)
        estimates = with_errors(fit, value, Correction.none(len(sets)), integrate, key, splits)
        misfit = _INDEX_ERROR_PER_MISFIT * np.sqrt(np.mean(self._residuals**2, axis=0))
        of_misfit = misfit[:, None] * np.where(np.arange(value.shape[1]) == 0, value, 1)
        errors = np.concatenate([estimates.errors, of_misfit[None]])
        return ClosedIndices(
            estimates._replace(errors=errors, resolution=_RESOLUTION), splits, sobol=sobol
        )

    def _integral(
        self, variant: Variant, kept: np.ndarray | None, sets: Sets, sizes: tuple[int, int]
    ) -> tuple[Float64[np.ndarray, "outputs 1+sets"], Float64[np.ndarray, "outputs sets"]]:
        points = Points.of(sizes, np.asarray(self._importance))
        x = self._population.joint(kept, variant.tail_trust).quantiles(points.u[:, :-1])
        means = [component.mean_from(variant.kept) for component in self.components]
        samplers = [mean_sampler(mean, x, points.short) for mean in means]
        ordered = self._ordered_residuals
        noise = (
            np.float32(variant.noise_share)
            * ordered[(points.u[:, -1] * len(ordered)).astype(int)].T
        )
        step = max(_VALUES_PER_CHUNK // (sizes[0] * sizes[1]), 1)

        def sample(columns: Int[Any, " width"], noise_is_short: bool) -> Iterator[np.ndarray]:
            scores = [mean.undo(of(columns)) for mean, of in zip(means, samplers, strict=True)]
            scores = np.reshape(scores, (len(scores), -1)).astype(np.float32)
            draws = noise[:, : sizes[0], None] if noise_is_short else noise[:, None, sizes[0] :]
            for start in range(0, len(noise), step):
                chunk = slice(start, start + step)
                yield (self._loadings[chunk] @ scores).reshape(-1, *sizes) + draws[chunk]

        values, sobol = nested_closed_indices(sample, sets, x)
        values[:, 0] *= self._std
        return values, sobol
