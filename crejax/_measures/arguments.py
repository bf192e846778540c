"""Conversions and checks of the pure functions' arguments. They run while a function is traced."""

import operator
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Int, Real

from crejax._errors import InputError
from crejax._kernels.cells import Categories
from crejax._records.tail import Tail, sign_of

# The smallest table that has indices: two rows for each cell of a pair's grid of 2 by 2.
MIN_ROWS = 8


def as_outputs(
    y: ArrayLike, where: ArrayLike | None = None, min_rows: int = MIN_ROWS, tail: Tail = "upper"
) -> Real[Array, "n ..."]:
    y = _as_real(y, "y", partial(_centred, where=where))
    if y.ndim == 0 or len(y) < min_rows or y.size == 0:
        raise InputError(
            f"y has shape {y.shape}. Give at least {min_rows} rows, along the first axis."
        )
    return y if sign_of(tail) > 0 else -y.astype(float_type(y))


def as_table(
    x: ArrayLike, y: ArrayLike, where: ArrayLike | None = None, tail: Tail = "upper"
) -> tuple[Real[Array, "n d"], Real[Array, "n ..."]]:
    """`x` as a matrix, and `y` with as many rows."""
    x = _as_real(x, "x", _ranked)
    y = as_outputs(y, where, tail=tail)
    if x.ndim not in (1, 2) or x.size == 0:
        raise InputError(f"x has shape {x.shape}. Give shape (n, d), with a column for each input.")
    if len(x) != len(y):
        raise InputError(f"x has {len(x)} rows and y has {len(y)}. Give both one row for each run.")
    return (x.reshape(len(x), 1) if x.ndim == 1 else x), y


def as_where(where: ArrayLike | None, y: Real[Array, "n ..."]) -> Bool[Array, "n ..."] | None:
    if where is None:
        return None
    where = _as_real(where, "where", _ranked)
    if where.dtype != bool or where.shape not in (y.shape[:1], y.shape):
        shapes = " or ".join(map(str, dict.fromkeys([y.shape[:1], y.shape])))
        raise InputError(
            f"where holds {where.dtype} in shape {where.shape}. Give booleans in shape {shapes}."
        )
    return where


def as_clusters(clusters: ArrayLike | None, n: int) -> Int[Array, " n"] | None:
    if clusters is None:
        return None
    clusters = _as_real(clusters, "clusters", _ranked, even_with_x64=True)
    if clusters.shape != (n,) or not jnp.issubdtype(clusters.dtype, jnp.integer):
        raise InputError(f"clusters must hold one integer for each of the {n} rows.")
    return clusters


def as_columns(inputs: Iterable[int], d: int, name: str = "inputs") -> tuple[int, ...]:
    try:
        columns = tuple(operator.index(column) for column in inputs)
    except TypeError:
        raise InputError(
            f"{name} must be column numbers, such as (0, 2), and static under jit; not {inputs!r}."
        ) from None
    if not columns or len(set(columns)) < len(columns) or not set(columns) <= set(range(d)):
        raise InputError(f"{name} is {columns}. Give different column numbers from 0 to {d - 1}.")
    return columns


def as_categories(categories: Mapping[int, int] | None, d: int) -> Categories:
    """The mapping as sorted pairs, which can be a static argument of `jit`."""
    if not categories:
        return ()
    if not isinstance(categories, Mapping) or any(count < 1 for count in categories.values()):
        raise InputError("categories must map a column number to its number of labels: {2: 5}.")
    columns = as_columns(categories, d, "categories")
    return tuple(sorted(zip(columns, map(operator.index, categories.values()), strict=True)))


def check_static(**options: object) -> None:
    for name, value in options.items():
        if isinstance(value, jax.core.Tracer):
            raise InputError(
                f"{name} is traced, but it shapes the program and must be static. Close over it, "
                f"or pass static_argnames={name!r} to jax.jit."
            )


def check_order(order: object) -> None:
    check_static(order=order)
    if order not in (1, 2):
        raise InputError(f"order must be 1 or 2, not {order!r}. For higher orders use interaction.")


def float_type(values: Real[Array, "..."]) -> jnp.dtype:
    """The type to compute in. It is at least float32, since sums over rows need that much."""
    if jnp.issubdtype(values.dtype, jnp.floating):
        return jnp.promote_types(values.dtype, jnp.float32)
    return jnp.result_type(float)


def _as_real(
    values: Any,
    name: str,
    narrowed: Callable[[np.ndarray], np.ndarray],
    even_with_x64: bool = False,
) -> Real[Array, "..."]:
    """`values` as a JAX array of real numbers.

    Without x64, JAX would wrap integers beyond 32 bits around, so they are `narrowed` first.
    """
    try:
        if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(values)):
            array = values if isinstance(values, jax.Array) else jnp.asarray(values)
        else:
            values = np.asarray(values)
            needs_32_bits = even_with_x64 or not jax.config.read("jax_enable_x64")
            wraps = needs_32_bits and _is_wide(values).any()
            array = jax.device_put(narrowed(values) if wraps else values)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be an array of numbers. For text, dates or data frames use analyze."
        ) from error
    if jnp.iscomplexobj(array):
        raise InputError(f"{name} is complex. Give its real part, imaginary part or magnitude.")
    return array


def _is_wide(values: np.ndarray) -> Bool[np.ndarray, "..."]:
    """For each column, whether it holds integers that do not fit in 32 bits."""
    if values.dtype.kind not in "iu" or values.itemsize < 8 or values.ndim == 0 or not values.size:
        return np.zeros((), bool)
    return (values.min(axis=0) < -(2**31)) | (values.max(axis=0) >= 2**31)


def _ranked(values: Int[np.ndarray, "n ..."]) -> Int[np.ndarray, "n ..."]:
    """32-bit integers with the same order and ties. Small ones may be codes, so they are kept."""

    def of_column(column: np.ndarray) -> np.ndarray:
        if not _is_wide(column):
            return column.astype(np.int32)
        distinct, rank = np.unique(column, return_inverse=True)
        negative = np.count_nonzero(distinct < 0)
        # Codes 0, 1, ... may stand beside a huge number that `where` leaves out.
        limit = 2**31 - 1 - len(distinct)
        small = (distinct >= -limit) & (distinct <= limit)
        rank_of = np.arange(len(distinct)) + np.where(distinct < 0, -limit - negative, limit + 1)
        return np.where(small, distinct.astype(np.int32), rank_of).astype(np.int32)[rank]

    return np.apply_along_axis(of_column, 0, values)


def _centred(y: Int[np.ndarray, "n ..."], where: Any) -> Real[np.ndarray, "n ..."]:
    """`y` minus one of its values, as floats. No measure changes with a shift.

    The value is that of the first chosen row, or the median if the chosen rows are not known.
    """
    if isinstance(where, jax.core.Tracer) or np.shape(where) not in (y.shape[:1], y.shape):
        origin = np.sort(y, axis=0)[len(y) // 2]
    else:
        chosen = np.broadcast_to(np.asarray(where).argmax(axis=0), (1, *y.shape[1:]))
        origin = np.take_along_axis(y, chosen, axis=0)
    distance = (np.maximum(y, origin) - np.minimum(y, origin)).astype(np.uint64)
    return np.where(y < origin, -1.0, 1.0) * distance
