"""Conditional CREs under random splits of the rows in two, with the cells held fixed.

Half the difference between the two halves' estimates strays from zero about as far as the full
estimate strays from its mean. Unlike resampling with replacement, halving repeats no row, and
repeated rows would make gaps of zero that shift a CRE.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, Float, PRNGKeyArray, UInt32

from crejax._kernels.cells import Cells, Recipe
from crejax._kernels.devices import spread
from crejax._kernels.halves import HALVES_PER_WORD, half_sums
from crejax._kernels.hashing import random_words, seeds_from
from crejax._kernels.ordering import order_of_labels
from crejax._kernels.platforms import row_numbers, take
from crejax._measures.estimators.binned import Sums
from crejax._measures.outputs import Ordered

_WORDS_PER_BLOCK = 2  # with their complements, 128 halves, whose sums stay in the fastest cache
_BLOCKS_PER_ROUND = 8


class Halving(NamedTuple):
    """All that the outputs share. Splits are made in rounds of at most 512."""

    cells: Cells  # of `with_coarse_grids`
    sums: Sums
    key: PRNGKeyArray
    splits: int
    clusters: UInt32[Array, " n"] | None  # rows with the same number are kept or left together
    mesh: Mesh | None

    def rounds(self, output: Ordered, summary: Callable[[Array], Any] = lambda left: left) -> Any:
        """The summary of each round, so that only one round's halves are ever held in memory."""
        count = -(-self.splits // (_BLOCKS_PER_ROUND * _WORDS_PER_BLOCK * HALVES_PER_WORD))
        return lax.map(lambda number: summary(self._round(output, number)), row_numbers(count))

    def _round(self, output: Ordered, number: Array) -> Float[Array, "2 splits grids+1"]:
        """Each half's CRE, then its conditional CREs, in `output.scale`; 0 for a spare split."""
        words = -(-self.splits // HALVES_PER_WORD)
        width = min(words, _WORDS_PER_BLOCK)
        blocks = min(-(-words // width), _BLOCKS_PER_ROUND)
        seeds = seeds_from(self.key, blocks * width, start=number * blocks * width)
        halves = partial(self._conditional, output)
        left = spread(self.mesh, halves, seeds.reshape(blocks, width, 2))
        left = left.reshape(blocks, 2, width * HALVES_PER_WORD, -1).swapaxes(0, 1)
        left = left.reshape(2, -1, left.shape[-1]).astype(output.values.dtype)
        wanted = number * left.shape[1] + row_numbers(left.shape[1]) < self.splits
        return jnp.where(wanted[:, None], left, 0)

    def _conditional(
        self, output: Ordered, seeds: UInt32[Array, "blocks width 2"]
    ) -> Float[Array, "blocks halves grids+1"]:
        # Keyed by the output's rank, the halves do not depend on the order of the table's rows.
        unit = row_numbers(len(output.order))
        unit = unit if self.clusters is None else take(self.clusters, output.order)
        # Single precision is ample for a spread and twice as fast, while it can count the rows.
        values = output.values.astype(jnp.float32) if len(unit) <= 2**24 else output.values
        rule = self.sums.estimator._weight, self.sums.cumulative, self.sums.estimator._counted

        def of_grid(recipe: Recipe) -> Float[Array, "blocks halves"]:
            cell = take(self.cells.of_rows(recipe), output.order)
            grouped = order_of_labels(cell, self.cells.size)
            cell, in_cells, units = take(cell, grouped), take(values, grouped), take(unit, grouped)
            opens_cell = (cell != jnp.roll(cell, 1)) | (row_numbers(len(cell)) == 0)

            def of_block(seeds: UInt32[Array, "width 2"]) -> Float[Array, " halves"]:
                kept = random_words(seeds, units[:, None])
                kept = jnp.concatenate([kept, ~kept], axis=1)
                total, counted = half_sums(*rule, in_cells, opens_cell, kept)
                return (total / counted).ravel()

            return lax.map(of_block, seeds)

        # Strides of zero put all rows in one cell.
        recipes = self.cells.first(len(self.cells.valid) // 2).recipes
        recipes = jax.tree.map(lambda part: jnp.pad(part, ((1, 0), (0, 0))), recipes)
        return jnp.moveaxis(lax.map(of_grid, recipes), 0, -1)
