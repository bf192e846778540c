"""Loops over inputs, sets, outputs or replicates, shared among devices and batched on each.

Every device holds the whole table and runs the whole program, but only its own part of each
`spread` loop. An item's result therefore does not depend on how many devices there are.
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

from crejax._kernels.platforms import by_form, read, row_numbers, varying_like, write

_Result = TypeVar("_Result")
Count = UInt32[Array, ""] | None  # how many items are wanted, if not all; the rest get any result

MEMORY_BUDGET = jax.make_user_context(2**31)
# Inside a batched loop: the bytes that each of its items may take beyond its own footprint.
_SPARE: ContextVar[int | None] = ContextVar("spare", default=None)


def on_mesh(mesh: Mesh | None, program: Callable[..., _Result], *operands: Any) -> _Result:
    """Run `program` with its operands and results copied to every device.

    Without a `mesh` those are the devices that the caller's mesh or operands name, if any.
    """
    leaves, everywhere = jax.tree.leaves(operands), PartitionSpec()
    operands = varying_like(operands, *leaves)
    meshes = [jax.sharding.get_abstract_mesh(), *(jax.typeof(one).sharding.mesh for one in leaves)]
    over = mesh or max(meshes, key=lambda one: len(one.axis_names))
    shared = set(over.axis_names) - set(over.manual_axes)
    if not shared:
        return program(*operands)

    def gathered(operand: Array) -> Array:
        lies_on = jax.typeof(operand).sharding.mesh
        explicit = AxisType.Explicit in lies_on.axis_types
        return jax.reshard(operand, NamedSharding(lies_on, everywhere)) if explicit else operand

    return jax.shard_map(
        program,
        mesh=over,
        axis_names=shared,
        in_specs=everywhere,
        out_specs=everywhere,
        check_vma=bool(over.manual_axes),
    )(*jax.tree.map(gathered, operands))


def spread(
    mesh: Mesh | None, work: Callable[[Any, Count], _Result], items: Any, count: Count = None
) -> _Result:
    """Inside `on_mesh`, deal out the leading axis of `items`; `work` maps a part to its results."""
    if mesh is None:
        return work(items, count)
    length, device = _length(items), lax.axis_index(mesh.axis_names).astype(jnp.uint32)
    # Where the length does not divide, the last item is repeated and its copies are dropped.
    mine = jnp.minimum(row_numbers(-(-length // mesh.size)) * mesh.size + device, length - 1)
    count = None if count is None else (count + (mesh.size - 1) - device) // mesh.size
    results = work(jax.tree.map(lambda leaf: jnp.asarray(leaf)[mine], items), count)
    return jax.tree.map(
        lambda leaf: _joined(lax.all_gather(leaf, mesh.axis_names, axis=1))[:length], results
    )


def each(
    mesh: Mesh | None,
    function: Callable[[Any], _Result],
    items: Any,
    footprint: int,
    count: Count = None,
) -> _Result:
    """`lax.map`, spread over the mesh: one item at a time on a CPU, in batches elsewhere.

    `footprint` is the bytes that an item needs while the loops inside it take one item at a time.
    A loop takes as many items at once as the budget allows, and leaves the rest to those inside.
    """

    def work(items: Any, count: Count) -> _Result:
        batched = partial(_in_batches, function, footprint)
        return by_form(partial(_in_turn, function), batched, items, count)

    return spread(mesh, work, items, count)


def _in_turn(function: Callable[[Any], _Result], items: Any, count: Count) -> _Result:
    if count is None:
        return lax.map(function, items)
    function = jax.jit(function, inline=True)  # so that it is traced once, not twice

    def of_item(at: Array) -> _Result:
        return function(jax.tree.map(lambda leaf: read(leaf, at), items))

    def step(at: Array, results: _Result) -> _Result:
        return jax.tree.map(lambda table, one: write(table, at, one), results, of_item(at))

    shapes = jax.eval_shape(of_item, count)
    empty = jax.tree.map(lambda one: jnp.zeros((_length(items), *one.shape), one.dtype), shapes)
    return lax.fori_loop(jnp.uint32(0), count, step, empty)


def _in_batches(
    function: Callable[[Any], _Result], footprint: int, items: Any, count: Count
) -> _Result:
    length, spare = _length(items), _SPARE.get()
    room = MEMORY_BUDGET.value if spare is None else spare + footprint
    batches = -(-length // max(room // footprint, 1))
    width = -(-length // batches)
    outside = _SPARE.set(max(room // width - footprint, 0))
    try:
        if width == 1:  # XLA's CPU reductions can crash on a pile of axes of length one
            return _in_turn(function, items, count)
        if batches == 1:
            return jax.vmap(function)(items)
        places = jnp.minimum(row_numbers(batches * width), length - 1).reshape(batches, width)
        items = jax.tree.map(lambda leaf: jnp.asarray(leaf)[places], items)
        count = None if count is None else (count + (width - 1)) // width
        results = _in_turn(jax.vmap(function), items, count)
        return jax.tree.map(lambda leaf: _joined(leaf)[:length], results)
    finally:
        _SPARE.reset(outside)


def _length(items: Any) -> int:
    return len(jax.tree.leaves(items)[0])


def _joined(array: Array) -> Array:
    return lax.collapse(array, 0, 2)
