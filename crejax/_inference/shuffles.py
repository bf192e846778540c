"""What an index would be if its input had no effect: its distribution under shuffling."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, Float, PRNGKeyArray, UInt32

from crejax._kernels.cells import Cells, Recipe
from crejax._kernels.devices import each
from crejax._kernels.hashing import random_words, seeds_from
from crejax._kernels.ordering import order_of
from crejax._kernels.platforms import row_numbers, take
from crejax._measures.estimators.binned import Sums
from crejax._measures.outputs import Ordered

_FIRST_SEED = np.uint32(2**30)  # far from the seeds that the same key gives to the halves


def shuffled_indices(
    cells: Cells,
    output: Ordered,
    sums: Sums,
    key: PRNGKeyArray,
    shuffles: int,
    clusters: UInt32[Array, " n"] | None,
    mesh: Mesh | None,
) -> Float[Array, "shuffles grids"]:
    """The closed index of each grid after the inputs' rows are shuffled against one output.

    With `clusters`, numbered from 0 without gaps, whole clusters swap their inputs.
    """
    rows = row_numbers(len(output.order))

    def of_shuffle(seed: UInt32[Array, " 2"]) -> Float[Array, " grids"]:
        words = random_words(seed, rows)
        if clusters is None:
            donor = take(output.order, order_of(words))
        else:
            # The largest key leaves the unused cluster numbers at the end.
            swap = order_of(jnp.where(rows <= clusters.max(), words, np.uint32(2**32 - 1)))
            member = jnp.zeros_like(rows).at[clusters].max(rows)
            donor = take(member, take(swap, take(clusters, output.order)))
        shuffled = jax.tree.map(lambda part: part[None], output._replace(order=donor))
        in_order = shuffled._replace(order=None)

        def of_grid(recipe: Recipe) -> Float[Array, ""]:
            cell = cells.of_rows(recipe)
            if clusters is None:
                return sums.within(cell, cells.size, shuffled)[0]
            # Clusters differ in size, so swapping them changes the sizes of the cells.
            return sums.within(take(cell, donor), cells.size, in_order)[0]

        return lax.map(of_grid, cells.recipes)

    return 1 - each(mesh, of_shuffle, seeds_from(key, shuffles, _FIRST_SEED)) / sums.whole(output)
