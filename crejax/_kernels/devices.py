"""Loops over inputs, sets, outputs or replicates, shared among devices and batched on each.

Every device holds the whole table and runs the whole program, but does only its own part of each
`spread` loop. An item's result therefore does not depend on the number of devices.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import AbstractMesh, AxisType, Mesh, NamedSharding, PartitionSpec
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
# Whether a gradient recomputes each iteration of a loop, instead of storing them all.
_RECOMPUTES = jax.make_user_context(False)


def mesh_of(types: Iterable[Any], current: AbstractMesh | None = None) -> AbstractMesh:
    """The mesh with the most axes, of the `current` one and those of `types`. It may be empty."""
    current = jax.sharding.get_abstract_mesh() if current is None else current
    meshes = [current, *(each.sharding.mesh for each in types)]
    return max(meshes, key=lambda mesh: len(mesh.axis_names))


def free_axes(mesh: Mesh | AbstractMesh) -> set[str]:
    """The mesh's axes that no `shard_map` has taken yet."""
    return set(mesh.axis_names) - set(mesh.manual_axes)


def unless_taken(mesh: Mesh | None) -> Mesh | None:
    """`mesh`, or None inside a caller's `shard_map`, which has already divided the work."""
    return None if jax.sharding.get_abstract_mesh().manual_axes else mesh


def gathered(operands: _Result) -> _Result:
    """The operands, replicated along any explicit mesh axes."""

    def whole(operand: Array) -> Array:
        mesh = jax.typeof(operand).sharding.mesh
        is_explicit = AxisType.Explicit in mesh.axis_types
        return (
            jax.reshard(operand, NamedSharding(mesh, PartitionSpec())) if is_explicit else operand
        )

    return jax.tree.map(whole, operands)


def on_mesh(mesh: Mesh | AbstractMesh, program: Callable[..., _Result], *operands: Any) -> _Result:
    """Run `program` with its operands and results copied to every device."""
    return jax.shard_map(
        program,
        mesh=mesh,
        axis_names=free_axes(mesh),
        in_specs=PartitionSpec(),
        out_specs=PartitionSpec(),
        check_vma=bool(mesh.manual_axes),
    )(*gathered(varying_like(operands, operands)))


@contextmanager
def loops_within(room: int | None) -> Iterator[None]:
    """Start a new nest of loops. With `room`, they share that many bytes and are checkpointed."""
    token = _SPARE_BYTES.set(None)
    try:
        with MEMORY_BUDGET(room or MEMORY_BUDGET.value), _RECOMPUTES(room is not None):
            yield
    finally:
        _SPARE_BYTES.reset(token)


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
        batched = partial(in_batches, function, footprint)
        return by_form(partial(_in_turn, function), batched, items, count)

    return spread(mesh, work, items, count)


def _in_turn(function: Callable[[Any], _Result], items: Any, count: Count) -> _Result:
    """One item at a time, stopping after `count` of them."""
    if _RECOMPUTES.value:
        function = jax.checkpoint(function, prevent_cse=False)  # pyright: ignore[reportPrivateImportUsage]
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


def in_batches(
    function: Callable[[Any], _Result], footprint: int, items: Any, count: Count = None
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

        # The last batch overlaps the one before it, since padding would copy all the items.
        def of_batch(start: UInt32[Array, ""]) -> _Result:
            batch = jax.tree.map(lambda leaf: lax.dynamic_slice_in_dim(leaf, start, width), items)
            return jax.vmap(function)(batch)

        def joined(leaf: Array) -> Array:
            overlap = batches * width - length
            return jnp.concatenate([lax.collapse(leaf[:-1], 0, 2), leaf[-1, overlap:]])

        starts = jnp.minimum(row_numbers(batches) * width, length - width)
        count = None if count is None else (count + (width - 1)) // width
        return jax.tree.map(joined, _in_turn(of_batch, starts, count))
    finally:
        _SPARE_BYTES.reset(token)


def _length(items: Any) -> int:
    return len(jax.tree.leaves(items)[0])
