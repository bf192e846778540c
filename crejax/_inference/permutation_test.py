"""What an index would be if its input had no effect: its distribution under shuffling."""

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

_FIRST_SEED = np.uint32(2**30)  # far from the seeds that the same key gives to the halves


def shuffle_seeds(
    key: UInt32[Array, " words"], count: int, first: Array
) -> UInt32[Array, "count 2"]:
    return seeds_from(key, count, _FIRST_SEED + first)


def shuffled_cres(
    cells: Cells,
    output: Ordered,
    sums: Sums,
    seeds: UInt32[Array, "shuffles 2"],
    clusters: UInt32[Array, " n"] | None,
    mesh: Mesh | None,
    shuffles: Count,
    grids: Count,
) -> Float[Array, "shuffles grids"]:
    """The conditional CRE of each grid after the inputs' rows are shuffled against one output.

    With `clusters`, numbered from 0 without gaps, whole clusters swap their inputs. The rows that
    are not chosen must come last in the table, and count as cluster 0.
    """
    rows, footprint = row_numbers(len(output.order)), sum_footprint(output.values)
    chosen = rows < sums.rows

    def of_shuffle(seed: UInt32[Array, " 2"]) -> Float[Array, " grids"]:
        in_use = chosen if clusters is None else rows <= clusters.max()
        swap = order_of(chosen_first(random_words(seed, rows), in_use))
        if clusters is None:
            donor = take(output.order, swap)
        else:
            member = jnp.zeros_like(rows).at[clusters].max(jnp.where(chosen, rows, 0))
            donor = jnp.where(chosen, take(member, take(swap, take(clusters, output.order))), rows)
        shuffled = jax.tree.map(lambda part: part[None], output._replace(order=donor))
        in_order = shuffled._replace(order=None)

        def of_grid(indexing: GridIndexing) -> Float[Array, ""]:
            cell = cells.of_rows(indexing)
            if clusters is None:
                return sums.in_cells(cells, cell[None], shuffled)[0, 0]
            # Clusters differ in size, so swapping them changes the sizes of the cells.
            return sums.in_cells(cells, take(cell, donor)[None], in_order)[0, 0]

        return each(None, of_grid, cells.indexing, footprint, grids)

    return each(mesh, of_shuffle, seeds, 2 * footprint, shuffles)
