"""Estimators that put rows in cells, and take the mean of the cells' CREs.

With a cell's m values in descending order, let the excess T_j be the summed distance from the top
j values down to the next one. Then m * CRE is the sum of w(j) * T_j for j = 1 .. m - 1, and an
estimator is its weight w. Summed by parts, that is linear in the values: the k-th largest has the
weight `cumulative[m] - of_place[k]`, which depends on the order alone and so is its gradient too.
"""

from abc import abstractmethod
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, Float, Real, UInt, UInt32

from crejax._errors import InputError
from crejax._kernels.binning import Binning
from crejax._kernels.cells import Categories, Cells, Grid, Recipe, make_cells
from crejax._kernels.devices import Count, each
from crejax._kernels.padding import round_up
from crejax._kernels.places import Weights, grids_together, sum_by_place
from crejax._kernels.platforms import Either, Where
from crejax._measures.arguments import FEWEST_ROWS, float_type
from crejax._measures.estimators.base import Estimator, Sets
from crejax._measures.outputs import Ordered, map_outputs


class Binned(Estimator):
    """The weights are written once for both NumPy and JAX arrays."""

    @abstractmethod
    def _binning(self, n: int, inputs: int) -> Binning:
        """How each column of a set of so many inputs is cut. More rows never lower its number."""

    @abstractmethod
    def _weight(self, above: Float[Either, "*shape"]) -> Float[Any, "*shape"]:
        """w(j); any finite number below 1."""

    @abstractmethod
    def _cumulative(self, size: Float[Either, "*shape"]) -> Float[Any, "*shape"]:
        """The sum of w(j) for j below `size`."""

    def _counted(self, size: Float[Either, "*shape"]) -> Float[Any, "*shape"]:
        """What a cell counts for in the mean over cells."""
        return size

    def _rows_for_pairs(self) -> int:
        """With fewer rows, pairs are rough."""
        return 1_000

    def _caution(self, bins: int) -> str | None:
        """A warning, if so few bins for one input mislead."""

    def _check_set(self, n: int, inputs: int) -> None:
        self._binning(n, inputs)

    def _grids(self, sets: Sets, n: int, where: Where = None) -> list[Grid]:
        def binning_for(inputs: int) -> Binning:
            def number_at(rows: int) -> int:
                try:
                    return self._binning(rows, inputs).number if rows >= FEWEST_ROWS else 0
                except InputError:
                    return 0

            binning = self._binning(n, inputs)
            return binning if where is None else binning.following(number_at)

        binning_of = {size: binning_for(size) for size in set(map(len, sets))}
        return [Grid(columns, binning_of[len(columns)]) for columns in sets]

    def _of_place(self, place: Float[Either, "*shape"]) -> Float[Any, "*shape"]:
        return self._cumulative(place) + (place - 1) * self._weight(place - 1)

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
        sums, outputs = Sums.for_rows(self, y, where), y.size // len(y)
        # The devices share whichever there are more of.
        over_outputs, over_grids = (mesh, None) if outputs > len(grids) else (None, mesh)
        # With one output and more grids than inputs, it is cheaper to reorder the inputs.
        reorder_inputs = outputs == 1 and len(grids) > x.shape[1]
        shared = None if reorder_inputs else make_cells(x, grids, categories, where, mesh)

        def of_block(ordered: Ordered) -> tuple[Array, Array]:
            cells = shared
            if cells is None:
                cells = make_cells(x, grids, categories, where, mesh, ordered.order[0])
                ordered = ordered._replace(order=None)
            whole, left = sums.whole(ordered), sums.conditional(cells, ordered, over_grids)
            return whole * ordered.scale, left * ordered.scale[:, None]

        footprint = cells_footprint(x) if reorder_inputs else sum_footprint(y)
        return map_outputs(of_block, y, where, footprint, over_outputs)


class Sums(NamedTuple):
    """An estimator with its weights tabulated for n rows. Results are in `Ordered.scale`."""

    estimator: Binned
    cumulative: Float[Array, " n+1"]
    of_place: Float[Array, " n+1"]
    rows: UInt32[Array, ""] | int  # how many are chosen

    @classmethod
    def for_rows(cls, estimator: Binned, y: Real[Array, "n ..."], where: Where) -> "Sums":
        counts = jnp.arange(len(y) + 1, dtype=float_type(y))
        tables = estimator._cumulative(counts), estimator._of_place(counts)
        rows = len(y) if where is None else where.sum(dtype=jnp.uint32)
        # Without the barrier XLA would take the logarithms again for every grid.
        cumulative, of_place = lax.optimization_barrier(tables)
        return cls(estimator, cumulative, of_place, rows)

    def whole(self, ordered: Ordered) -> Float[Array, "*k"]:
        weights = self.cumulative[self.rows] - self.of_place[1:]
        return (ordered.values * weights).sum(axis=-1) / jnp.asarray(self.rows, weights.dtype)

    def within(
        self, cells: Cells, cell: UInt[Array, "grids n"], ordered: Ordered
    ) -> Float[Array, "k grids"]:
        """The conditional CRE of each output: the mean of the cells' CREs, weighted by size."""
        sizes = jnp.stack([cells.sizes(one) for one in cell])
        weights = Weights(sizes, self.cumulative, self.of_place)
        totals = sum_by_place(ordered.values, ordered.order, cell, weights)
        counted = self.estimator._counted(sizes.astype(totals.dtype)).sum(axis=1)
        return jnp.where(counted > 0, totals / jnp.maximum(counted, 1), jnp.nan)

    def conditional(
        self, cells: Cells, ordered: Ordered, mesh: Mesh | None, count: Count = None
    ) -> Float[Array, "k grids"]:
        """`within` for every grid. A `count` of them goes with one output only."""
        grids = len(cells.valid)
        together = grids_together(grids, *ordered.values.shape)
        groups = np.minimum(np.arange(round_up(grids, together)), grids - 1).reshape(-1, together)

        def of_group(recipes: Recipe) -> Float[Array, "k together"]:
            cell = jnp.stack([cells.of_rows(recipes.at(one)) for one in range(together)])
            return self.within(cells, cell, ordered)

        footprint = sum_footprint(ordered.values.T) + 16 * cells.size
        left = each(mesh, of_group, cells.recipes.at(groups), footprint, count)
        return jnp.where(cells.valid, lax.collapse(left.swapaxes(0, 1), 1)[:, :grids], jnp.nan)


def sum_footprint(y: Real[Array, "n ..."]) -> int:
    """The bytes that an accelerator needs for one output under one grid."""
    return len(y) * (24 + 3 * float_type(y).itemsize)


def cells_footprint(x: Real[Array, "n d"]) -> int:
    """And for an output that has a binning of its own."""
    return len(x) * (128 + 8 * x.shape[1])
