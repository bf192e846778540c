"""What a plan's true scores may be, given the errors of the model and of the sample."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float64
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

_MIN_STD = 1e-9  # An exact score still needs a chance that is continuous in the level.
_FAR = 10.0  # So many standard deviations bracket any confidence that may be asked for.


class PossibleScores(NamedTuple):
    """Each possible model's scores, to which a normal error adds.

    Attributes:
        by_model: One row if the model is known, or if `margins` includes its error.
        margins: How far the normal error's 95% interval reaches above each score.
    """

    by_model: Float64[np.ndarray, "models scores"]
    margins: Float64[np.ndarray, " scores"]

    def chance(self, level: float) -> float:
        """That no score is above `level`. Errors count as independent, which understates it."""
        return float(ndtr((level - self.by_model) / self._stds).prod(axis=1).mean())

    def bound(self, confidence: float) -> float:
        """The level that has this chance."""
        low = (self.by_model - _FAR * self._stds).min()
        high = (self.by_model + _FAR * self._stds).max()
        return float(brentq(lambda level: self.chance(level) - confidence, low, high))  # pyright: ignore[reportArgumentType]

    @property
    def _stds(self) -> Float64[np.ndarray, " scores"]:
        return np.maximum(self.margins / ndtri(0.975), _MIN_STD)
