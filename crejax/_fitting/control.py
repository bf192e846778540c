"""Control flow that is Python's own for NumPy arrays, and JAX's for JAX arrays."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jax.sharding import Mesh

from crejax._kernels.devices import each
from crejax._kernels.padding import ceil_div
from crejax._kernels.platforms import varying_axes, varying_like

_Value = TypeVar("_Value")
# The number of values that fit in a processor's cache, with their intermediate results.
VALUES_IN_CACHE = 2**15
# A traced program computes at most this many values at once, which bounds its memory.
_VALUES_PER_TRACED_CHUNK = 2**22


def is_jax(tree: Any) -> bool:
    return any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(tree))


def held_fixed(tree: _Value) -> _Value:
    """The same values, through which no gradient flows."""
    return lax.stop_gradient(tree) if is_jax(tree) else tree


def scan(step: Callable[[Any, Any], tuple[Any, _Value]], state: Any, items: Any) -> Any:
    """`lax.scan`, with a step's results stored as one vector, since each store is compiled."""
    unravel = []

    def flat_step(state: Any, item: Any) -> tuple[Any, Any]:
        state, results = step(state, item)
        vector, *unravel[:] = ravel_pytree(results)
        return state, vector

    state, vectors = lax.scan(flat_step, state, items)
    return state, jax.vmap(unravel[0])(vectors)


def while_loop(
    condition: Callable[[_Value], Any], body: Callable[[_Value], _Value], state: _Value
) -> _Value:
    if is_jax(state):
        return lax.while_loop(condition, body, state)
    while condition(state):
        state = body(state)
    return state


def repeated(step: Callable[[_Value, Any], _Value], state: _Value, items: Any) -> _Value:
    """The state after a step for each of the items."""
    if not is_jax(state):
        return reduce(step, items, state)
    return lax.scan(lambda *both: (step(*both), None), varying_like(state, state), items)[0]


def when(condition: Any, compute: Callable[[], _Value], otherwise: _Value) -> _Value:
    """`compute()` if the condition holds. It must have the shapes and types of `otherwise`."""
    if not is_jax(condition):
        return compute() if condition else otherwise
    # Inside a `shard_map`, JAX cannot batch a `cond` whose condition differs between the devices.
    if varying_axes([jax.typeof(condition)]):
        return jax.tree.map(partial(jnp.where, condition), compute(), otherwise)
    return lax.cond(condition, compute, lambda: otherwise)


def once_if(condition: Any, compute: Callable[[], _Value], otherwise: _Value) -> _Value:
    """`when` with no gradient, as a loop of at most one turn.

    Under `vmap`, `cond` batches even the constants in its branches, which the serial kernels cannot
    take. A loop leaves them alone.
    """
    if not is_jax(condition):
        return when(condition, compute, otherwise)
    start = condition, otherwise
    return while_loop(lambda state: state[0], lambda _: (jnp.asarray(False), compute()), start)[1]


def map_items(
    function: Callable[[Any], _Value], items: Any, footprint: int, mesh: Mesh | None = None
) -> _Value:
    """Map over the leading axis of `items`, and stack the results.

    An accelerator takes as many items at once as fit its memory, at `footprint` bytes each. A
    gradient recomputes each item, so that memory does not grow with their number.
    """
    if is_jax(items):
        return each(mesh, jax.checkpoint(function), items, footprint)  # pyright: ignore[reportPrivateImportUsage]
    leaves, structure = jax.tree.flatten(items)
    results = [function(structure.unflatten(item)) for item in zip(*leaves, strict=True)]
    return jax.tree.map(lambda *parts: np.stack(parts), *results)


def in_chunks(function: Callable[[Any], Any], x: Any, values_per_row: int) -> Any:
    """A function that works row by row, applied to as many rows at a time as suit the memory."""
    size = max((_VALUES_PER_TRACED_CHUNK if is_jax(x) else VALUES_IN_CACHE) // values_per_row, 1)
    if len(x) <= size:
        return function(x)
    count = ceil_div(len(x), size)
    filled = (jnp if is_jax(x) else np).concatenate([x, x[: count * size - len(x)]])
    results = map_items(function, filled.reshape(count, size, -1), 32 * size * values_per_row)
    return results.reshape(-1, *results.shape[2:])[: len(x)]
