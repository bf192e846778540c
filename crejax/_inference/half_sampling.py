"""Conditional CREs under random splits of the rows in two, with the cells held fixed.

Half the difference between the two halves' estimates strays from zero about as far as the full
estimate strays from its mean. Unlike resampling with replacement, halving repeats no row, and
repeated rows would make gaps of zero that shift a CRE.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax.sharding import Mesh
from jaxtyping import Array, Float, UInt32

from crejax._kernels.cells import Cells, GridIndexing
from crejax._kernels.devices import Count, each, spread
from crejax._kernels.half_sums import HALVES_PER_WORD, half_sums, word_footprint
from crejax._kernels.hashing import random_words, seeds_from
from crejax._kernels.ordering import order_of_labels
from crejax._kernels.platforms import namespace_of, row_numbers, take
from crejax._measures.estimators.binned import Sums
from crejax._measures.outputs import Ordered

_WORDS_PER_BLOCK = 2  # with their complements, 128 halves, whose sums stay in the fastest cache
BLOCKS_PER_ROUND = 8


def splits_per_block(splits: int) -> int:
    """How many splits are made in one pass over the rows."""
    return HALVES_PER_WORD * min(-(-splits // HALVES_PER_WORD), _WORDS_PER_BLOCK)


def half_sample_indexing(indexing: GridIndexing) -> GridIndexing:
    """Of those of `with_coarse_grids`, the ones to halve: all rows in one cell, then the fine."""
    xp, fine = namespace_of(indexing.axes), indexing.at(slice(len(indexing.axes) // 2))
    return GridIndexing(*(xp.pad(part, ((1, 0), (0, 0))) for part in fine))


def half_sampling_footprint(n: int) -> int:
    """The bytes that an accelerator needs for one word of halves under one grid."""
    return word_footprint(n) + 96 * n


class HalfSampling(NamedTuple):
    """All that the outputs share. Splits are made in rounds of several blocks."""

    cells: Cells
    indexing: GridIndexing
    sums: Sums
    key: UInt32[Array, " words"]
    clusters: UInt32[Array, " n"] | None  # rows with the same number are kept or left together
    blocks: int
    block_size: int
    mesh: Mesh | None

    def round(
        self,
        output: Ordered,
        first_block: UInt32[Array, ""],
        grids: Count = None,
        blocks: Count = None,
    ) -> Float[Array, "2 splits grids"]:
        """Each half's conditional CRE under each indexing, in `output.scale`."""
        n, width = len(output.order), self.block_size // HALVES_PER_WORD
        # Keyed by the output's rank, the halves do not depend on the order of the table's rows.
        unit = row_numbers(n) if self.clusters is None else take(self.clusters, output.order)
        # Single precision is ample for a spread and twice as fast, while it can count the rows.
        values = output.values.astype(jnp.float32) if n <= 2**24 else output.values
        rule = self.sums.estimator._weight, self.sums.cumulative, self.sums.estimator._counted

        def of_grid(
            seeds: Array, count: Count, indexing: GridIndexing
        ) -> Float[Array, "blocks halves"]:
            cell = take(self.cells.of_rows(indexing), output.order)
            grouped = order_of_labels(cell, self.cells.size)
            cell, in_cells, units = take(cell, grouped), take(values, grouped), take(unit, grouped)
            opens_cell = (cell != jnp.roll(cell, 1)) | (row_numbers(n) == 0)

            def of_block(seeds: UInt32[Array, "width 2"]) -> Float[Array, " halves"]:
                kept = random_words(seeds, units[:, None])
                kept = jnp.concatenate([kept, ~kept], axis=1)
                # The rows that are not chosen lie in the last cell, beyond `rows`.
                total, counted = half_sums(*rule, in_cells, opens_cell, kept, self.sums.rows)
                return jnp.where(counted > 0, total / jnp.maximum(counted, 1), jnp.nan).ravel()

            return each(None, of_block, seeds, word_footprint(n) + 48 * n, count)

        def of_blocks(seeds: Array, count: Count) -> Float[Array, "blocks halves grids"]:
            of_recipe = partial(of_grid, seeds, count)
            left = each(None, of_recipe, self.indexing, half_sampling_footprint(n), grids)
            return jnp.moveaxis(left, 0, -1)

        seeds = seeds_from(self.key, self.blocks * width, start=first_block * width)
        left = spread(self.mesh, of_blocks, seeds.reshape(self.blocks, width, 2), blocks)
        left = left.reshape(self.blocks, 2, self.block_size, -1).swapaxes(0, 1)
        return left.reshape(2, -1, left.shape[-1]).astype(output.values.dtype)
