"""CRE importance of inputs and of their interactions, from a table of runs."""

from collections.abc import Iterable, Mapping
from functools import partial
from itertools import combinations

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike, Float

from crejax._kernels.cells import Categories, Grid, make_cells
from crejax._kernels.devices import on_mesh
from crejax._measures.arguments import (
    as_categories,
    as_columns,
    as_table,
    check_estimator,
    check_order,
)
from crejax._measures.decomposition import Indices, Terms, grids_of
from crejax._measures.entropy import Sums
from crejax._measures.estimators import Debiased, Estimator
from crejax._measures.outputs import Ordered, map_outputs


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
    estimator._binning(len(x), len(columns))  # refuse a hopeless set before listing its subsets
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
    terms = Terms.up_to(order, x.shape[1])
    grids = tuple(terms.grids(estimator, len(x)))

    def program(x: Array, y: Array) -> Indices:
        cre, _, closed = _estimate(x, y, grids, estimator, categories, mesh)
        return terms.as_indices(terms.decompose(cre, closed), order)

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
    grids = tuple(grids_of(sets, estimator, len(x)))
    return _compiled(x, y, grids, estimator, as_categories(categories, x.shape[1]), None)[1:]


def _estimate(
    x: Array,
    y: Array,
    grids: tuple[Grid, ...],
    estimator: Estimator,
    categories: Categories,
    mesh: Mesh | None,
) -> tuple[Float[Array, "..."], Float[Array, "... grids"], Float[Array, "... grids"]]:
    sums, outputs = Sums.for_rows(estimator, y), y.size // len(y)
    # The devices share whichever there are more of.
    over_outputs, over_grids = (mesh, None) if outputs > len(grids) else (None, mesh)
    # With one output and more grids than inputs, it is cheaper to reorder the inputs themselves.
    reorder_inputs = outputs == 1 and len(grids) > x.shape[1]
    shared = None if reorder_inputs else make_cells(x, grids, categories, mesh)

    def of_block(ordered: Ordered) -> tuple[Array, Array, Array]:
        cells = shared
        if cells is None:
            cells = make_cells(x, grids, categories, mesh, ordered.order[0])
            ordered = ordered._replace(order=None)
        whole, left = sums.whole(ordered), sums.conditional(cells, ordered, over_grids)
        return whole * ordered.scale, left * ordered.scale[:, None], 1 - left / whole[:, None]

    return map_outputs(of_block, y, over_outputs)


_compiled = jax.jit(_estimate, static_argnums=(2, 3, 4, 5))
