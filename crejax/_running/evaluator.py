"""Running a user's model: in batches, in float64, with what it returns checked and flattened."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array, Float, Float64

from crejax._distributions.components import blocks_of, element_names
from crejax._errors import InputError, check_count
from crejax._progress import track

Model = Callable[[Any], Any]
# The shape of one run of each array that a model returns, by name. A bare array has the name None.
_Shapes = dict[str | None, tuple[int, ...]]

# Large enough to hide the cost of a call, and small enough to bound a model's working memory.
BATCH_SIZE = 8192
# This many rows are run twice, which shows at almost no cost whether a model draws its own noise.
PROBE_ROWS = 16

_ARRAY_CONTRACT = (
    "A model takes an (n, d) array, one row a run, and returns an array with a row for each. "
    "Wrap a function of one row in jax.vmap or numpy.apply_along_axis; for a function of "
    "{name: array}, give named=True."
)
_NAMED_CONTRACT = (
    "With named=True a model takes {{name: array}} for {names}, and returns an array or a dict of "
    "arrays, all with the runs along their first axis. Wrap a function of one run in jax.vmap."
)


class _BadReturn(InputError):
    """The model ran, but what it returned cannot be used."""


class Evaluator:
    """A model as its author wrote it, run as a function from (n, d) to (n, k).

    Args:
        model: Takes an (n, d) array. It returns an array, or a dict or named tuple of arrays,
            with the runs along the first axis.
        columns: The names of the d inputs.
        named: The model takes `{name: array}`, with the columns k[0] and k[1] as one array k.
        output_names: Names for the k outputs. A model with another number of them is refused.
        batch_size: The most rows in one call of the model.

    Attributes:
        runs: The number of rows that have been run.
        output_names: The given names, or else the model's own once it has run. It stays None for
            a bare (n,) or (n, k) array, which names nothing.
    """

    def __init__(
        self,
        model: Model,
        columns: list[str],
        *,
        named: bool = False,
        output_names: str | Iterable[str] | None = None,
        batch_size: int = BATCH_SIZE,
    ) -> None:
        if not callable(model):
            kind = type(model).__name__
            raise InputError(f"The model is a {kind}, not a function. {_ARRAY_CONTRACT}")
        if not isinstance(named, bool):
            raise InputError(f"named is {named!r}. Give True or False.")
        check_count("batch_size", batch_size, minimum=1)
        if isinstance(output_names, str):
            output_names = [output_names]
        self.runs = 0
        self.output_names = None if output_names is None else list(map(str, output_names)) or None
        self._model = model
        self._columns = columns
        self._named = named
        self._batch_size = batch_size
        self._blocks = blocks_of(columns)
        self._shapes: _Shapes | None = None
        self._contract = _ARRAY_CONTRACT
        if named:
            self._contract = _NAMED_CONTRACT.format(names=[block.name for block in self._blocks])
        self._compiled = jax.jit(self._flat)
        self._compiled_vjp = jax.jit(self._flat_vjp)

    def run(
        self, x: Float64[np.ndarray, "n d"], *, progress: bool = False, compiled: bool = False
    ) -> Float64[np.ndarray, "n k"]:
        """The model's outputs. NaN marks a failed run and is passed on.

        The model gets float64, and JAX computes in float64 during the call unless the model
        cannot run that way. By default it is called as it is, so it may keep state or draw noise.
        `compiled` is for a model that does neither and that `is_traceable`.
        """
        return self._in_batches(self._compiled if compiled else self._flat, x, progress)

    def vjp(
        self, x: Float64[np.ndarray, "n d"], cotangent: Float64[np.ndarray, "n k"]
    ) -> Float64[np.ndarray, "n d"]:
        """Each row's vector-Jacobian product, of a model that `is_differentiable`."""
        return self._in_batches(self._compiled_vjp, np.column_stack([x, cotangent]), False)

    def is_traceable(self) -> bool:
        """Whether JAX can trace the model, and so compile it."""
        d = len(self._columns)
        return _traces(self._flat, (d + 1, d))

    def is_differentiable(self) -> bool:
        """Whether JAX has a reverse-mode gradient. A while loop or a callback traces without."""
        if not self.is_traceable() or self._shapes is None:
            return False
        width = len(self._columns) + _output_count(self._shapes)
        return _traces(self._compiled_vjp, (width + 1, width))

    def _in_batches(self, function: Model, x: np.ndarray, progress: bool) -> np.ndarray:
        self.runs += len(x)
        batches = np.array_split(x, math.ceil(len(x) / self._batch_size))
        shown = track(batches, "Running the model", enabled=progress)
        return np.concatenate([np.asarray(self._call(function, rows), float) for rows in shown])

    def _call(self, function: Model, x: np.ndarray) -> Any:
        """Try a NumPy array first, and then JAX arrays in float64 and float32."""
        try:
            with jax.enable_x64(True):
                return function(x.copy())  # Some models write to their argument.
        except _BadReturn:
            raise
        except IndexError as error:  # No second try: JAX would clamp the index and carry on.
            raise self._failure(error, x) from error
        except Exception as error:
            first_error = error
        # Some JAX models need JAX arrays (x.at[...]), and some need float32 (a scan's carry).
        for x64 in (True, False):
            with jax.enable_x64(x64):
                if _traces(function, x.shape):
                    try:
                        return function(jnp.asarray(x))
                    except Exception as error:
                        raise self._failure(error, x) from error
        raise self._failure(first_error, x) from first_error

    def _failure(self, error: Exception, x: np.ndarray) -> InputError:
        return InputError(
            f"The model raised {type(error).__name__} on {len(x):,} runs of {len(self._columns)} "
            f"inputs: {error}\n{self._contract} Return NaN for a run that fails."
        )

    def _flat(self, x: Float[Any, "n d"]) -> Float[Any, "n k"]:
        """One call of the model, with its outputs side by side. Traceable if the model is."""
        returned = self._model(self._by_name(x) if self._named else x)
        parts = {name: self._checked(name, part, len(x)) for name, part in _leaves(returned, None)}
        shapes = {name: part.shape[1:] for name, part in parts.items()}
        if self._shapes is None:
            self._name_outputs(shapes)
            self._shapes = shapes
        if shapes != self._shapes:
            raise _BadReturn(
                f"The model returned {_shapes_text(self._shapes)} and then {_shapes_text(shapes)}. "
                "Return the same outputs for every batch."
            )
        columns = [parts[name].reshape(len(x), -1) for name in self._shapes]
        concrete = all(isinstance(column, np.ndarray) for column in columns)
        return (np if concrete else jnp).concatenate(columns, axis=1)

    def _flat_vjp(self, x_and_cotangent: Float[Array, "n d+k"]) -> Float[Array, "n d"]:
        """It takes one array, so that it is batched and retried just as the model is."""
        d = len(self._columns)
        y, vjp = jax.vjp(self._flat, x_and_cotangent[:, :d])
        return vjp(x_and_cotangent[:, d:].astype(y.dtype))[0]

    def _by_name(self, x: Float[Any, "n d"]) -> dict[str, Any]:
        return {
            name: x[:, start : start + math.prod(shape)].reshape(len(x), *shape)
            for name, start, shape in self._blocks
        }

    def _checked(self, name: str | None, part: Any, runs: int) -> Float[Any, "n ..."]:
        """One returned array, as real numbers with a row for each run."""
        traced = any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(part))
        y = jnp.asarray(part) if traced else _real_numbers(part, self._contract)
        if y.shape[:1] != (runs,) or y.size == 0:
            about = "" if name is None else f" as {name!r}"
            raise _BadReturn(
                f"The model returned shape {y.shape}{about} for {runs:,} runs. {self._contract}"
            )
        return y if jnp.issubdtype(y.dtype, jnp.inexact) else y.astype(float)

    def _name_outputs(self, shapes: _Shapes) -> None:
        """Check the given names against what the model first returned, or take its own."""
        if not shapes:
            raise _BadReturn(f"The model returned an empty dict. {self._contract}")
        own_names = self._own_names(shapes)
        if self.output_names is None:
            self.output_names = own_names
        elif len(self.output_names) != _output_count(shapes):
            raise _BadReturn(
                f"output_names is {self.output_names}, and the model has {_output_count(shapes)}. "
                "Give one name for each output."
            )

    def _own_names(self, shapes: _Shapes) -> list[str] | None:
        if None in shapes:
            stem = "output" if any(block.name == "y" for block in self._blocks) else "y"
            return element_names(stem, shapes[None]) if len(shapes[None]) > 1 else None
        names = [name for key, shape in shapes.items() for name in element_names(str(key), shape)]
        name, count = Counter(self._columns + names).most_common(1)[0]
        if count > 1:
            raise _BadReturn(f"The model returns {name!r}, a name that is taken. Rename it.")
        return names


