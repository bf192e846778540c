"""Estimators that put the rows in cells and take the mean of the cells' CREs.

With a cell's m values in descending order, let the excess T_j be the summed distance from the top
j values down to the next one. Then m * CRE is the sum of w(j) * T_j for j = 1 .. m - 1, and an
estimator is defined by its weight w. Summed by parts, this is linear in the values: the k-th
largest has the weight `cumulative[m] - of_rank[k]`. That weight depends only on the order, so it is
also the gradient. `_kernels/definitions.py` shows the whole computation in its plain form.
"""

from abc import abstractmethod
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, Float, Real, UInt, UInt32

from crejax._errors import InputError
from crejax._kernels.binning import Binning
from crejax._kernels.cell_sums import RankWeights, sum_by_rank
from crejax._kernels.cells import Categories, Cells, Grid, GridIndexing, make_cells
from crejax._kernels.cpu.cell_sums import grids_together
from crejax._kernels.devices import Count, each
from crejax._kernels.padding import in_blocks, round_up
from crejax._kernels.platforms import AnyArray, Where, by_form
from crejax._measures.arguments import MIN_ROWS, float_type
from crejax._measures.estimators.base import Estimator, Sets
from crejax._measures.outputs import Ordered, map_outputs

# Below this, the default grid of a pair has at most 11 bins per axis, and pairs read clearly low.
_MIN_ROWS_FOR_PAIRS = 1_000


class Binned(Estimator):
    """An estimator defined by its bins and its weights, which take NumPy or JAX arrays."""

    @abstractmethod
    def _binning(self, n: int, inputs: int) -> Binning:
        """How each column of a set of this many inputs is cut.

        The binning's `number` must never fall as `n` grows.
        """

    @abstractmethod
    def _weight(self, above: Float[AnyArray, "*shape"]) -> Float[Any, "*shape"]:
        """The weight w(j) of the excess of the top j values. Below j = 1 it need only be finite."""

    @abstractmethod
    def _cumulative(self, size: Float[AnyArray, "*shape"]) -> Float[Any, "*shape"]:
        """The sum of w(j) for j below `size`."""

    def _counted(self, size: Float[AnyArray, "*shape"]) -> Float[Any, "*shape"]:
        """The weight of a cell of this size in the mean over cells."""
        return size

    def _rows_for_pairs(self) -> int:
        """The number of rows below which pair indices are unreliable."""
        return _MIN_ROWS_FOR_PAIRS

    def _few_bins_warning(self, bins: int) -> str | None:
        """A warning if this many bins for one input are too few to trust, or else None."""

    def _check_set(self, n: int, inputs: int) -> None:
        self._binning(n, inputs)

    def _grids(self, sets: Sets, n: int, where: Where = None) -> list[Grid]:
        """The grid of each set. With `where`, its bins follow the number of chosen rows."""

        def binning_for(inputs: int) -> Binning:
            def number_at(rows: int) -> int:
                try:
                    return self._binning(rows, inputs).number if rows >= MIN_ROWS else 0
                except InputError:
                    return 0

            binning = self._binning(n, inputs)
            return binning if where is None else binning.following(number_at)

        binning_of = {size: binning_for(size) for size in set(map(len, sets))}
        return [Grid(columns, binning_of[len(columns)]) for columns in sets]

    def _of_rank(self, rank: Float[AnyArray, "*shape"]) -> Float[Any, "*shape"]:
        """The part of a value's weight that depends on its rank in its cell, from 1 at the top."""
        return self._cumulative(rank) + (rank - 1) * self._weight(rank - 1)

    def _estimate(
        self,
        x: Real[Array, "n d"],
        y: Real[Array, "n ..."],
        sets: Sets,
        categories: Categories,
        where: Where,
        mesh: Mesh | None,
    ) -> tuple[Float[Array, "..."], Float[Array, "... sets"]]:
        grids = self._grids(sets, len(x), where)
        sums = Sums.for_rows(self, y, where)
        outputs = y.size // len(y)
        # The devices share the outputs or the grids, whichever there are more of.
        output_mesh = mesh if outputs > len(grids) else None
        grid_mesh = None if outputs > len(grids) else mesh
        # With one output and more grids than inputs, it is cheaper to put each input in the
        # output's order than to do so for the cells of each grid.
        reorder_inputs = outputs == 1 and len(grids) > x.shape[1]
        shared_cells = None if reorder_inputs else make_cells(x, grids, categories, where, mesh)

        def of_block(ordered: Ordered) -> tuple[Array, Array]:
            cells = shared_cells
            if cells is None:
                cells = make_cells(x, grids, categories, where, mesh, ordered.order[0])
                ordered = ordered._replace(order=None)
            cre = sums.cre(ordered)
            conditional = sums.conditional(cells, ordered, grid_mesh)
            return cre * ordered.scale, conditional * ordered.scale[:, None]

        footprint = cells_footprint(x) if reorder_inputs else sum_footprint(y)
        return map_outputs(of_block, y, where, footprint, output_mesh)


