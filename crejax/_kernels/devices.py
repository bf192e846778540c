"""Sharing a loop among the devices of a mesh.

Every device holds the whole table and runs the whole program, but only its own part of each
`spread` loop. An item's result therefore does not depend on how many devices there are.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh, PartitionSpec

_Result = TypeVar("_Result")


def on_mesh(mesh: Mesh | None, program: Callable[..., _Result], *operands: Any) -> _Result:
    """Run `program` with its operands and results copied to every device of the mesh."""
    if mesh is None:
        return program(*operands)
    everywhere = PartitionSpec()
    return jax.shard_map(
        program, mesh=mesh, in_specs=everywhere, out_specs=everywhere, check_vma=False
    )(*operands)


def spread(mesh: Mesh | None, work: Callable[[Any], _Result], items: Any) -> _Result:
    """Inside `on_mesh`, split the leading axis of `items`; `work` maps a part to its results."""
    if mesh is None:
        return work(items)
    count = len(jax.tree.leaves(items)[0])
    share = -(-count // mesh.size)
    # Where the count does not divide, the last item is repeated and its copies are dropped.
    mine = jnp.minimum(lax.axis_index(mesh.axis_names) * share + jnp.arange(share), count - 1)
    results = work(jax.tree.map(lambda leaf: jnp.asarray(leaf)[mine], items))
    return jax.tree.map(
        lambda leaf: lax.all_gather(leaf, mesh.axis_names, tiled=True)[:count], results
    )


def each(mesh: Mesh | None, function: Callable[[Any], _Result], items: Any) -> _Result:
    """`lax.map`, spread over the mesh. One item at a time keeps the memory flat."""
    return spread(mesh, lambda part: lax.map(function, part), items)