def is_repeated(first: Float64[np.ndarray, "n k"], again: Float64[np.ndarray, "n k"]) -> bool:
    """Whether two runs of the same rows agree, but for rounding."""
    return np.allclose(first, again, rtol=1e-12, atol=0, equal_nan=True)


def _traces(function: Model, shape: tuple[int, ...]) -> bool:
    try:
        jax.eval_shape(function, jax.ShapeDtypeStruct(shape, jnp.result_type(float)))
    except Exception:
        return False
    return True


def _leaves(returned: Any, name: str | None) -> Iterator[tuple[str | None, Any]]:
    """The arrays in dicts and named tuples. Nested ones get dotted names, such as stress.peak."""
    if isinstance(returned, tuple) and hasattr(returned, "_fields"):
        returned = dict(zip(returned._fields, returned, strict=True))  # pyright: ignore[reportAttributeAccessIssue]
    if not isinstance(returned, Mapping):
        yield name, returned
        return
    for key, part in returned.items():
        yield from _leaves(part, str(key) if name is None else f"{name}.{key}")


def _real_numbers(returned: Any, contract: str) -> Float64[np.ndarray, "..."]:
    """A copy of what a model returned, in float64. Masked values become NaN."""
    try:
        y = np.ma.asarray(returned) if isinstance(returned, np.ndarray) else np.asarray(returned)
        if returned is None or y.dtype.kind in "cSUMm":  # complex numbers, text and times
            raise TypeError(f"its values are {y.dtype}")
        return np.array(np.ma.filled(y.astype(np.float64), np.nan))
    except (TypeError, ValueError) as error:
        raise _BadReturn(
            f"The model returned a {type(returned).__name__} that is not an array of real "
            f"numbers. {contract}"
        ) from error


def _output_count(shapes: _Shapes) -> int:
    return sum(map(math.prod, shapes.values()))


def _shapes_text(shapes: _Shapes) -> str:
    return f"runs of shape {shapes[None]}" if None in shapes else f"runs of shapes {shapes}"
