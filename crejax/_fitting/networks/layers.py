"""A batch of networks with two hidden layers and linear shortcuts, for NumPy or JAX arrays.

A unit is √(a² + s²) - s with its own softness s, so it ranges from a kink to a parabola. Points
lie along the last axis of every array, and the last feature is the constant 1.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from crejax._kernels.platforms import AnyArray, namespace_of

# The units in each hidden layer: enough for a few nested kinks, and few enough for a hundred rows
# to determine.
FIRST = 8
SECOND = 4
# The inputs reach every unit and the output.
_SUMS = FIRST + SECOND + 1


class Weights(NamedTuple):
    """The weights of k networks. The first axis of each array runs over the networks."""

    from_inputs: Float[Any, "k features 13"]
    log_softness: Float[Any, "k 12 1"]
    from_first: Float[Any, "k 8 5"]
    from_second: Float[Any, "k 4 1"]

    @staticmethod
    def shapes(features: int) -> list[tuple[int, int]]:
        return [(features, _SUMS), (FIRST + SECOND, 1), (FIRST, SECOND + 1), (SECOND, 1)]

    @classmethod
    def of(cls, vectors: Float[AnyArray, "k weights"]) -> "Weights":
        features = (
            vectors.shape[1] - sum(rows * columns for rows, columns in cls.shapes(0))
        ) // _SUMS
        parts = []
        for rows, columns in cls.shapes(features):
            parts.append(vectors[:, : rows * columns].reshape(-1, rows, columns))
            vectors = vectors[:, rows * columns :]
        return cls(*parts)

    def vectors(self) -> Float[Any, "k weights"]:
        xp = namespace_of(self.from_inputs)
        return xp.concatenate([part.reshape(len(part), -1) for part in self], axis=1)

    def sums(self, features: Float[AnyArray, "features n"]) -> Float[Any, "k 13 n"]:
        """The inputs' weighted sums: their part of each unit's pre-activation and of the output."""
        return self.from_inputs.mT @ features

    def outputs(self, sums: Float[AnyArray, "k 13 n"]) -> Float[Any, "k n"]:
        return self._forward(sums)[0]

    def with_jacobian(
        self, features: Float[AnyArray, "features n"]
    ) -> tuple[Float[Any, "k n"], Float[Any, "k weights n"]]:
        """The outputs, and their derivatives by the weights in the order of `vectors`."""
        xp = namespace_of(self.from_inputs)
        outputs, first, second = self._forward(self.sums(features))
        by_second = self.from_second * second.slope
        by_later_sums = xp.concatenate([by_second, xp.ones_like(by_second[:, :1])], axis=1)
        by_first = self.from_first @ by_later_sums
        by_sums = xp.concatenate([by_first * first.slope, by_later_sums], axis=1)
        shape = len(outputs), -1, features.shape[1]
        parts = [
            (features[:, None] * by_sums[:, None]).reshape(shape),
            by_first * first.by_log_softness,
            self.from_second * second.by_log_softness,
            (first.values[:, :, None] * by_later_sums[:, None]).reshape(shape),
            second.values,
        ]
        return outputs, xp.concatenate(parts, axis=1)

    def _forward(self, sums: Float[AnyArray, "k 13 n"]) -> tuple[Any, "_Layer", "_Layer"]:
        softness = namespace_of(sums).exp(self.log_softness)
        first = _Layer(sums[:, :FIRST], softness[:, :FIRST])
        later = sums[:, FIRST:] + self.from_first.mT @ first.values
        second = _Layer(later[:, :SECOND], softness[:, FIRST:])
        return later[:, SECOND] + (self.from_second.mT @ second.values)[:, 0], first, second


class _Layer:
    def __init__(self, sums: Float[AnyArray, "k units n"], softness: Any) -> None:
        self._sums = sums
        self._softness = softness
        # The slopes divide by the root. Adding the smallest normal float32 keeps it above zero.
        floor = softness * softness + float(np.finfo(np.float32).tiny)
        self._roots = namespace_of(sums).sqrt(sums * sums + floor)
        self.values = self._roots - softness

    @property
    def slope(self) -> Float[Any, "k units n"]:
        return self._sums / self._roots

    @property
    def by_log_softness(self) -> Float[Any, "k units n"]:
        return -self._softness * self.values / self._roots
