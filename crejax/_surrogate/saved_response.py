"""A `Response` as plain JSON values, and back. Nothing in a saved file is ever run."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from crejax._surrogate.networks import FOLDS, Networks
from crejax._surrogate.response import Response
from crejax._surrogate.warp import Warp


def response_to_json(response: Response) -> dict[str, Any]:
    return {
        "encodings": [
            how._asdict() if isinstance(how, Warp) else list(how) for how in response.encodings
        ],
        "warp": response.warp._asdict(),
        "limits": list(response.limits),
        "centre": _networks_to_json(response.centre),
        "log_size": _networks_to_json(response.log_size),
    }


def response_from_json(saved: dict[str, Any]) -> Response:
    """Raises KeyError, TypeError or ValueError if `saved` is damaged."""
    low, high = map(float, saved["limits"])
    return Response(
        tuple(
            Warp(**how) if isinstance(how, dict) else tuple(map(int, how))
            for how in saved["encodings"]
        ),
        Warp(**saved["warp"]),
        (low, high),
        _networks_from_json(saved["centre"]),
        _networks_from_json(saved["log_size"]),
    )


def _networks_to_json(networks: Networks) -> dict[str, Any]:
    return {
        "linear": networks.linear.tolist(),
        "weights": [weight.tolist() for weight in networks.weights],
        "biases": [bias.tolist() for bias in networks.biases],
    }


def _networks_from_json(saved: dict[str, Any]) -> Networks:
    def array(values: Any) -> Any:
        leaf = np.array(values, dtype=np.float32)
        if leaf.ndim != 3 or len(leaf) != FOLDS:
            raise ValueError(f"weights of shape {leaf.shape}")
        return jnp.asarray(leaf)

    layers = (tuple(map(array, saved[part])) for part in ("weights", "biases"))
    return Networks(array(saved["linear"]), *layers)
