"""CRE importance of inputs and of their interactions, from a table of runs."""

from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike, Float

from crejax._kernels.cells import Categories
from crejax._kernels.platforms import Where
from crejax._kernels.programs import compiled
from crejax._measures.arguments import (
    as_categories,
    as_columns,
    as_table,
    as_where,
    check_order,
    check_static,
)
from crejax._measures.decomposition import Decomposition, FitChecks, Indices, closed_from
from crejax._measures.estimators.base import Estimator, Sets, check_estimator
from crejax._measures.estimators.binned import cells_footprint
from crejax._measures.estimators.debiased import Debiased
from crejax._measures.outputs import map_masks
from crejax._records.tail import Tail


def conditional_cre(
    x: ArrayLike,
    y: ArrayLike,
    *,
    where: ArrayLike | None = None,
    tail: Tail = "upper",
    estimator: Estimator = Debiased(),
    categories: Mapping[int, int] | None = None,
) -> Float[Array, "..."]:
    """The CRE of `y` that is expected to remain once all the columns of `x` are known.

    The more columns there are, the coarser the grid over them, and the result then reads high.

    Args:
        x: The inputs, of shape (n,) or (n, d), with at least 8 rows. Only the order of each
            column matters, and equal values share a bin.
        y: The output, of shape (n,), or several outputs, of shape (n, ...).
        where: Booleans that choose the rows, of shape (n,) or that of `y`. They may be traced.
            The result is that of the chosen rows alone, or NaN if they are too few.
        tail: Which end of the output is the danger. "lower" is the same as passing `-y`.
        estimator: `Debiased()`, `PlugIn()`, or `Emulated()` for a table with few rows.
        categories: The number of labels of each column that holds unordered codes 0, 1, ...,
            such as `{2: 5}`. Each label gets its own bin, and any other value gives NaN.

    Returns:
        The conditional CRE of each output, in the output's unit. Its shape is `y.shape[1:]`.

    Example:
        Once the first term of this sum is known, a standard normal remains, whose CRE is 0.903.

        >>> import numpy as np
        >>> import crejax
        >>> x = np.random.default_rng(0).normal(size=(20_000, 2))
        >>> print(f"{crejax.conditional_cre(x[:, 0], x[:, 0] + x[:, 1]):.1f}")
        0.9
    """
    x, y = as_table(x, y, where, tail)
    return _of_sets(x, y, where, [tuple(range(x.shape[1]))], None, estimator, categories)


def closed_index(
    x: ArrayLike,
    y: ArrayLike,
    inputs: Iterable[int],
    *,
    where: ArrayLike | None = None,
    tail: Tail = "upper",
    estimator: Estimator = Debiased(),
    categories: Mapping[int, int] | None = None,
) -> Float[Array, "..."]:
    """The share of the CRE of `y` that is expected to go when a group of inputs becomes known.

    This is the index of the group treated as one input. It keeps its meaning for dependent inputs.

    Args:
        x: The inputs, of shape (n, d), with at least 8 rows. Only the order of each column
            matters, and equal values share a bin.
        y: The output, of shape (n,), or several outputs, of shape (n, ...).
        inputs: The column numbers of the group, such as `(0, 2)`. They must be static under `jit`.
        where: Booleans that choose the rows, of shape (n,) or that of `y`. They may be traced.
            The result is that of the chosen rows alone, or NaN if they are too few.
        tail: Which end of the output is the danger. "lower" is the same as passing `-y`.
        estimator: `Debiased()`, `PlugIn()`, or `Emulated()` for a table with few rows.
        categories: The number of labels of each column that holds unordered codes 0, 1, ...,
            such as `{2: 5}`. Each label gets its own bin, and any other value gives NaN.

    Returns:
        One minus the ratio of the conditional CRE to the CRE. Its shape is `y.shape[1:]`.

    Example:
        Knowing two of three equal normal terms removes 1 - sqrt(1/3) = 0.42 of the CRE.

        >>> import numpy as np
        >>> import crejax
        >>> x = np.random.default_rng(0).normal(size=(20_000, 3))
        >>> print(f"{crejax.closed_index(x, x.sum(axis=1), (0, 2)):.1f}")
        0.4
    """
    x, y = as_table(x, y, where, tail)
    return _of_sets(x, y, where, [as_columns(inputs, x.shape[1])], (1,), estimator, categories)


def interaction(
    x: ArrayLike,
    y: ArrayLike,
    inputs: Iterable[int],
    *,
    where: ArrayLike | None = None,
    tail: Tail = "upper",
    estimator: Estimator = Debiased(),
    categories: Mapping[int, int] | None = None,
) -> Float[Array, "..."]:
    """The share of the CRE that a group of inputs removes beyond what all its subsets remove.

    It is the alternating sum of the subsets' closed indices, so their errors add up. A group of
    more than three inputs needs millions of rows.

    Args:
        x: The inputs, of shape (n, d), with at least 8 rows. Only the order of each column
            matters, and equal values share a bin.
        y: The output, of shape (n,), or several outputs, of shape (n, ...).
        inputs: The column numbers of the group, such as `(0, 2)`. They must be static under `jit`.
        where: Booleans that choose the rows, of shape (n,) or that of `y`. They may be traced.
            The result is that of the chosen rows alone, or NaN if they are too few.
        tail: Which end of the output is the danger. "lower" is the same as passing `-y`.
        estimator: `Debiased()`, `PlugIn()`, or `Emulated()` for a table with few rows.
        categories: The number of labels of each column that holds unordered codes 0, 1, ...,
            such as `{2: 5}`. Each label gets its own bin, and any other value gives NaN.

    Returns:
        The interaction index of each output. Its shape is `y.shape[1:]`.

    Example:
        Neither of two coins says whether they match, but together they settle it.

        >>> import numpy as np
        >>> import crejax
        >>> coins = np.tile([[0, 0], [0, 1], [1, 0], [1, 1]], (500, 1))
        >>> match = 1.0 * (coins[:, 0] == coins[:, 1])
        >>> print(f"{crejax.interaction(coins, match, (0, 1)):.1f}")
        1.0
    """
    x, y = as_table(x, y, where, tail)
    columns = as_columns(inputs, x.shape[1])
    check_estimator(estimator)
    # Refuse a set that is too large before listing its subsets, whose number is exponential.
    estimator._check_set(len(x), len(columns))
    subsets = [subset for size in range(len(columns)) for subset in combinations(columns, size + 1)]
    signs = tuple((-1) ** (len(columns) - len(subset)) for subset in subsets)
    return _of_sets(x, y, where, subsets, signs, estimator, categories)


