"""An output as a Gaussian process has learnt it: its typical value, and the size of its noise."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Float64

from crejax._gp.gaussian_process import Bend, Process, rows_in_cache
from crejax._kernels.modes import host_modes
from crejax._kernels.padding import padded, round_up
from crejax._kernels.platforms import namespace_of

_CHUNK = 1024
_ROW_STEP = 32


class Surface(NamedTuple):
    """A process resting on rows. Its values are in the bent unit, and are held within `limits`."""

    process: Process
    rows: Float64[np.ndarray, "m d"]
    weights: Float64[np.ndarray, " m"]
    limits: Float64[np.ndarray, " 2"]

    def bent(self, x: Any) -> Any:
        # Nearly equal kernels get large weights of both signs, so the sum needs float64.
        if isinstance(x, jax.Array):
            return _traced(self, x)
        size, process = round_up(len(self.rows), _ROW_STEP), self.process
        rows = process.coordinates(np.resize(self.rows, (size, x.shape[1])))
        chunks = np.resize(x, (-(-len(x) // _CHUNK), _CHUNK, x.shape[1]))
        with host_modes():
            # Each array takes as long to hand over as a small chunk takes to compute.
            unused = dict.fromkeys(("inputs", "output", "noise", "shared", "signal"))
            parts = process._replace(**unused), rows, padded(self.weights, size)
            found = [_values(*parts, process.coordinates(chunk)) for chunk in chunks]
            return np.concatenate([np.empty(0), *found])[: len(x)]

    def undo(self, bent: Any) -> Any:
        """From the bent unit to the output's."""
        output, (low, high) = Bend(*map(float, self.process.output)), self.limits.tolist()
        return output.undo(namespace_of(bent).clip(bent, low, high))

    def pruned(self) -> "Surface":
        used = self.weights != 0
        return self._replace(rows=self.rows[used], weights=self.weights[used])


@jax.jit
def _values(
    process: Process,
    rows: Float[Array, "d m"],
    weights: Float[Array, " m"],
    at: Float[Array, "d n"],
) -> Float[Array, " n"]:
    return process.covariance(at, rows) @ weights


@jax.jit
def _values_and_slopes(
    surface: Surface, x: Float[Array, "n d"]
) -> tuple[Float[Array, " n"], Float[Array, "n d"]]:
    """By formula and in chunks: automatic differentiation takes fifteen times as long."""
    process, weights = surface.process, surface.weights
    rows = process.coordinates(surface.rows)
    at, stretch = jax.jvp(process.coordinates, (x,), (jnp.ones_like(x),))

    def of_row(at: Float[Array, " d"]) -> tuple[Array, Array]:
        [kernel] = process.covariance(at[:, None], rows)
        slopes = lax.map(
            lambda j: (kernel * process.log_slope(j, at[j, None], rows[j])[0]) @ weights,
            jnp.arange(len(at)),
        )
        return kernel @ weights, slopes

    values, slopes = lax.map(of_row, at.T, batch_size=rows_in_cache(len(weights)))
    return values, slopes * stretch.T


def _traced(surface: Surface, x: Array) -> Float[Array, " n"]:
    """In float64 whatever the caller's setting, and so is its derivative."""

    def exactly(x: Array) -> tuple[Array, Array]:
        with jax.enable_x64(True):
            values, slopes = _values_and_slopes(surface, x.astype("float64"))
            return values.astype(x.dtype), slopes.astype(x.dtype)

    @jax.custom_jvp
    def values(x: Array) -> Array:
        return exactly(x)[0]

    @values.defjvp
    def derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        found, slopes = exactly(*primals)
        return found, (slopes * tangents[0]).sum(axis=1)

    return values(x)


@dataclass(frozen=True)
class ProcessResponse:
    """output = undo(centre(x) + size(x) * scatter). `root_size` is None where the size is 1.

    `fold_weights` are the centre's as learnt without each fold of the table.
    """

    centre: Surface
    root_size: Surface | None
    fold_weights: Float64[np.ndarray, "folds m"] | None = None

    def __call__(self, x: Any, scatter: Any = None) -> Any:
        """The typical output, or with one `scatter` a row, an output as the table would have it."""
        bent = self.centre.bent(x)
        if scatter is not None:
            size = 1 if self.root_size is None else self.root_size.undo(self.root_size.bent(x)) ** 2
            bent = bent + size * scatter
        return self.centre.undo(bent)

    def without(self, fold: int) -> "ProcessResponse":
        assert self.fold_weights is not None
        return replace(self, centre=self.centre._replace(weights=self.fold_weights[fold]))

    @property
    def inputs(self) -> int:
        return self.centre.rows.shape[1]

    def to_json(self) -> dict[str, Any]:
        parts = {"centre": self.centre, "root_size": self.root_size, "folds": self.fold_weights}
        return {name: _plain(part) for name, part in parts.items()}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "ProcessResponse":
        """Raises KeyError, TypeError or ValueError if `saved` is damaged."""
        centre, size = (
            _surface(saved[name]) if saved[name] else None for name in ("centre", "root_size")
        )
        if centre is None:
            raise ValueError("it has no centre")
        return cls(centre, size, np.array(saved["folds"], float).reshape(-1, len(centre.weights)))


def _plain(part: Any) -> Any:
    if hasattr(part, "_asdict"):
        return {name: _plain(value) for name, value in part._asdict().items()}
    return None if part is None else np.asarray(part).tolist()


def _surface(saved: dict[str, Any]) -> Surface:
    def arrays(fields: dict[str, Any], *but: str) -> dict[str, Any]:
        return {name: np.array(value, float) for name, value in fields.items() if name not in but}

    kernel = saved["process"]
    bends = {name: Bend(**arrays(kernel[name])) for name in ("inputs", "output")}
    is_category = np.array(kernel["is_category"], bool)
    process = Process(**bends, is_category=is_category, **arrays(kernel, *bends, "is_category"))
    surface = Surface(process, **arrays(saved, "process"))
    if surface.rows.shape != (len(surface.weights), len(is_category)):
        raise ValueError("its weights do not fit its rows")
    return surface
