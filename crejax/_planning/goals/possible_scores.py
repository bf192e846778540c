"""What a plan's true scores may be, given the errors of the model and of the sample."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float64
from scipy.optimize import brentq
from scipy.special import logsumexp, ndtr, ndtri

_MIN_STD = 1e-9  # An exact score still needs a chance that is continuous in the level.
_FAR = 10.0  # This many standard deviations bracket any confidence that may be asked for.


class PossibleScores(NamedTuple):
    """The scores under each possible model, plus a normal error.

    Attributes:
        by_model: One row if the model is known, or if `margins` includes its error.
        margins: How far the normal error's 95% interval reaches above each score.
    """

    by_model: Float64[np.ndarray, "models scores"]
    margins: Float64[np.ndarray, " scores"]

    def chance(self, level: float) -> float:
        """The chance that no score is above `level`. Taking errors as independent lowers it."""
        # The scores are logarithms, and the error was measured on the mean over the models. So a
        # model with a smaller figure gets the mean's absolute error: a risk of zero is not certain.
        mean = logsumexp(self.by_model, axis=0, b=1 / len(self.by_model))
        size = np.maximum(self.by_model, mean)
        with np.errstate(divide="ignore"):
            room = np.logaddexp(level - size, np.log(-np.expm1(self.by_model - size)))
        return float(ndtr(room / self._stds).prod(axis=1).mean())

    def bound(self, confidence: float) -> float:
        """The level that no score exceeds, with this confidence."""
        low = (self.by_model - _FAR * self._stds).min()
        high = (self.by_model + _FAR * self._stds).max()
        return float(brentq(lambda level: self.chance(level) - confidence, low, high))  # pyright: ignore[reportArgumentType]

    @property
    def _stds(self) -> Float64[np.ndarray, " scores"]:
        return np.maximum(self.margins / ndtri(0.975), _MIN_STD)
