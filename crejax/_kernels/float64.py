"""Float64 values as pairs of 32-bit words, for a caller who may have x64 switched off."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import UInt32

from crejax._kernels.platforms import namespace_of

_Result = TypeVar("_Result")


def packed(tree: Any) -> UInt32[Any, "values 2"]:
    """All the arrays of a pytree as the bits of float64 values, which no setting rounds."""
    leaves = jax.tree.leaves(tree)
    xp = namespace_of(leaves[0])
    values = xp.concatenate([xp.ravel(leaf).astype("float64") for leaf in leaves])
    if xp is np:
        return values.view(np.uint32).reshape(-1, 2)
    return lax.bitcast_convert_type(values, jnp.uint32)


def unpacked(words: UInt32[Any, "values 2"], like: _Result) -> _Result:
    """The reverse of `packed`, with x64 on. `like` gives the structure, shapes and types.

    Any further words are ignored.
    """
    leaves, structure = jax.tree.flatten(like)
    ends = np.cumsum([np.prod(np.shape(leaf), dtype=int) for leaf in leaves])
    if isinstance(words, np.ndarray):
        values = np.ascontiguousarray(words).view(np.float64).ravel()
    else:
        values = lax.bitcast_convert_type(words[: ends[-1]], jnp.float64)
    parts = namespace_of(values).split(values, ends)[:-1]
    return structure.unflatten(
        part.reshape(np.shape(leaf)).astype(leaf.dtype)
        for part, leaf in zip(parts, leaves, strict=True)
    )
