"""Half-sampling: conditional CREs on random halves of the rows, with the cells held fixed.

A split divides the rows into two half-samples. Half the difference between their estimates varies
about as much as the estimate from all rows does. Unlike resampling with replacement this repeats
no row, which matters because repeated rows make gaps of zero that bias a CRE.

A block of splits takes one pass over the rows, and a round is several blocks.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax.sharding import Mesh
from jaxtyping import Array, Float, UInt32

from crejax._kernels.cells import Cells, GridIndexing
from crejax._kernels.devices import Count, each, spread
from crejax._kernels.half_sums import half_sums, word_footprint
from crejax._kernels.hashing import BITS_PER_WORD, random_words, seeds_from
from crejax._kernels.ordering import order_of_labels
from crejax._kernels.padding import ceil_div
from crejax._kernels.platforms import namespace_of, row_numbers, take
from crejax._measures.estimators.binned import Sums
from crejax._measures.outputs import Ordered

# With their complements these are 128 half-samples, whose sums stay in the fastest cache.
_WORDS_PER_BLOCK = 2
# A round's results are held in memory at once. Eight blocks cover the default 1,000 replicates.
BLOCKS_PER_ROUND = 8
_MAX_ROWS_IN_FLOAT32 = 2**24  # Beyond this, float32 cannot count the rows exactly.


def splits_per_block(splits: int) -> int:
    """How many splits are made in one pass over the rows."""
    return BITS_PER_WORD * min(ceil_div(splits, BITS_PER_WORD), _WORDS_PER_BLOCK)


def half_sample_indexing(indexing: GridIndexing) -> GridIndexing:
    """The grids on which each half-sample is evaluated.

    `indexing` holds the fine grids and then their coarse copies, as `with_coarse_grids` makes them.
    The result has a grid of a single cell, which gives the output's CRE, and then the fine grids.
    """
    xp = namespace_of(indexing.axes)
    fine = indexing.at(slice(len(indexing.axes) // 2))
    return GridIndexing(*(xp.pad(part, ((1, 0), (0, 0))) for part in fine))


def half_sampling_footprint(n: int) -> int:
    """The bytes that an accelerator needs for one word of half-samples under one grid."""
    return word_footprint(n) + 96 * n


class HalfSampling(NamedTuple):
    """The parts of a half-sampling that all the outputs share."""

    cells: Cells
    indexing: GridIndexing
    sums: Sums
    key: UInt32[Array, " words"]
    clusters: UInt32[Array, " n"] | None  # rows with the same number stay in the same half
    blocks: int  # in a round
    block_size: int  # in splits
    mesh: Mesh | None

    def round(
        self,
        output: Ordered,
        first_block: UInt32[Array, ""],
        grids: Count = None,
        blocks: Count = None,
    ) -> Float[Array, "2 splits grids"]:
        """Each half-sample's conditional CRE under each grid, as a multiple of `output.scale`."""
        n = len(output.order)
        width = self.block_size // BITS_PER_WORD
        # Without clusters a row is identified by the rank of its output, so that the splits do not
        # depend on the order of the table's rows.
        cluster = row_numbers(n) if self.clusters is None else take(self.clusters, output.order)
        # Single precision is ample for a standard error, and twice as fast.
        values = output.values.astype(jnp.float32) if n <= _MAX_ROWS_IN_FLOAT32 else output.values
        estimator = self.sums.estimator
        sums_of = partial(half_sums, estimator._weight, self.sums.cumulative, estimator._counted)

        def of_grid(
            seeds: Array, count: Count, indexing: GridIndexing
        ) -> Float[Array, "blocks halves"]:
            cell = take(self.cells.of_rows(indexing), output.order)
            by_cell = order_of_labels(cell, self.cells.size)
            cell = take(cell, by_cell)
            values_by_cell = take(values, by_cell)
            cluster_by_cell = take(cluster, by_cell)
            opens_cell = (cell != jnp.roll(cell, 1)) | (row_numbers(n) == 0)

            def of_block(seeds: UInt32[Array, "width 2"]) -> Float[Array, " halves"]:
                kept = random_words(seeds, cluster_by_cell[:, None])
                kept = jnp.concatenate([kept, ~kept], axis=1)
                # The rows that are not chosen lie in the last cell, beyond `rows`.
                total, counted = sums_of(values_by_cell, opens_cell, kept, self.sums.rows)
                return jnp.where(counted > 0, total / jnp.maximum(counted, 1), jnp.nan).ravel()

            return each(None, of_block, seeds, word_footprint(n) + 48 * n, count)

        def of_blocks(seeds: Array, count: Count) -> Float[Array, "blocks halves grids"]:
            footprint = half_sampling_footprint(n)
            cres = each(None, partial(of_grid, seeds, count), self.indexing, footprint, grids)
            return jnp.moveaxis(cres, 0, -1)

        seeds = seeds_from(self.key, self.blocks * width, start=first_block * width)
        cres = spread(self.mesh, of_blocks, seeds.reshape(self.blocks, width, 2), blocks)
        cres = cres.reshape(self.blocks, 2, self.block_size, -1).swapaxes(0, 1)
        return cres.reshape(2, -1, cres.shape[-1]).astype(output.values.dtype)
