"""Outputs that are fitted together: one by itself, or many through a shared basis."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Float64, Int

from crejax._fitting.basis import Basis
from crejax._fitting.regression import Fit, Points, Values
from crejax._integration.errors import Variant
from crejax._integration.fitted import importance_of, output_sampler
from crejax._integration.nested import NestedPoints, Sampler
from crejax._records.fitted import ModelKind
from crejax._surrogate.column import ColumnFit, typical_value

Outputs = Float64[np.ndarray, "n outputs"]

# Outputs are rebuilt from the components in chunks of this many values, which fit in the cache.
_VALUES_PER_CHUNK = 2**18


class FitSummary(NamedTuple):
    """How well a fitted model predicts rows that it has not seen."""

    r2: float
    actual: Float64[np.ndarray, " rows"]
    predicted: Float64[np.ndarray, " rows"]
    components: int = 0  # The size of the shared basis, or 0 for an output with its own fit.
    kind: ModelKind = "gaussian process"


class FittedOutputs(ABC):
    """Outputs as a function of fitted columns, which share their training rows.

    Attributes:
        names: The outputs' names.
        columns: The fit of each column: the output itself, or a principal component.
        fit: The first column's fit, with the share of the outputs' residuals that counts as noise.
        importance: Roughly how much each input and the noise matter.
        origin: An output is `origin + unit * value`, for a value from the sampler.
        rest: The standard deviation of what the columns leave out of each output.
    """

    names: Sequence[str]
    columns: Sequence[ColumnFit]
    fit: Fit
    importance: Float64[np.ndarray, " d+1"]
    origin: Float64[np.ndarray, " outputs"]
    unit: Float64[np.ndarray, " outputs"]
    rest: Float64[np.ndarray, " outputs"]

    @abstractmethod
    def summary(self, name: str) -> FitSummary: ...

    @abstractmethod
    def combined(self, columns: Sequence[Values]) -> Outputs:
        """The outputs from the values of the columns, without what the columns leave out."""

    @abstractmethod
    def sampler(self, variant: Variant, points: NestedPoints, x: Points) -> Sampler:
        """A sampler that yields the outputs in chunks, relative to `origin` and `unit`."""

    def simulated(self, x: Points, rng: np.random.Generator) -> Outputs:
        """Runs like the table's, each with a random residual for its noise."""
        values = []
        for column in self.columns:
            residuals = column.fit.standardised_residuals[column.fit.checked]
            noise = column.fit.noise_share * rng.choice(residuals, len(x))
            values.append(with_noise(column.fit, column.fit.mean, x, noise))
        return self.combined(values)


class OwnFit(FittedOutputs):
    def __init__(self, name: str, column: ColumnFit) -> None:
        warping = column.fit.mean.scale.warping
        self.names = [name]
        self.columns = [column]
        self.fit = column.fit
        self.importance = importance_of(column.fit)
        self.origin = np.array([warping.edge])
        self.unit = np.array([warping.scale])
        self.rest = np.zeros(1)

    def summary(self, name: str) -> FitSummary:
        [column] = self.columns
        return FitSummary(column.r2, column.actual, column.held_out, kind=column.kind)

    def combined(self, columns: Sequence[Values]) -> Outputs:
        return columns[0][:, None]

    def sampler(self, variant: Variant, points: NestedPoints, x: Points) -> Sampler:
        mean = self.columns[0].mean_from(variant.kept, variant.fold)
        sample = output_sampler(self.fit, mean, variant, points, x)
        return lambda *arguments: iter([sample(*arguments)[None]])


class SharedBasis(FittedOutputs):
    """Outputs rebuilt from fitted principal components. `names` and `y` cover only these.

    Attributes:
        errors: Each output's held-out error, in standard deviations.
    """

    def __init__(self, names: Sequence[str], y: Outputs, basis: Basis[ColumnFit]) -> None:
        columns = basis.components
        self.names = names
        self.columns = columns
        self.origin = basis.mean
        self.unit = basis.std
        self.rest = basis.std * np.sqrt(np.mean(basis.rest**2, axis=0))
        self.errors = np.sqrt(np.mean(basis.residuals**2, axis=0))
        self.importance = np.sum([importance_of(c.fit) * c.actual.std() for c in columns], axis=0)
        # The share of the residuals that the components' fits attribute to noise.
        noise = [(c.fit.noise_share * np.std(c.actual - c.held_out)) ** 2 for c in columns]
        share = np.mean(noise @ basis.loadings**2) / (np.mean(self.errors**2) + 1e-30)
        self.fit = columns[0].fit._replace(noise_share=np.sqrt(min(share, 1)))
        self._basis = basis
        self._actual = y[columns[0].checked_rows]
        self._ordered_residuals = np.sort(basis.residuals, axis=0).astype(np.float32)

    def summary(self, name: str) -> FitSummary:
        at = self.names.index(name)
        actual = self._actual[:, at]
        predicted = actual - self.unit[at] * self._basis.residuals[:, at]
        return FitSummary(1 - self.errors[at] ** 2, actual, predicted, len(self.columns))

    def combined(self, columns: Sequence[Values]) -> Outputs:
        # Each output is contiguous in memory, since its values are sorted together.
        return ((self.unit * self._basis.loadings).T @ columns + self.origin[:, None]).T

    def sampler(self, variant: Variant, points: NestedPoints, x: Points) -> Sampler:
        short = points.short
        long = len(x) - short
        means = [column.mean_from(variant.kept) for column in self.columns]
        samplers = [mean.on_product(x, short) for mean in means]
        loadings = self._basis.loadings.T.astype(np.float32)
        ordered = self._ordered_residuals
        noise = ordered[(points.u[:, -1] * len(ordered)).astype(int)].T
        noise = np.float32(variant.noise_share) * noise
        step = max(_VALUES_PER_CHUNK // (short * long), 1)

        def sample(columns: Int[Any, " width"], noise_is_short: bool) -> Iterator[np.ndarray]:
            scores = [
                mean.scale.undo(of(columns)) for mean, of in zip(means, samplers, strict=True)
            ]
            scores = np.reshape(scores, (len(scores), -1)).astype(np.float32)
            draws = noise[:, :short, None] if noise_is_short else noise[:, None, short:]
            for start in range(0, len(noise), step):
                chunk = slice(start, start + step)
                yield (loadings[chunk] @ scores).reshape(-1, short, long) + draws[chunk]

        return sample


def with_noise(fit: Fit, mean: Any, x: Points, noise: Float[np.ndarray, " n"]) -> Values:
    """A simulated run at each point. `noise` holds a standardised residual for each."""
    if fit.noise.used:
        noise = noise * typical_value(fit.noise.root_size, x) ** 2
    return mean.scale.undo(mean.warped(x) + noise)
