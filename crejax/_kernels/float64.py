"""Computing in float64 inside a program whose caller may have x64 switched off.

`jax.enable_x64` holds only while a function is traced. A later `vmap` or `grad` rebuilds the traced
operations under the caller's setting, and mixes precisions. So the computation is wrapped in one
primitive, whose rules switch x64 on again each time that they transform it.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, UInt32

from crejax._kernels.platforms import by_form, namespace_of

_Result = TypeVar("_Result")
_primitive = core.Primitive("in_float64")
_primitive.multiple_results = True


def in_float64(function: Callable[..., _Result], *operands: Any, in_turn: bool = False) -> _Result:
    """`function(*operands)` with x64 on, under any order of `jit`, `vmap`, `jvp` and `grad`.

    The function must not close over traced values. Its operands and results must have types that
    the caller can hold; `packed` carries float64 values across. With `in_turn`, a CPU takes the
    items of a `vmap` one at a time, so that each can skip branches and end loops by itself.
    """
    leaves, structure = jax.tree.flatten(jax.tree.map(jnp.asarray, operands))

    def of_leaves(*leaves: Array) -> _Result:
        return function(*jax.tree.unflatten(structure, leaves))

    with jax.enable_x64(True):
        jaxpr, shapes = jax.make_jaxpr(of_leaves, return_shape=True)(*leaves)
    results = _primitive.bind(*leaves, jaxpr=jaxpr, in_turn=in_turn)
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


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


def _call(*operands: Array, jaxpr: core.ClosedJaxpr, **_: bool) -> list[Array]:
    with jax.enable_x64(True):
        return core.jaxpr_as_fun(jaxpr)(*operands)


def _lower(context: Any, *operands: Any, **params: Any) -> Any:
    with jax.enable_x64(True):
        return mlir.lower_fun(_call, multiple_results=True)(context, *operands, **params)


def _replaced(values: Sequence[Any], positions: Sequence[int], new: Sequence[Any]) -> list[Any]:
    by_position = dict(zip(positions, new, strict=True))
    return [by_position.get(position, value) for position, value in enumerate(values)]


def _batch(
    operands: Sequence[Array], axes: Sequence[int | None], *, jaxpr: core.ClosedJaxpr, in_turn: bool
) -> tuple[list[Array], list[int]]:
    mapped = [i for i, axis in enumerate(axes) if axis is not None]

    def batched(*operands: Array) -> list[Array]:
        def of_item(item: list[Array]) -> list[Array]:
            return _call(*_replaced(operands, mapped, item), jaxpr=jaxpr)

        items = [jnp.moveaxis(operands[i], axes[i] or 0, 0) for i in mapped]
        if in_turn:
            return by_form(partial(lax.map, of_item), jax.vmap(of_item), items)
        return jax.vmap(of_item)(items)

    results = in_float64(batched, *operands, in_turn=in_turn)
    return results, [0] * len(results)


def _jvp(
    primals: Sequence[Array], tangents: Sequence[Any], *, jaxpr: core.ClosedJaxpr, in_turn: bool
) -> tuple[list[Array], list[Any]]:
    results = _primitive.bind(*primals, jaxpr=jaxpr, in_turn=in_turn)
    varied = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]
    floats = [i for i, result in enumerate(results) if jnp.issubdtype(result.dtype, jnp.inexact)]

    def push_forward(primals: list[Array], tangents: list[Array]) -> list[Array]:
        def of_varied(*values: Array) -> list[Array]:
            results = _call(*_replaced(primals, varied, values), jaxpr=jaxpr)
            return [results[i] for i in floats]

        return jax.jvp(of_varied, [primals[i] for i in varied], tangents)[1]

    pushed = in_float64(push_forward, list(primals), [tangents[i] for i in varied], in_turn=in_turn)
    zeros = [ad.Zero(jax.typeof(result).to_tangent_aval()) for result in results]
    return results, _replaced(zeros, floats, pushed)


def _transpose(
    cotangents: Sequence[Any], *operands: Any, jaxpr: core.ClosedJaxpr, in_turn: bool
) -> list[Any]:
    linear = [i for i, operand in enumerate(operands) if ad.is_undefined_primal(operand)]
    zeros = [ad.zeros_like_aval(operands[i].aval) for i in linear]

    def pull_back(operands: list[Array], cotangents: list[Array]) -> tuple[Array, ...]:
        def of_linear(*values: Array) -> list[Array]:
            return _call(*_replaced(operands, linear, values), jaxpr=jaxpr)

        return jax.vjp(of_linear, *(operands[i] for i in linear))[1](cotangents)

    dense = [ad.instantiate_zeros(cotangent) for cotangent in cotangents]
    pulled = in_float64(pull_back, _replaced(operands, linear, zeros), dense, in_turn=in_turn)
    return _replaced([None] * len(operands), linear, pulled)


# Newer JAX asks whether a primitive must be expanded before it is lowered.
_primitive.is_high = lambda *_, **__: False  # pyright: ignore[reportAttributeAccessIssue]
_primitive.def_impl(_call)
_primitive.def_abstract_eval(lambda *_, jaxpr, in_turn: jaxpr.out_avals)
mlir.register_lowering(_primitive, _lower)
batching.primitive_batchers[_primitive] = _batch
ad.primitive_jvps[_primitive] = _jvp
ad.primitive_transposes[_primitive] = _transpose