class Sums(NamedTuple):
    """An estimator with its weights tabulated. Its results are multiples of `Ordered.scale`."""

    estimator: Binned
    cumulative: Float[Array, " n+1"]
    of_rank: Float[Array, " n+1"]
    rows: UInt32[Array, ""] | int  # the number of chosen rows

    @classmethod
    def for_rows(cls, estimator: Binned, y: Real[Array, "n ..."], where: Where) -> "Sums":
        counts = jnp.arange(len(y) + 1, dtype=float_type(y))
        tables = estimator._cumulative(counts), estimator._of_rank(counts)
        rows = len(y) if where is None else where.sum(dtype=jnp.uint32)
        # Without the barrier XLA would take the logarithms again for every grid.
        cumulative, of_rank = lax.optimization_barrier(tables)
        return cls(estimator, cumulative, of_rank, rows)

    def cre(self, ordered: Ordered) -> Float[Array, "*k"]:
        """The CRE of each output, which is that of one cell with all the chosen rows."""
        weights = self.cumulative[self.rows] - self.of_rank[1:]
        # An accelerator sums in a tree, which is accurate as it is.
        total = by_form(_sum_by_blocks, partial(jnp.sum, axis=-1), ordered.values * weights)
        return total / jnp.asarray(self.rows, weights.dtype)

    def in_cells(
        self, cells: Cells, cell: UInt[Array, "grids n"], ordered: Ordered
    ) -> Float[Array, "k grids"]:
        """The conditional CRE of each output: the mean of the cells' CREs, weighted by size."""
        sizes = jnp.stack([cells.sizes(of_grid) for of_grid in cell])
        weights = RankWeights(sizes, self.cumulative, self.of_rank)
        totals = sum_by_rank(ordered.values, ordered.order, cell, weights)
        counted = self.estimator._counted(sizes.astype(totals.dtype)).sum(axis=1)
        return jnp.where(counted > 0, totals / jnp.maximum(counted, 1), jnp.nan)

    def conditional(
        self, cells: Cells, ordered: Ordered, mesh: Mesh | None, count: Count = None
    ) -> Float[Array, "k grids"]:
        """`in_cells` for every grid. `count` limits the grids, and needs a single output."""
        grids = len(cells.valid)
        together = grids_together(grids, *ordered.values.shape)
        # The last grid is repeated to fill the last group.
        groups = np.minimum(np.arange(round_up(grids, together)), grids - 1).reshape(-1, together)

        def of_group(indexing: GridIndexing) -> Float[Array, "k together"]:
            cell = jnp.stack([cells.of_rows(indexing.at(grid)) for grid in range(together)])
            return self.in_cells(cells, cell, ordered)

        footprint = sum_footprint(ordered.values.T) + 16 * cells.size
        by_group = each(mesh, of_group, cells.indexing.at(groups), footprint, count)
        return jnp.where(cells.valid, lax.collapse(by_group.swapaxes(0, 1), 1)[:, :grids], jnp.nan)


def sum_footprint(y: Real[Array, "n ..."]) -> int:
    """The bytes that an accelerator needs for one output under one grid."""
    return len(y) * (24 + 3 * float_type(y).itemsize)


def cells_footprint(x: Real[Array, "n d"]) -> int:
    """The bytes that an accelerator needs for an output that has its own binning of `x`."""
    return len(x) * (128 + 8 * x.shape[1])


def _sum_by_blocks(terms: Float[Array, "*k n"]) -> Float[Array, "*k"]:
    # Without the barrier XLA would merge the two sums into one running sum.
    return lax.optimization_barrier(in_blocks(terms).sum(axis=-1)).sum(axis=-1)
