"""CRE importance of inputs and of their interactions, from a table of runs."""

from collections.abc import Iterable, Mapping
from functools import partial
from itertools import combinations

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike, Float

from crejax._kernels.cells import Categories
from crejax._kernels.devices import on_mesh
from crejax._measures.arguments import (
    as_categories,
    as_columns,
    as_table,
    check_order,
)
from crejax._measures.decomposition import Decomposition, Indices, closed_from
from crejax._measures.estimators.base import Estimator, Sets, check_estimator
from crejax._measures.estimators.debiased import Debiased


def conditional_cre(
    x: ArrayLike,
    y: ArrayLike,
    *,
    estimator: Estimator = Debiased(),
    categories: Mapping[int, int] | None = None,
) -> Float[Array, "..."]:
    """The CRE of `y` expected to be left once all columns of `x` are known, in the unit of `y`.

    `x` is (n,) or (n, d). The grid over the columns coarsens fast as they grow in number, and the
    result then reads high. See `indices` for the options.
    """
    x, y = as_table(x, y)
    return _of_sets(x, y, [tuple(range(x.shape[1]))], estimator, categories)[0][..., 0]


def closed_index(
    x: ArrayLike,
    y: ArrayLike,
    inputs: Iterable[int],
    *,
    estimator: Estimator = Debiased(),
    categories: Mapping[int, int] | None = None,
) -> Float[Array, "..."]:
    """The share of the CRE of `y` expected to go when the columns `inputs` become known.

    This is the index of a group treated as one, and it keeps its meaning for dependent inputs.
    See `indices` for the options.
    """
    x, y = as_table(x, y)
    return _of_sets(x, y, [as_columns(inputs, x.shape[1])], estimator, categories)[1][..., 0]


def interaction(
    x: ArrayLike,
    y: ArrayLike,
    inputs: Iterable[int],
    *,
    estimator: Estimator = Debiased(),
    categories: Mapping[int, int] | None = None,
) -> Float[Array, "..."]:
    """What the columns `inputs` remove together beyond all their subsets, at any order.

    It equals the alternating sum of the subsets' closed indices, so it adds up their errors:
    beyond three inputs it takes millions of rows. See `indices` for the options.
    """
    x, y = as_table(x, y)
    columns = as_columns(inputs, x.shape[1])
    check_estimator(estimator)
    estimator._check_set(len(x), len(columns))  # refuse a hopeless set before listing its subsets
    subsets = [one for size in range(len(columns)) for one in combinations(columns, size + 1)]
    closed = _of_sets(x, y, subsets, estimator, categories)[1]
    signs = np.array([(-1) ** (len(columns) - len(one)) for one in subsets], closed.dtype)
    return (closed * signs).sum(axis=-1)


def indices(
    x: ArrayLike,
    y: ArrayLike,
    *,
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
        order: 1 for single inputs, 2 for pairs too.
        estimator: `Debiased()` or `PlugIn()`.
        categories: the number of labels of each column that holds unordered codes 0, 1, ...,
            such as `{2: 5}`. Each label gets its own bin; any other value gives NaN.
        mesh: devices among which to share the inputs, outputs and pairs.
    """
    x, y = as_table(x, y)
    check_order(order)
    check_estimator(estimator)
    return _indices(x, y, order, estimator, as_categories(categories, x.shape[1]), mesh)


@partial(jax.jit, static_argnums=(2, 3, 4, 5))
def _indices(
    x: Array, y: Array, order: int, estimator: Estimator, categories: Categories, mesh: Mesh | None
) -> Indices:
    decomposition = Decomposition.up_to(order, x.shape[1])

    def program(x: Array, y: Array) -> Indices:
        cre, left = estimator._estimate(x, y, decomposition.sets, categories, None, mesh)
        return decomposition.as_indices(decomposition.decompose(cre, closed_from(cre, left)), order)

    return on_mesh(mesh, program, x, y)


def _of_sets(
    x: Array,
    y: Array,
    sets: list[tuple[int, ...]],
    estimator: Estimator,
    categories: Mapping[int, int] | None,
) -> tuple[Float[Array, "... sets"], Float[Array, "... sets"]]:
    """The conditional CRE and the closed index of each set of columns."""
    check_estimator(estimator)
    return _conditional(x, y, tuple(sets), estimator, as_categories(categories, x.shape[1]))


@partial(jax.jit, static_argnums=(2, 3, 4))
def _conditional(
    x: Array, y: Array, sets: Sets, estimator: Estimator, categories: Categories
) -> tuple[Array, Array]:
    cre, left = estimator._estimate(x, y, sets, categories, None, None)
    return left, closed_from(cre, left)
