"""The predictors as JSON. The field names are those of the released formats.

Reading raises `KeyError`, `TypeError` or `ValueError` if the JSON is damaged.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from crejax._fitting.kernel import Hyperparameters, PosteriorMean
from crejax._fitting.warping import Warping
from crejax._surrogate.network_predictor import NetworkPredictor
from crejax._surrogate.networks import FOLDS, Networks
from crejax._surrogate.process_predictor import ProcessPredictor

# The name in the file, and the attribute.
_WARPING_FIELDS = {
    "edge": "edge",
    "unit": "scale",
    "offset": "offset",
    "mean": "mean",
    "std": "std",
}
_NETWORK_WARPING_FIELDS = {"origin": "edge", "width": "scale", "mean": "mean", "std": "std"}
_KERNEL_FIELDS = {
    "rough": "matern",
    "smooth": "gaussian",
    "noise": "noise",
    "shared": "cluster_noise",
    "signal": "signal",
}
_MEAN_FIELDS = {"rows": "rows", "weights": "weights", "limits": "limits"}


def predictor_to_json(predictor: ProcessPredictor | NetworkPredictor) -> dict[str, Any]:
    if isinstance(predictor, ProcessPredictor):
        return {
            "centre": _mean_to_json(predictor.mean),
            "root_size": predictor.root_size and _mean_to_json(predictor.root_size),
            "folds": np.asarray(predictor.fold_weights).tolist(),
        }
    return {
        "encodings": [
            _network_warping_to_json(encoding)
            if isinstance(encoding, Warping)
            else encoding.tolist()
            for encoding in predictor.encodings
        ],
        "warp": _network_warping_to_json(predictor.warping),
        "limits": list(predictor.limits),
        "centre": _networks_to_json(predictor.mean),
        "log_size": _networks_to_json(predictor.log_size),
    }


def process_from_json(saved: dict[str, Any]) -> ProcessPredictor:
    mean = _mean_from_json(saved["centre"])
    root_size = _mean_from_json(saved["root_size"]) if saved["root_size"] else None
    fold_weights = np.array(saved["folds"], float).reshape(-1, len(mean.weights))
    return ProcessPredictor(mean, root_size, fold_weights)


def networks_from_json(saved: dict[str, Any]) -> NetworkPredictor:
    low, high = map(float, saved["limits"])
    encodings = tuple(
        _network_warping(encoding) if isinstance(encoding, dict) else np.array(encoding, int)
        for encoding in saved["encodings"]
    )
    members = _networks(saved["centre"]), _networks(saved["log_size"])
    return NetworkPredictor(encodings, _network_warping(saved["warp"]), (low, high), *members)


def _written(value: object, fields: dict[str, str]) -> dict[str, Any]:
    return {key: np.asarray(getattr(value, name)).tolist() for key, name in fields.items()}


def _read(saved: dict[str, Any], fields: dict[str, str]) -> dict[str, Any]:
    return {name: np.array(saved[key], float) for key, name in fields.items()}


def _mean_to_json(mean: PosteriorMean) -> dict[str, Any]:
    hyper = mean.hyperparameters
    process = {
        "inputs": _written(hyper.inputs, _WARPING_FIELDS),
        "output": _written(hyper.output, _WARPING_FIELDS),
        "is_category": hyper.is_category.tolist(),
        **_written(hyper, _KERNEL_FIELDS),
    }
    return {"process": process, **_written(mean, _MEAN_FIELDS)}


def _mean_from_json(saved: dict[str, Any]) -> PosteriorMean:
    process = saved["process"]
    hyper = Hyperparameters(
        inputs=Warping(**_read(process["inputs"], _WARPING_FIELDS)),
        output=Warping(**_read(process["output"], _WARPING_FIELDS)),
        is_category=np.array(process["is_category"], bool),
        **_read(process, _KERNEL_FIELDS),
    )
    mean = PosteriorMean(hyper, **_read(saved, _MEAN_FIELDS))
    if mean.rows.shape != (len(mean.weights), len(hyper.is_category)):
        raise ValueError("its weights do not fit its rows")
    return mean


def _network_warping_to_json(warping: Warping) -> dict[str, Any]:
    return {**_written(warping, _NETWORK_WARPING_FIELDS), "bent": warping.form == "asinh"}


def _network_warping(saved: dict[str, Any]) -> Warping:
    form = "asinh" if saved["bent"] else "linear"
    return Warping(**_read(saved, _NETWORK_WARPING_FIELDS), offset=1.0, form=form)


def _networks_to_json(networks: Networks) -> dict[str, Any]:
    return {
        "linear": networks.linear.tolist(),
        "weights": [weight.tolist() for weight in networks.weights],
        "biases": [bias.tolist() for bias in networks.biases],
    }


def _networks(saved: dict[str, Any]) -> Networks:
    def array(values: Any) -> Any:
        leaf = np.array(values, dtype=np.float32)
        if leaf.ndim != 3 or len(leaf) != FOLDS:
            raise ValueError(f"weights of shape {leaf.shape}")
        return jnp.asarray(leaf)

    layers = (tuple(map(array, saved[part])) for part in ("weights", "biases"))
    return Networks(array(saved["linear"]), *layers)
