"""The permutation test: the distribution of an index if its input had no effect."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Float, UInt32

from crejax._kernels.cells import Cells, GridIndexing
from crejax._kernels.devices import Count, each
from crejax._kernels.hashing import random_words, seeds_from
from crejax._kernels.ordering import chosen_first, order_of
from crejax._kernels.platforms import row_numbers, take
from crejax._measures.estimators.binned import Sums, sum_footprint
from crejax._measures.outputs import Ordered

_FIRST_SEED = np.uint32(2**30)  # This is far from the seeds that half-sampling takes from a key.


def permutation_seeds(
    key: UInt32[Array, " words"], count: int, first: Array
) -> UInt32[Array, "count 2"]:
    return seeds_from(key, count, _FIRST_SEED + first)


def permuted_cres(
    cells: Cells,
    output: Ordered,
    sums: Sums,
    seeds: UInt32[Array, "permutations 2"],
    clusters: UInt32[Array, " n"] | None,
    mesh: Mesh | None,
    permutations: Count,
    grids: Count,
) -> Float[Array, "permutations grids"]:
    """Each grid's conditional CRE after the inputs' rows are permuted against one output.

    With `clusters`, numbered from 0 without gaps, whole clusters exchange their inputs. The rows
    that are not chosen must come last in the table, and count as cluster 0.
    """
    rows = row_numbers(len(output.order))
    footprint = sum_footprint(output.values)
    chosen = rows < sums.rows

    def of_permutation(seed: UInt32[Array, " 2"]) -> Float[Array, " grids"]:
        in_use = chosen if clusters is None else rows <= clusters.max()
        permutation = order_of(chosen_first(random_words(seed, rows), in_use))
        # The donor is the row whose inputs an output value gets.
        if clusters is None:
            donor = take(output.order, permutation)
        else:
            member = jnp.zeros_like(rows).at[clusters].max(jnp.where(chosen, rows, 0))
            new_cluster = take(permutation, take(clusters, output.order))
            donor = jnp.where(chosen, take(member, new_cluster), rows)
        permuted = jax.tree.map(lambda part: part[None], output._replace(order=donor))
        in_order = permuted._replace(order=None)

        def of_grid(indexing: GridIndexing) -> Float[Array, ""]:
            cell = cells.of_rows(indexing)
            if clusters is None:
                return sums.in_cells(cells, cell[None], permuted)[0, 0]
            # Clusters differ in size, so swapping them changes the sizes of the cells.
            return sums.in_cells(cells, take(cell, donor)[None], in_order)[0, 0]

        return each(None, of_grid, cells.indexing, footprint, grids)

    return each(mesh, of_permutation, seeds, 2 * footprint, permutations)
