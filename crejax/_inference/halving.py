"""The spread of the indices over random splits of the rows in two, with the cells held fixed.

Half the difference between the two halves' estimates strays from zero about as far as the full
estimate strays from its mean. Unlike resampling with replacement, halving repeats no row, and
repeated rows would make gaps of zero that shift a CRE.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, Bool, Float, PRNGKeyArray, UInt32

from crejax._kernels.cells import Cells, Recipe
from crejax._kernels.devices import spread
from crejax._kernels.forms import row_numbers, take
from crejax._kernels.halves import HALVES_PER_WORD, half_sums
from crejax._kernels.hashing import random_words, seeds_from
from crejax._kernels.ordering import order_of_labels
from crejax._measures.decomposition import Terms
from crejax._measures.estimators import Estimator
from crejax._measures.outputs import Ordered

_WORDS_PER_BLOCK = 2  # with their complements, 128 halves, whose sums stay in the fastest cache
_BLOCKS_PER_ROUND = 8  # only one round's replicates are ever held in memory


class Spread(NamedTuple):
    """Means over the splits of one output's rows."""

    variance: Float[Array, " results"]
    covariance: Float[Array, "factors factors"]
    first_share: Float[Array, " factors"]  # how often each factor has the largest index
    cre: Float[Array, ""]
    closed: Float[Array, " grids"]


class Halving(NamedTuple):
    """All that the outputs share. `cells` holds the grids of `terms`, in their order."""

    cells: Cells
    terms: Terms
    estimator: Estimator
    key: PRNGKeyArray
    splits: int
    clusters: UInt32[Array, " n"] | None  # rows with the same number are kept or left together
    mesh: Mesh | None

    def spread_of(self, output: Ordered) -> Spread:
        """The CRE and its variance are in `output.scale`."""
        words = -(-self.splits // HALVES_PER_WORD)
        width = min(words, _WORDS_PER_BLOCK)
        blocks = min(-(-words // width), _BLOCKS_PER_ROUND)
        rounds = -(-words // (width * blocks))
        per_round = blocks * width * HALVES_PER_WORD

        def add_round(totals: tuple[Array, Spread], number: Array) -> tuple[tuple, None]:
            seeds = seeds_from(self.key, blocks * width, start=number * blocks * width)
            halves = partial(self._conditional, output)
            left = spread(self.mesh, halves, seeds.reshape(blocks, width, 2))
            left = left.reshape(blocks, 2, width * HALVES_PER_WORD, -1).swapaxes(0, 1)
            left = left.reshape(2, per_round, -1).astype(output.values.dtype)
            wanted = number * per_round + row_numbers(per_round) < self.splits
            return jax.tree.map(jnp.add, totals, self._totals(left, wanted)), None

        factors, grids = len(self.terms.factors), len(self.cells.valid)
        zeros = partial(jnp.zeros, dtype=output.values.dtype)
        none = Spread(*map(zeros, [(grids + 2,), (factors, factors), (factors,), (), (grids,)]))
        (count, totals), _ = lax.scan(add_round, (zeros(()), none), row_numbers(rounds))
        return jax.tree.map(lambda total: total / count, totals)

    def _totals(
        self, left: Float[Array, "2 splits grids+1"], wanted: Bool[Array, " splits"]
    ) -> tuple[Float[Array, ""], Spread]:
        """How many splits are usable, and their sums."""
        usable = wanted & (left[..., 0] > 0).all(axis=0)  # a half can be constant
        # Where no cell of a grid holds two rows, nothing is learnt from it.
        left = jnp.where(jnp.isnan(left), left[..., :1], left)
        left = jnp.where(usable[:, None], left, 1)
        share = usable.astype(left.dtype)[:, None] / 2
        closed = 1 - left[..., 1:] / left[..., :1]
        results = self.terms.decompose(left[..., 0], closed)
        apart = (results[0] - results[1]) / 2
        first, first_apart = results[..., self.terms.at_factors], apart[:, self.terms.at_factors]
        best = first == first.max(axis=-1, keepdims=True)
        return 2 * share.sum(), Spread(
            variance=(apart**2).sum(axis=0),
            covariance=jnp.matmul(first_apart.T, first_apart, precision="highest"),
            first_share=(share * best / best.sum(axis=-1, keepdims=True)).sum(axis=(0, 1)),
            cre=(share * left[..., :1]).sum(),
            closed=(share * closed).sum(axis=(0, 1)),
        )

    def _conditional(
        self, output: Ordered, seeds: UInt32[Array, "blocks width 2"]
    ) -> Float[Array, "blocks halves grids+1"]:
        """Each half's CRE, then its conditional CRE under each grid; complements come last."""
        # Keyed by the output's rank, the halves do not depend on the order of the table's rows.
        unit = row_numbers(len(output.order))
        unit = unit if self.clusters is None else take(self.clusters, output.order)
        values = output.values.astype(jnp.float32)  # ample for a spread, and twice as fast

        def of_grid(recipe: Recipe) -> Float[Array, "blocks halves"]:
            cell = take(self.cells.of_rows(recipe), output.order)
            grouped = order_of_labels(cell, self.cells.size)
            cell, in_cells, units = take(cell, grouped), take(values, grouped), take(unit, grouped)
            opens_cell = (cell != jnp.roll(cell, 1)) | (row_numbers(len(cell)) == 0)

            def of_block(seeds: UInt32[Array, "width 2"]) -> Float[Array, " halves"]:
                kept = random_words(seeds, units[:, None])
                kept = jnp.concatenate([kept, ~kept], axis=1)
                total, counted = half_sums(self.estimator, in_cells, opens_cell, kept)
                return (total / counted).ravel()

            return lax.map(of_block, seeds)

        # Strides of zero put all rows in one cell.
        recipes = jax.tree.map(lambda part: jnp.pad(part, ((1, 0), (0, 0))), self.cells.recipes)
        return jnp.moveaxis(lax.map(of_grid, recipes), 0, -1)
