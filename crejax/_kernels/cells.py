"""Cells: the rows that share a bin in every column of a set."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, Bool, DTypeLike, Float, Int32, Real, UInt, UInt32

from crejax._kernels.binning import Binning, Cuts, binner
from crejax._kernels.definitions import cell_numbers
from crejax._kernels.devices import Count, each
from crejax._kernels.ordering import histogram, sort_keys
from crejax._kernels.platforms import Where, column_of, read, row_numbers, take, unsigned_below

# Pairs of a column and its number of categories. Such a column holds the codes 0, 1, ...
Categories = tuple[tuple[int, int], ...]

# Numbering only the occupied cells costs a sort. A counter for every cell is cheaper until a grid
# exceeds both of these limits.
_MAX_DENSE_CELLS_PER_ROW = 4
_MAX_CELLS_ALWAYS_DENSE = 2**16


class Grid(NamedTuple):
    """A set of columns, and how each of them is cut."""

    columns: tuple[int, ...]
    binning: Binning


class GridIndexing(NamedTuple):
    """How to number the cells of one grid, or of several along a leading axis."""

    axes: UInt32[Any, "*grids width"]  # positions in `Cells.bins`
    strides: UInt32[Any, "*grids width"]  # all zeros put every row in one cell

    def at(self, grids: Any) -> "GridIndexing":
        return GridIndexing(self.axes[grids], self.strides[grids])


class CellLayout(NamedTuple):
    """All that can be settled about the cells before any value is seen.

    Each column is cut by each binning, and each such pair of a column and a binning is an axis.
    """

    columns: UInt32[np.ndarray, " columns"]
    labels: Int32[np.ndarray, " columns"]  # the number of categories, or 0 if ordered
    binnings: list[Binning]
    indexing: GridIndexing
    longest: int  # every bin number is below this
    size: int  # every cell number is below this
    sparse: bool  # whether only the occupied cells are numbered

    @classmethod
    def of(cls, grids: Sequence[Grid], categories: Categories, cuts: int = 1) -> "CellLayout":
        """The last binning is repeated until their number is a multiple of `cuts`."""
        columns = sorted({column for grid in grids for column in grid.columns})
        binnings = list(dict.fromkeys(grid.binning for grid in grids))
        binnings += binnings[-1:] * (-len(binnings) % cuts)
        labels_of = dict(categories)
        n = binnings[0].n
        slot_of = {column: slot * len(binnings) for slot, column in enumerate(columns)}

        lengths = [[labels_of.get(c, grid.binning.bins) for c in grid.columns] for grid in grids]
        size = max(map(math.prod, lengths))
        sparse = size > max(_MAX_DENSE_CELLS_PER_ROW * n, _MAX_CELLS_ALWAYS_DENSE)
        axes = np.zeros((len(grids), max(map(len, lengths))), np.uint32)
        strides = np.zeros_like(axes)
        for row, (grid, length) in enumerate(zip(grids, lengths, strict=True)):
            slots = [slot_of[column] + binnings.index(grid.binning) for column in grid.columns]
            # A shorter set repeats its axes, with a stride of zero.
            axes[row] = np.resize(slots, axes.shape[1])
            strides[row, : len(slots)] = 1 if sparse else np.cumprod([1, *length[:-1]])
        return cls(
            columns=np.array(columns, np.uint32),
            labels=np.array([labels_of.get(column, 0) for column in columns], np.int32),
            binnings=binnings,
            indexing=GridIndexing(axes, strides),
            longest=max(map(max, lengths)),
            size=n if sparse else size,
            sparse=sparse,
        )


class Cells(eqx.Module):
    """The binned columns of a table, from which the cells of each grid are numbered on demand."""

    bins: UInt[Array, "axes n"]
    indexing: GridIndexing
    valid: Bool[Array, " grids"]  # false if a column holds NaN, infinity or an unknown code
    where: Where  # the last cell is reserved for the rows that are not chosen
    size: int = eqx.field(static=True)  # every cell number is below this
    sparse: bool = eqx.field(static=True)

    def of_rows(self, indexing: GridIndexing) -> UInt[Array, " n"]:
        """The cell of each row under one grid."""
        bins = (read(self.bins, axis) for axis in indexing.axes)
        cell = (_occupied_cell_numbers if self.sparse else cell_numbers)(bins, indexing.strides)
        cell = cell if self.where is None else jnp.where(self.where, cell, self.size - 1)
        return cell.astype(unsigned_below(self.size))

    def sizes(self, cell: UInt[Array, " n"]) -> UInt32[Array, " size"]:
        """The number of chosen rows in each cell."""
        sizes = histogram(cell, self.size)
        return sizes if self.where is None else sizes.at[-1].set(0)

    def typical_sizes(
        self, dtype: DTypeLike, mesh: Mesh | None, count: Count = None
    ) -> Float[Array, " grids"]:
        """For each grid, the geometric mean of the size of a row's cell. Lone rows are left out."""

        def of_grid(indexing: GridIndexing) -> Float[Array, ""]:
            sizes = self.sizes(self.of_rows(indexing)).astype(dtype)
            rows = jnp.where(sizes > 1, sizes, 0)
            sum_of_logs = (rows * jnp.log(jnp.maximum(sizes, 1))).sum()
            return jnp.exp(sum_of_logs / jnp.maximum(rows.sum(), 1))

        return each(mesh, of_grid, self.indexing, 24 * self.bins.shape[1] + 16 * self.size, count)


