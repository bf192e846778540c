"""Loops over inputs, sets, outputs or replicates, shared among devices and batched on each.

Every device holds the whole table and runs the whole program, but does only its own part of each
`spread` loop. An item's result therefore does not depend on the number of devices.
"""

from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, UInt32

from crejax._kernels.padding import ceil_div
from crejax._kernels.platforms import by_form, read, row_numbers, varying_like, write

_Result = TypeVar("_Result")
# How many of a loop's items are wanted, or None for all. The others get arbitrary results.
Count = UInt32[Array, ""] | None

# In bytes. It is a JAX context so that `jit` traces again when the budget changes.
MEMORY_BUDGET = jax.make_user_context(2**31)
# Inside a batched loop, the bytes that each item may take beyond its own footprint.
_SPARE_BYTES: ContextVar[int | None] = ContextVar("spare", default=None)


def on_mesh(mesh: Mesh | None, program: Callable[..., _Result], *operands: Any) -> _Result:
    """Run `program` with its operands and results copied to every device.

    Without a `mesh`, the devices are those of the caller's mesh or of the operands, if any.
    """
    leaves = jax.tree.leaves(operands)
    replicated = PartitionSpec()
    operands = varying_like(operands, *leaves)
    operand_meshes = [jax.typeof(leaf).sharding.mesh for leaf in leaves]
    meshes = [jax.sharding.get_abstract_mesh(), *operand_meshes]
    active = mesh or max(meshes, key=lambda candidate: len(candidate.axis_names))
    free_axes = set(active.axis_names) - set(active.manual_axes)
    if not free_axes:
        return program(*operands)

    def gathered(operand: Array) -> Array:
        own_mesh = jax.typeof(operand).sharding.mesh
        explicit = AxisType.Explicit in own_mesh.axis_types
        return jax.reshard(operand, NamedSharding(own_mesh, replicated)) if explicit else operand

    return jax.shard_map(
        program,
        mesh=active,
        axis_names=free_axes,
        in_specs=replicated,
        out_specs=replicated,
        check_vma=bool(active.manual_axes),
    )(*jax.tree.map(gathered, operands))


def spread(
    mesh: Mesh | None, work: Callable[[Any, Count], _Result], items: Any, count: Count = None
) -> _Result:
    """Inside `on_mesh`, divide `items` among the devices. `work` maps a part to its results."""
    if mesh is None:
        return work(items, count)
    length = _length(items)
    device = lax.axis_index(mesh.axis_names).astype(jnp.uint32)
    # Where the length does not divide, the last item is repeated and its copies are dropped.
    own_items = jnp.minimum(
        row_numbers(ceil_div(length, mesh.size)) * mesh.size + device, length - 1
    )
    count = None if count is None else (count + (mesh.size - 1) - device) // mesh.size
    results = work(jax.tree.map(lambda leaf: jnp.asarray(leaf)[own_items], items), count)

    def from_all_devices(leaf: Array) -> Array:
        return lax.collapse(lax.all_gather(leaf, mesh.axis_names, axis=1), 0, 2)[:length]

    return jax.tree.map(from_all_devices, results)


def each(
    mesh: Mesh | None,
    function: Callable[[Any], _Result],
    items: Any,
    footprint: int,
    count: Count = None,
) -> _Result:
    """`lax.map`, spread over the mesh: one item at a time on a CPU, in batches elsewhere.

    `footprint` is the bytes that an item needs while the loops inside it take one item at a time.
    A loop takes as many items at once as the memory budget allows, and leaves what remains of the
    budget to the loops inside it.
    """

    def work(items: Any, count: Count) -> _Result:
        batched = partial(_in_batches, function, footprint)
        return by_form(partial(_in_turn, function), batched, items, count)

    return spread(mesh, work, items, count)


def _in_turn(function: Callable[[Any], _Result], items: Any, count: Count) -> _Result:
    """One item at a time, stopping after `count` of them."""
    if count is None:
        return lax.map(function, items)
    function = jax.jit(function, inline=True)  # This way it is traced only once.

    def of_item(at: Array) -> _Result:
        return function(jax.tree.map(lambda leaf: read(leaf, at), items))

    def step(at: Array, results: _Result) -> _Result:
        return jax.tree.map(lambda table, entry: write(table, at, entry), results, of_item(at))

    shapes = jax.eval_shape(of_item, count)
    empty = jax.tree.map(lambda s: jnp.zeros((_length(items), *s.shape), s.dtype), shapes)
    return lax.fori_loop(jnp.uint32(0), count, step, empty)


def _in_batches(
    function: Callable[[Any], _Result], footprint: int, items: Any, count: Count
) -> _Result:
    """`vmap` over equal batches that fit the memory budget, one batch at a time."""
    length = _length(items)
    spare = _SPARE_BYTES.get()
    room = MEMORY_BUDGET.value if spare is None else spare + footprint
    batches = ceil_div(length, max(room // footprint, 1))
    width = ceil_div(length, batches)
    token = _SPARE_BYTES.set(max(room // width - footprint, 0))
    try:
        if width == 1:  # XLA's CPU reductions can crash on many nested axes of length one.
            return _in_turn(function, items, count)
        if batches == 1:
            return jax.vmap(function)(items)
        positions = jnp.minimum(row_numbers(batches * width), length - 1).reshape(batches, width)
        items = jax.tree.map(lambda leaf: jnp.asarray(leaf)[positions], items)
        count = None if count is None else (count + (width - 1)) // width
        results = _in_turn(jax.vmap(function), items, count)
        return jax.tree.map(lambda leaf: lax.collapse(leaf, 0, 2)[:length], results)
    finally:
        _SPARE_BYTES.reset(token)


def _length(items: Any) -> int:
    return len(jax.tree.leaves(items)[0])
