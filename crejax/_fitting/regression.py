"""The interface of any kind of model fitted to one column. All values are on a warped scale.

The code above this package uses only this interface, and knows nothing of kernels or weights.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from jaxtyping import Bool, Float, Float32, Float64, Int

from crejax._fitting.learning import TrainingData
from crejax._fitting.warping import Warping, mean_of
from crejax._kernels.platforms import AnyArray, namespace_of

Points = Float64[np.ndarray, "n d"]
Values = Float64[np.ndarray, " n"]
# A function that evaluates the mean at every combination of a short and a long list of points. Its
# argument lists the columns that come from the short list, padded with the number d.
ProductSampler = Callable[[Int[AnyArray, " width"]], Float32[Any, "short long"]]

# With a held-out error below this many standard deviations, bins could add only their own noise.
_EXACT_ERROR = 0.03


class OutputScale(NamedTuple):
    """The warping of an output, and the warped values that a prediction may not pass."""

    warping: Warping
    limits: Float[Any, " 2"]

    def clipped(self, warped: Float[AnyArray, "*shape"]) -> Float[Any, "*shape"]:
        xp = namespace_of(warped)
        return xp.clip(warped, *xp.asarray(self.limits, warped.dtype))

    def undo(self, warped: Float[AnyArray, "*shape"]) -> Float[Any, "*shape"]:
        """Convert from the warped scale to the output's own."""
        return self.warping.undo(self.clipped(warped))

    def undo_relative(self, warped: Float[AnyArray, "*shape"]) -> Float[Any, "*shape"]:
        return self.warping.undo_relative(self.clipped(warped))


class Mean(Protocol):
    """The best estimate of a function. It is a pytree, and takes NumPy or JAX arrays."""

    @property
    def scale(self) -> OutputScale: ...

    @property
    def cost(self) -> int:
        """The cost of one prediction, in kernel evaluations."""
        ...

    def warped(self, x: Float[AnyArray, "n d"]) -> Float[Any, " n"]: ...

    def on_product(self, x: Float[AnyArray, "short+long d"], short: int) -> ProductSampler: ...


class SmoothMean(Mean, Protocol):
    """The mean of a Gaussian process."""

    def gradient(self, x: Points) -> Points: ...

    def given_last_input(self, value: float) -> "SmoothMean":
        """The mean with its last input, which must be a category, fixed at `value`."""
        ...


class Posterior(Protocol):
    """A mean with the distribution of its error, which does not include a run's noise."""

    @property
    def mean(self) -> Mean: ...

    def moments(self, x: Float[AnyArray, "n d"]) -> tuple[Any, Any]:
        """The mean, and the standard deviation of its error."""
        ...

    def gradient(self, x: Points, std_weights: Values) -> Points:
        """The gradient of the mean plus `std_weights` times the standard deviation, by point."""
        ...

    def correlation(self, x: Points, others: Points) -> Float64[np.ndarray, "n m"]:
        """The correlation between the errors at two sets of points."""
        ...

    def draws(
        self, x: Points, anchors: Points, count: int, rng: np.random.Generator
    ) -> Float64[np.ndarray, "count n"]:
        """Posterior draws of the standardised error, most accurate near the `anchors`."""
        ...


class NoiseModel(NamedTuple):
    """How the size of the noise depends on the inputs. If it is not `used`, the size is 1."""

    root_size: SmoothMean  # A regression of the square root of the absolute residuals.
    used: Bool[Any, ""]
    sizes: Float[Any, " n"]  # The size at each training row, predicted without that row.


class Fit(NamedTuple):
    """The warped output is the mean plus the noise's size times a standardised residual.

    Attributes:
        data: The training rows.
        mean: The mean that all the rows give.
        warped: The warped output of each row.
        checked: The rows that have a prediction made without their cluster.
        residuals: By how much those predictions miss `warped`; 0 for the other rows.
        noise_share: The part of the residuals' size that the model takes for noise, not misfit.
        noise: The model of the noise's size.
        importance: Roughly how much each input matters.
        folds: The cross-validation folds that `Regression.mean_from` knows, or 0 in their place.
    """

    data: TrainingData
    mean: Mean
    warped: Float[Any, " n"]
    checked: Bool[Any, " n"]
    residuals: Float[Any, " n"]
    noise_share: Float[Any, ""]
    noise: NoiseModel
    importance: Float[Any, " d"]
    folds: Int[Any, " folds"]

    @property
    def standardised_residuals(self) -> Float[Any, " n"]:
        return self.residuals / self.noise.sizes

    @property
    def squared_error(self) -> Float[Any, ""]:
        return mean_of(self.residuals**2, self.checked)

    @property
    def relative_residuals(self) -> Float[Any, " n"]:
        """The held-out residuals on the unwarped scale, in standard deviations of the output."""
        xp = namespace_of(self.warped)
        scale = self.mean.scale
        actual = scale.warping.undo_relative(self.warped)
        variance = mean_of((actual - mean_of(actual, self.checked)) ** 2, self.checked)
        missed = actual - scale.undo_relative(self.warped - self.residuals)
        return xp.sign(scale.warping.scale) * missed / xp.sqrt(variance + 1e-300)

    @property
    def relative_error(self) -> Float[Any, ""]:
        """The mean absolute `relative_residuals`, comparable between fits of any warping."""
        return mean_of(abs(self.relative_residuals), self.checked)

    @property
    def is_exact(self) -> Bool[Any, ""]:
        return is_exact(self.squared_error)


class Errors(NamedTuple):
    """How wrong a prediction may be, as cross-validation has measured it.

    Attributes:
        posterior: The mean and its error.
        noise: A sample of a run's noise where its size is 1.
        error_freedom: The degrees of freedom with which the error's variance is known.
        noise_freedom: The same for the noise.
    """

    posterior: Posterior
    noise: Values
    error_freedom: float
    noise_freedom: float


class Regression(Protocol):
    """One kind of model, fitted to one column."""

    @property
    def fit(self) -> Fit: ...

    def errors(self) -> Errors:
        """The calibrated errors. They may need further fits, so callers should cache them."""
        ...

    def mean_from(self, kept: Bool[np.ndarray, " n"], fold: int = 0) -> Mean:
        """The mean refitted to the `kept` rows, with the hyperparameters learnt without `fold`.

        Fold 0 stands for the hyperparameters of all the rows.
        """
        ...


def is_exact(squared_error: Float[AnyArray, ""]) -> Bool[Any, ""]:
    return squared_error < _EXACT_ERROR**2


def weighted_choice(weights: Values, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw up to `count` positions by weight, without replacement. Zero weights come last."""
    keys = np.log(weights + 1e-300) + rng.gumbel(size=len(weights))
    return np.argsort(-keys)[:count]
