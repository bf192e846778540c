"""A model as its author wrote it, seen as a function from (n, d) to (n, outputs)."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Float

from crejax._distributions.components import blocks_of, element_names
from crejax._distributions.inputs import Inputs
from crejax._errors import InputError
from crejax._running.running import CONTRACT, BadReturn, Model, check_callable, real_numbers

_NAMED_CONTRACT = (
    "With named=True a model takes {{name: array}} for {names}, and returns an array or a dict of "
    "arrays, all with the runs along their first axis. Wrap a function of one run in jax.vmap."
)


class FlatModel:
    """Traceable if the model is. It runs nothing of its own accord.

    `output_names` is set by the first call, traced or not. It stays None for a plain (n,) or
    (n, k) array, which names nothing.
    """

    def __init__(self, model: Model, columns: list[str], *, named: bool) -> None:
        self.model = model
        self.output_names: list[str] | None = None
        self._columns = columns
        self._blocks = blocks_of(columns) if named else None
        self._shapes: dict[str | None, tuple[int, ...]] | None = None
        names = [block.name for block in self._blocks or ()]
        self.contract = _NAMED_CONTRACT.format(names=names) if named else CONTRACT

    def __call__(self, x: Float[Any, "n d"]) -> Float[Any, "n k"]:
        returned = self.model(x if self._blocks is None else self._by_name(x))
        parts = {name: self._checked(name, part, len(x)) for name, part in _leaves(returned, None)}
        shapes = {name: part.shape[1:] for name, part in parts.items()}
        if self._shapes is None:
            self.output_names = self._names_for(shapes)
            self._shapes = shapes
        if shapes != self._shapes:
            raise BadReturn(
                f"The model returned {_shown(self._shapes)} and then {_shown(shapes)}. "
                "Return the same outputs for every batch."
            )
        columns = [parts[name].reshape(len(x), -1) for name in self._shapes]
        concrete = all(isinstance(column, np.ndarray) for column in columns)
        return (np if concrete else jnp).concatenate(columns, axis=1)

    def _by_name(self, x: Any) -> dict[str, Any]:
        return {
            name: x[:, start : start + math.prod(shape)].reshape(len(x), *shape)
            for name, start, shape in self._blocks or ()
        }

    def _checked(self, name: str | None, part: Any, runs: int) -> Any:
        traced = any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(part))
        y = jnp.asarray(part) if traced else real_numbers(part, self.contract)
        if y.shape[:1] != (runs,) or y.size == 0:
            about = "" if name is None else f" as {name!r}"
            raise BadReturn(
                f"The model returned shape {y.shape}{about} for {runs:,} runs. {self.contract}"
            )
        return y if jnp.issubdtype(y.dtype, jnp.inexact) else y.astype(float)

    def _names_for(self, shapes: Mapping[str | None, tuple[int, ...]]) -> list[str] | None:
        if not shapes:
            raise BadReturn(f"The model returned an empty dict. {self.contract}")
        if None in shapes:
            taken = {block.name for block in blocks_of(self._columns)}
            stem = "output" if "y" in taken else "y"
            return element_names(stem, shapes[None]) if len(shapes[None]) > 1 else None
        names = [one for name, shape in shapes.items() for one in element_names(str(name), shape)]
        name, count = Counter(self._columns + names).most_common(1)[0]
        if count > 1:
            raise BadReturn(f"The model returns {name!r}, a name that is taken. Rename it.")
        return names


def flat_model(model: Model, inputs: Inputs, *, named: bool = False) -> FlatModel:
    """`inputs` come from `as_inputs`. If `named`, the model gets k[0], k[1] as one array k."""
    check_callable(model)
    if not isinstance(named, bool):
        raise InputError(f"named is {named!r}. Give True or False.")
    return FlatModel(model, list(inputs), named=named)


def _leaves(returned: Any, name: str | None) -> Iterator[tuple[str | None, Any]]:
    """The arrays in dicts and named tuples, which may nest, as in stress.peak."""
    if isinstance(returned, tuple) and hasattr(returned, "_fields"):
        returned = dict(zip(returned._fields, returned, strict=True))  # pyright: ignore[reportAttributeAccessIssue]
    if not isinstance(returned, Mapping):
        yield name, returned
        return
    for key, part in returned.items():
        yield from _leaves(part, str(key) if name is None else f"{name}.{key}")


def _shown(shapes: Mapping[str | None, tuple[int, ...]]) -> str:
    return f"runs of shape {shapes[None]}" if None in shapes else f"runs of shapes {shapes}"
