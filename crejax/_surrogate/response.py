"""An output as learned from a table: its typical value, and the size of the scatter around it."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float64

from crejax._measures.entropy import sample_cre
from crejax._surrogate.networks import FOLDS, Column, Folds, Networks, fit_centre, fit_log_size
from crejax._surrogate.warp import Warp, fit_warp

# How a column enters the networks: a warp for numbers, or the codes that get an indicator each.
Encoding = Warp | tuple[int, ...]

_MOST_INDICATORS = 64
_LOG_SIZE_RANGE = (-4.0, 6.0)
_FAR = 1e30  # standard deviations: no limit


@dataclasses.dataclass(frozen=True)
class Response:
    """output = undo(centre(x) + exp(log_size(x)) * scatter), in the warped output's limits.

    NumPy arrays are handled in float64 outside the networks, so that an offset costs no digits.
    """

    encodings: tuple[Encoding, ...]
    warp: Warp
    limits: tuple[float, float]
    centre: Networks
    log_size: Networks

    def __call__(self, x: Any, scatter: Any = None) -> Any:
        """The typical output, or with one `scatter` a row, an output as the table would have it."""
        xp = x.__array_namespace__()
        features = _features(x, self.encodings)
        warped = xp.asarray(self.centre(features).mean(axis=0), dtype=x.dtype)
        if scatter is not None:
            log_size = jnp.clip(self.log_size(features), *_LOG_SIZE_RANGE).mean(axis=0)
            warped = warped + xp.asarray(jnp.exp(log_size), dtype=x.dtype) * scatter
        return self.warp.undo(xp.clip(warped, *self.limits))

    def without(self, fold: int) -> "Response":
        """As learned without the rows of `fold`."""
        return dataclasses.replace(
            self, centre=self.centre.member(fold), log_size=self.log_size.member(fold)
        )

    @property
    def inputs(self) -> int:
        return len(self.encodings)

    def to_json(self) -> dict[str, Any]:
        return {
            "encodings": [
                how._asdict() if isinstance(how, Warp) else list(how) for how in self.encodings
            ],
            "warp": self.warp._asdict(),
            "limits": list(self.limits),
            "centre": _networks_to_json(self.centre),
            "log_size": _networks_to_json(self.log_size),
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Response":
        """Raises KeyError, TypeError or ValueError if `saved` is damaged."""
        low, high = map(float, saved["limits"])
        return cls(
            tuple(
                Warp(**how) if isinstance(how, dict) else tuple(map(int, how))
                for how in saved["encodings"]
            ),
            Warp(**saved["warp"]),
            (low, high),
            _networks_from_json(saved["centre"]),
            _networks_from_json(saved["log_size"]),
        )


class Fit(NamedTuple):
    """A response, and how it does on each row by the networks that did not see that row."""

    response: Response
    scatter: Column
    r2: float
    cre_r2: float  # the same with the squared CRE for the variance; equal for normal errors


def fit_response(
    x: Float64[np.ndarray, "n d"],
    y: Column,
    is_category: Sequence[bool],
    folds: Folds,
    rng: np.random.Generator,
) -> Fit:
    encodings = tuple(
        _commonest(column) if category else fit_warp(column)
        for column, category in zip(x.T, is_category, strict=True)
    )
    features, warp = _features(x, encodings), fit_warp(y)
    warped = warp.apply(y)
    limits = (-_limit(-warped, warp), _limit(warped, warp))
    with jax.enable_x64(False):
        centre = fit_centre(features, warped, folds, rng)
        predicted = centre.held_out(features, folds)
        errors = warped - predicted
        sizes = np.abs(errors) + 1e-12
        log_size = fit_log_size(features, sizes / sizes.mean(), folds, rng)
        scatter = errors / np.exp(np.clip(log_size.held_out(features, folds), *_LOG_SIZE_RANGE))
    misses = y - warp.undo(np.clip(predicted, *limits))
    unit = np.ptp(y)  # squares of the output's own unit could overflow
    r2 = 1 - np.mean((misses / unit) ** 2) / np.var((y - y[0]) / unit)
    unexplained = (sample_cre(misses) + sample_cre(-misses)) / (sample_cre(y) + sample_cre(-y))
    response = Response(encodings, warp, limits, centre, log_size)
    return Fit(response, scatter, float(r2), 1 - unexplained**2)


def _features(x: Any, encodings: Sequence[Encoding]) -> Any:
    xp = x.__array_namespace__()
    blocks = [
        how.apply(x[:, i, None]) if isinstance(how, Warp) else x[:, i, None] == np.array(how)
        for i, how in enumerate(encodings)
    ]
    return xp.concat([block.astype(np.float32) for block in blocks], axis=1)


def _commonest(codes: Column) -> tuple[int, ...]:
    """Rarer labels share one effect. Ties go by first row, so a label's name plays no part."""
    values, first, counts = np.unique(codes, return_index=True, return_counts=True)
    return tuple(int(code) for code in values[np.lexsort((first, -counts))[:_MOST_INDICATORS]])


def _limit(warped: Column, warp: Warp) -> float:
    """The highest output: a value where rows pile up is a bound, and a bend must not run away."""
    highest = float(warped.max())
    if (warped == highest).sum() >= max(3, 0.01 * len(warped)):
        return highest
    return highest + 0.5 if warp.bent else _FAR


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
