"""CRE importance of inputs and of their interactions, from a table of runs."""

from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any

import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike, Float

from crejax._kernels.cells import Categories
from crejax._kernels.modes import compiled
from crejax._kernels.platforms import Where
from crejax._measures.arguments import (
    as_categories,
    as_columns,
    as_table,
    as_where,
    check_order,
)
from crejax._measures.decomposition import Decomposition, Indices, closed_from
from crejax._measures.estimators.base import Estimator, Sets, check_estimator
from crejax._measures.estimators.binned import cells_footprint
from crejax._measures.estimators.debiased import Debiased
from crejax._measures.outputs import map_masks


def conditional_cre(
    x: ArrayLike,
    y: ArrayLike,
    *,
    where: ArrayLike | None = None,
    estimator: Estimator = Debiased(),
    categories: Mapping[int, int] | None = None,
) -> Float[Array, "..."]:
    """The CRE of `y` expected to be left once all columns of `x` are known, in the unit of `y`.

    `x` is (n,) or (n, d). The grid over the columns coarsens fast as they grow in number, and the
    result then reads high. See `indices` for the options.
    """
    x, y = as_table(x, y, where)
    return _of_sets(x, y, where, [tuple(range(x.shape[1]))], None, estimator, categories)


def closed_index(
    x: ArrayLike,
    y: ArrayLike,
    inputs: Iterable[int],
    *,
    where: ArrayLike | None = None,
    estimator: Estimator = Debiased(),
    categories: Mapping[int, int] | None = None,
) -> Float[Array, "..."]:
    """The share of the CRE of `y` expected to go when the columns `inputs` become known.

    This is the index of a group treated as one, and it keeps its meaning for dependent inputs.
    See `indices` for the options.
    """
    x, y = as_table(x, y, where)
    return _of_sets(x, y, where, [as_columns(inputs, x.shape[1])], (1,), estimator, categories)


def interaction(
    x: ArrayLike,
    y: ArrayLike,
    inputs: Iterable[int],
    *,
    where: ArrayLike | None = None,
    estimator: Estimator = Debiased(),
    categories: Mapping[int, int] | None = None,
) -> Float[Array, "..."]:
    """What the columns `inputs` remove together beyond all their subsets, at any order.

    It equals the alternating sum of the subsets' closed indices, so it adds up their errors:
    beyond three inputs it takes millions of rows. See `indices` for the options.
    """
    x, y = as_table(x, y, where)
    columns = as_columns(inputs, x.shape[1])
    check_estimator(estimator)
    estimator._check_set(len(x), len(columns))  # refuse a hopeless set before listing its subsets
    subsets = [one for size in range(len(columns)) for one in combinations(columns, size + 1)]
    signs = tuple((-1) ** (len(columns) - len(one)) for one in subsets)
    return _of_sets(x, y, where, subsets, signs, estimator, categories)


def indices(
    x: ArrayLike,
    y: ArrayLike,
    *,
    where: ArrayLike | None = None,
    order: int = 2,
    estimator: Estimator = Debiased(),
    categories: Mapping[int, int] | None = None,
    mesh: Mesh | None = None,
) -> Indices:
    """The first-order indices of all inputs and, at order 2, of all pairs.

    The decomposition assumes independent inputs. Noise can make an index slightly negative. NaN
    or infinity in a column makes whatever depends on it NaN, and so does a constant output.

    Args:
        x: the inputs, (n, d), with n >= 8. Only their order matters, and ties stay together.
        y: the output, (n,), or several, (n, ...). Pass `-y` if low values are the danger.
        where: booleans, (n,) or in the shape of `y`, which may be traced. The result is that of the
            chosen rows alone, whatever the others hold; NaN if they are too few.
        order: 1 for single inputs, 2 for pairs too.
        estimator: `Debiased()` or `PlugIn()`.
        categories: the number of labels of each column that holds unordered codes 0, 1, ...,
            such as `{2: 5}`. Each label gets its own bin; any other value gives NaN.
        mesh: devices among which to share the inputs, outputs and pairs.
    """
    x, y = as_table(x, y, where)
    check_order(order)
    check_estimator(estimator)
    labels = as_categories(categories, x.shape[1])
    return _indices(
        x, y, as_where(where, y), order=order, estimator=estimator, categories=labels, mesh=mesh
    )


@compiled
def _indices(x: Array, y: Array, where: Array | None, *, order: int, **options: Any) -> Indices:
    decomposition = Decomposition.up_to(order, x.shape[1])
    cre, left = _estimate(x, y, where, decomposition.sets, **options)
    return decomposition.as_indices(decomposition.decompose(cre, closed_from(cre, left)), order)


def _of_sets(
    x: Array,
    y: Array,
    where: ArrayLike | None,
    sets: list[tuple[int, ...]],
    signs: tuple[int, ...] | None,
    estimator: Estimator,
    categories: Mapping[int, int] | None,
) -> Float[Array, "..."]:
    """The signed sum of the sets' closed indices; without signs, the one set's conditional CRE."""
    check_estimator(estimator)
    options = {"estimator": estimator, "categories": as_categories(categories, x.shape[1])}
    return _signed_sum(x, y, as_where(where, y), sets=tuple(sets), signs=signs, **options)


@compiled
def _signed_sum(
    x: Array, y: Array, where: Array | None, *, signs: tuple[int, ...] | None, **options: Any
) -> Float[Array, "..."]:
    cre, left = _estimate(x, y, where, **options)
    if signs is None:
        return left[..., 0]
    return (closed_from(cre, left) * np.array(signs, left.dtype)).sum(axis=-1)


def _estimate(
    x: Array,
    y: Array,
    where: Array | None,
    sets: Sets,
    estimator: Estimator,
    categories: Categories,
    mesh: Mesh | None = None,
) -> tuple[Float[Array, "..."], Float[Array, "... sets"]]:
    def of_rows(y: Array, where: Where, mesh: Mesh | None) -> tuple[Array, Array]:
        return estimator._estimate(x, y, sets, categories, where, mesh)

    return map_masks(of_rows, y, where, cells_footprint(x), mesh)
