"""Checks of shapes and options, which run when a pure function is traced."""

import operator
from collections.abc import Iterable, Mapping

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Real

from crejax._errors import InputError
from crejax._kernels.cells import Categories

FEWEST_ROWS = 8


def as_outputs(y: ArrayLike, fewest_rows: int = FEWEST_ROWS) -> Real[Array, "n ..."]:
    y = _as_real(y, "y")
    if y.ndim == 0 or len(y) < fewest_rows or y.size == 0:
        raise InputError(
            f"y has shape {y.shape}. Give at least {fewest_rows} rows, along the first axis."
        )
    return y


def as_table(x: ArrayLike, y: ArrayLike) -> tuple[Real[Array, "n d"], Real[Array, "n ..."]]:
    x, y = _as_real(x, "x"), as_outputs(y)
    if x.ndim not in (1, 2) or x.size == 0:
        raise InputError(f"x has shape {x.shape}. Give (n, d), with one column an input.")
    if len(x) != len(y):
        raise InputError(f"x has {len(x)} rows and y has {len(y)}. Give each one row a run.")
    return (x[:, None] if x.ndim == 1 else x), y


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
    if not categories:
        return ()
    if not isinstance(categories, Mapping) or any(count < 1 for count in categories.values()):
        raise InputError("categories must map a column number to its number of labels: {2: 5}.")
    columns = as_columns(categories, d, "categories")
    return tuple(sorted(zip(columns, map(operator.index, categories.values()), strict=True)))


def check_order(order: object) -> None:
    if order not in (1, 2):
        raise InputError(f"order must be 1 or 2, not {order!r}. For higher orders use interaction.")


def float_type(values: Real[Array, "..."]) -> jnp.dtype:
    """At least single precision: sums over rows do not hold in less."""
    if jnp.issubdtype(values.dtype, jnp.floating):
        return jnp.promote_types(values.dtype, jnp.float32)
    return jnp.result_type(float)


def _as_real(values: ArrayLike, name: str) -> Real[Array, "..."]:
    try:
        array = jnp.asarray(values)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be an array of numbers. For text, dates or data frames use analyze."
        ) from error
    if jnp.iscomplexobj(array):
        raise InputError(f"{name} is complex. Give its real part, imaginary part or magnitude.")
    return array
