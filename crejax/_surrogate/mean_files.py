"""A fitted mean as JSON. The field names are those of the released formats.

Reading raises `KeyError`, `TypeError` or `ValueError` if the JSON is damaged.
"""

from typing import Any

import numpy as np

from crejax._fitting.kernel import Hyperparameters
from crejax._fitting.networks.ensemble import Encoding, Ensemble
from crejax._fitting.networks.layers import Weights
from crejax._fitting.posterior import PosteriorMean
from crejax._fitting.warping import Warping
from crejax._surrogate.column import TwoSided
from crejax._surrogate.saved_networks import SavedNetworks

# The name in the file, and the attribute.
_WARPING_FIELDS = {
    "edge": "edge",
    "unit": "scale",
    "offset": "offset",
    "mean": "mean",
    "std": "std",
}
_KERNEL_FIELDS = {
    "rough": "matern",
    "smooth": "gaussian",
    "noise": "noise",
    "shared": "cluster_noise",
    "signal": "signal",
}
_ENSEMBLE_FIELDS = {"weights": "weights", "limits": "limits"}
_MEAN_FIELDS = {"rows": "rows", **_ENSEMBLE_FIELDS}


def mean_to_json(mean: Any) -> dict[str, Any]:
    """Its `form`, and the `response` that has that form."""
    if isinstance(mean, SavedNetworks):
        return {"form": "networks", "response": mean.to_json()}
    if isinstance(mean, TwoSided):
        parts = {name: mean_to_json(part) for name, part in mean._asdict().items()}
        return {"form": "jump", "response": parts}
    if isinstance(mean, Ensemble):
        response = {
            **{name: part.tolist() for name, part in mean.encoding._asdict().items()},
            "inputs": _written(mean.inputs, _WARPING_FIELDS),
            "output": _written(mean.output, _WARPING_FIELDS),
            **_written(mean, _ENSEMBLE_FIELDS),
        }
        return {"form": "bayesian networks", "response": response}
    hyper = mean.hyperparameters
    process = {
        "inputs": _written(hyper.inputs, _WARPING_FIELDS),
        "output": _written(hyper.output, _WARPING_FIELDS),
        "is_category": hyper.is_category.tolist(),
        **_written(hyper, _KERNEL_FIELDS),
    }
    centre = {"process": process, **_written(mean, _MEAN_FIELDS)}
    return {"form": "process", "response": {"centre": centre}}


def mean_from_json(saved: dict[str, Any]) -> Any:
    form = saved.get("form", "networks")
    if form == "networks":
        return SavedNetworks.from_json(saved["response"])
    if form == "jump":
        return TwoSided(*(mean_from_json(saved["response"][name]) for name in TwoSided._fields))
    if form == "bayesian networks":
        return _ensemble_from_json(saved["response"])
    centre = saved["response"]["centre"]
    process = centre["process"]
    hyper = Hyperparameters(
        inputs=Warping(**_read(process["inputs"], _WARPING_FIELDS)),
        output=Warping(**_read(process["output"], _WARPING_FIELDS)),
        is_category=np.array(process["is_category"], bool),
        **_read(process, _KERNEL_FIELDS),
    )
    mean = PosteriorMean(hyper, **_read(centre, _MEAN_FIELDS))
    if mean.rows.shape != (len(mean.weights), len(hyper.is_category)):
        raise ValueError("its weights do not fit its rows")
    return mean


def _ensemble_from_json(saved: dict[str, Any]) -> Ensemble:
    types = int, bool, float
    encoding = Encoding(*map(np.array, map(saved.__getitem__, Encoding._fields), types))
    warpings = (Warping(**_read(saved[name], _WARPING_FIELDS)) for name in ("inputs", "output"))
    mean = Ensemble(encoding, *warpings, **_read(saved, _ENSEMBLE_FIELDS))
    count = sum(rows * columns for rows, columns in Weights.shapes(len(encoding.columns) + 1))
    if mean.weights.shape[1:] != (count,):
        raise ValueError("its weights do not fit its inputs")
    return mean


def _written(value: object, fields: dict[str, str]) -> dict[str, Any]:
    return {key: np.asarray(getattr(value, name)).tolist() for key, name in fields.items()}


def _read(saved: dict[str, Any], fields: dict[str, str]) -> dict[str, Any]:
    return {name: np.array(saved[key], float) for key, name in fields.items()}