def indices(
    x: ArrayLike,
    y: ArrayLike,
    *,
    where: ArrayLike | None = None,
    tail: Tail = "upper",
    order: int = 2,
    totals: bool = False,
    estimator: Estimator = Debiased(),
    categories: Mapping[int, int] | None = None,
    mesh: Mesh | None = None,
) -> Indices:
    """The first-order indices of all inputs and, at order 2, the indices of all pairs.

    The decomposition assumes independent inputs. Noise can make an index slightly negative. NaN
    or infinity in a column makes every result that depends on it NaN. The indices of a constant
    output are NaN too.

    Args:
        x: The inputs, of shape (n, d), with at least 8 rows. Only the order of each column
            matters, and equal values share a bin.
        y: The output, of shape (n,), or several outputs, of shape (n, ...).
        where: Booleans that choose the rows, of shape (n,) or that of `y`. They may be traced.
            The result is that of the chosen rows alone, or NaN if they are too few.
        tail: Which end of the output is the danger. "lower" is the same as passing `-y`.
        order: 1 for single inputs, or 2 for pairs as well.
        totals: Also give each input's total effect. This needs `Emulated()`.
        estimator: `Debiased()`, `PlugIn()`, or `Emulated()` for a table with few rows.
        categories: The number of labels of each column that holds unordered codes 0, 1, ...,
            such as `{2: 5}`. Each label gets its own bin, and any other value gives NaN.
        mesh: The devices among which to share the inputs, outputs and pairs.

    Returns:
        An `Indices`, whose arrays have the leading axes `y.shape[1:]`.

    Example:
        In a sum of two equal normals, each has the index 1 - sqrt(1/2) = 0.29. The rest, 0.41,
        belongs to the pair.

        >>> import numpy as np
        >>> import crejax
        >>> x = np.random.default_rng(0).normal(size=(100_000, 2))
        >>> result = crejax.indices(x, x[:, 0] + x[:, 1])
        >>> print(np.asarray(result.first).round(1), f"{result.pair[0, 1]:.1f}")
        [0.3 0.3] 0.4
    """
    x, y = as_table(x, y, where, tail)
    check_order(order)
    check_static(totals=totals)
    check_estimator(estimator)
    labels = as_categories(categories, x.shape[1])
    return _indices(
        x,
        y,
        as_where(where, y),
        estimator._as_operand(x.shape[1]),
        order=order,
        totals=bool(totals),
        categories=labels,
        mesh=mesh,
    )


@compiled
def closed_indices(*operands: Any, **options: Any) -> Array:
    """The CRE, then each set's closed index, along the last axis. No argument is checked."""
    cre, conditional, _ = _estimate(*operands, **options)
    return jnp.concatenate([cre[..., None], closed_from(cre, conditional)], axis=-1)


@compiled
def _indices(x: Array, *operands: Any, order: int, **options: Any) -> Indices:
    decomposition = Decomposition.up_to(order, x.shape[1])
    count = len(decomposition.sets)
    cre, conditional, checks = _estimate(x, *operands, sets=decomposition.sets, **options)
    closed = closed_from(cre, conditional)
    total = 1 - closed[..., count:] if options["totals"] else None
    results = decomposition.decompose(cre, closed[..., :count])
    return decomposition.as_indices(results, order, total, checks)


def _of_sets(
    x: Array,
    y: Array,
    where: ArrayLike | None,
    sets: list[tuple[int, ...]],
    signs: tuple[int, ...] | None,
    estimator: Estimator,
    categories: Mapping[int, int] | None,
) -> Float[Array, "..."]:
    """The signed sum of the sets' closed indices or, without signs, one set's conditional CRE."""
    check_estimator(estimator)
    labels = as_categories(categories, x.shape[1])
    operands = x, y, as_where(where, y), estimator._as_operand(x.shape[1])
    return _signed_sum(*operands, sets=tuple(sets), signs=signs, categories=labels)


@compiled
def _signed_sum(
    *operands: Any, signs: tuple[int, ...] | None, **options: Any
) -> Float[Array, "..."]:
    cre, conditional, _ = _estimate(*operands, **options)
    if signs is None:
        return conditional[..., 0]
    return (closed_from(cre, conditional) * np.array(signs, conditional.dtype)).sum(axis=-1)


def _estimate(
    x: Array,
    y: Array,
    where: Array | None,
    estimator: Estimator,
    *,
    sets: Sets,
    categories: Categories,
    mesh: Mesh | None = None,
    totals: bool = False,
) -> tuple[Float[Array, "..."], Float[Array, "... sets"], FitChecks]:
    """The CRE, and the conditional CRE given each set of columns."""

    def of_rows(y: Array, where: Where, mesh: Mesh | None) -> Any:
        return estimator._estimate_in_full(x, y, sets, categories, where, mesh, totals=totals)

    return map_masks(of_rows, y, where, cells_footprint(x), mesh)