def make_cells(
    x: Real[Array, "n d"],
    grids: Sequence[Grid],
    categories: Categories,
    where: Where,
    mesh: Mesh | None,
    order: UInt32[Array, " n"] | None = None,
) -> Cells:
    """Bin each column that the grids use, once for all of them.

    With `order`, the rows are put in that order. With `where`, the binnings need their `steps`.
    """
    layout = CellLayout.of(grids, categories)
    binnings = layout.binnings
    rows = None if where is None else where.sum(dtype=jnp.uint32)
    columns = (layout.columns, layout.labels if categories else None)
    dtype = unsigned_below(layout.longest)
    cuts = Cuts.of(binnings, rows)
    bins, valid = bin_columns(x, columns, cuts, dtype, where, mesh, order, reused=True)
    valid = jnp.repeat(valid[:, None], len(binnings), axis=1)
    if rows is not None:
        valid &= jnp.stack([binning.number_at(rows) > 0 for binning in binnings])
    return Cells(
        bins=bins.reshape(-1, len(x)),
        indexing=GridIndexing(*map(jnp.asarray, layout.indexing)),
        valid=valid.ravel()[layout.indexing.axes].all(axis=1),
        where=where if where is None or order is None else take(where, order),
        # With 256 cells or more, XLA need not check the bounds of a one-byte cell number.
        size=max(layout.size + (where is not None), 256),
        sparse=layout.sparse,
    )


def bin_columns(
    x: Real[Array, "n d"],
    columns: tuple[UInt32[Any, " columns"], Int32[Any, " columns"] | None],
    cuts: Cuts,
    dtype: DTypeLike,
    where: Where,
    mesh: Mesh | None,
    order: UInt32[Array, " n"] | None = None,
    count: Count = None,
    reused: bool = False,
) -> tuple[UInt[Array, "columns cuts n"], Bool[Array, " columns"]]:
    """The bins of some columns, and whether each column is valid.

    `columns` holds their numbers and their `CellLayout.labels`, or None if none is categorical.
    `order` reorders the rows of the result, and `reused` is that of `binner`.
    """
    bins_of = binner(cuts, len(x), dtype, where, reused)

    def bin_column(item: tuple[Array, Array | None]) -> tuple[Array, Array]:
        column, labels = item
        values = column_of(lax.stop_gradient(x), column)
        bins = bins_of(sort_keys(values))
        valid = jnp.isfinite(values)
        if labels is not None:
            codes = jnp.clip(values.astype(jnp.int32), 0, jnp.maximum(labels - 1, 0))
            bins = jnp.where(labels > 0, codes.astype(dtype), bins)
            valid &= (labels == 0) | (codes == values)
        if order is not None:
            # The bins are narrower than the values, so more of them stay in the cache.
            bins = jnp.stack([take(of_cut, order) for of_cut in bins])
        return bins, valid.all(where=where)

    footprint = len(x) * (4 * x.itemsize + 32 + 12 * len(cuts.max_distinct))
    return each(mesh, bin_column, columns, footprint, count)


def _occupied_cell_numbers(bins: Iterable[Array], strides: Array) -> UInt32[Array, " n"]:
    """`cell_numbers` that skips the empty cells, for grids with many more cells than rows."""
    parts = [along.astype(jnp.uint32) * stride for along, stride in zip(bins, strides, strict=True)]
    *ascending, order = lax.sort((*parts, row_numbers(len(parts[0]))), num_keys=len(parts))
    stacked = jnp.stack(ascending)
    cell = jnp.cumsum((stacked[:, 1:] != stacked[:, :-1]).any(axis=0), dtype=jnp.uint32)
    return jnp.zeros_like(order).at[order[1:]].set(cell)
