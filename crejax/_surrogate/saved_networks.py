"""The networks that files of formats 1 to 3 hold for a long table. They are only ever loaded."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from crejax._fitting.control import in_chunks
from crejax._fitting.regression import OutputScale, Points, Values
from crejax._fitting.warping import Warping
from crejax._kernels.platforms import AnyArray, namespace_of

# The saved networks clip the logarithm of the noise's relative size to this range.
_LOG_SIZE_RANGE = (-4.0, 6.0)
_MEMBERS = 5
# The name in the file, and the attribute.
_WARPING_FIELDS = {"origin": "edge", "width": "scale", "mean": "mean", "std": "std"}


class _Members(NamedTuple):
    """Each member is a linear term plus a perceptron with two hidden layers."""

    linear: Float[Any, "members features 1"]
    weights: list[Float[Any, "members _ _"]]
    biases: list[Float[Any, "members 1 _"]]

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "_Members":
        def array(values: Any) -> np.ndarray:
            return np.array(values, float).reshape(_MEMBERS, len(values[0]), -1)

        layers = (list(map(array, saved[part])) for part in ("weights", "biases"))
        return cls(array(saved["linear"]), *layers)

    def __call__(self, features: Float[AnyArray, "n features"]) -> Float[Any, "members n"]:
        hidden = features
        for weight, bias in zip(self.weights[:-1], self.biases[:-1], strict=True):
            hidden = hidden @ weight + bias
            hidden = hidden * (1 + namespace_of(features).tanh(hidden / 2)) / 2  # SiLU
        return (features @ self.linear + hidden @ self.weights[-1] + self.biases[-1])[..., 0]


class SavedNetworks(NamedTuple):
    """A saved ensemble. Each encoding is a warping, or the label codes for one-hot features."""

    encodings: list[Any]
    scale: OutputScale
    members: _Members

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "SavedNetworks":
        encodings = [
            _warping(encoding) if isinstance(encoding, dict) else np.array(encoding, int)
            for encoding in saved["encodings"]
        ]
        scale = OutputScale(_warping(saved["warp"]), np.array(saved["limits"], float).reshape(2))
        return cls(encodings, scale, _Members.from_json(saved["centre"]))

    def to_json(self) -> dict[str, Any]:
        linear, weights, biases = self.members
        return {
            "encodings": [
                _written(encoding) if isinstance(encoding, Warping) else encoding.tolist()
                for encoding in self.encodings
            ],
            "warp": _written(self.scale.warping),
            "limits": self.scale.limits.tolist(),
            "centre": {
                "linear": linear.tolist(),
                "weights": [weight.tolist() for weight in weights],
                "biases": [bias.tolist() for bias in biases],
            },
        }

    def warped(self, x: Float[AnyArray, "n d"]) -> Float[Any, " n"]:
        width = self.members.biases[0].size
        return in_chunks(lambda x: self.members(self._features(x)).mean(axis=0), x, width)

    def outputs_of_rows(self, saved: dict[str, Any], x: Points, noise: Values) -> Values:
        """A file of format 1 holds each row's standardised residual in place of its output."""
        log_sizes = _Members.from_json(saved["log_size"])(self._features(x))
        sizes = np.exp(np.clip(log_sizes, *_LOG_SIZE_RANGE).mean(axis=0))
        return self.scale.undo(self.warped(x) + sizes * noise)

    def _features(self, x: Float[AnyArray, "n d"]) -> Float[Any, "n features"]:
        blocks = [
            encoding.apply(column) if isinstance(encoding, Warping) else 1.0 * (column == encoding)
            for column, encoding in zip(x.T[:, :, None], self.encodings, strict=True)
        ]
        return namespace_of(x).concat(blocks, axis=1)


def _warping(saved: dict[str, Any]) -> Warping:
    fields = {name: np.float64(saved[key]) for key, name in _WARPING_FIELDS.items()}
    return Warping(**fields, offset=np.float64(1), form="asinh" if saved["bent"] else "linear")


def _written(warping: Warping) -> dict[str, Any]:
    fields = {key: float(getattr(warping, name)) for key, name in _WARPING_FIELDS.items()}
    return {**fields, "bent": warping.form == "asinh"}
