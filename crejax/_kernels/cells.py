"""Cells: the rows that share a bin in every column of a set."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, Bool, DTypeLike, Float, Int32, Real, UInt, UInt32

from crejax._kernels.binning import Binning, Cuts, binner
from crejax._kernels.devices import Count, each
from crejax._kernels.ordering import sort_keys
from crejax._kernels.platforms import (
    Where,
    column_of,
    histogram,
    read,
    row_numbers,
    take,
    unsigned_below,
)

# Pairs of a column and its number of categories. Such a column holds the codes 0, 1, ...
Categories = tuple[tuple[int, int], ...]


class Grid(NamedTuple):
    """A set of columns, and how each of them is cut."""

    columns: tuple[int, ...]
    binning: Binning


class GridIndexing(NamedTuple):
    """How to number the cells of one grid, or of several along a leading axis."""

    axes: UInt32[Any, "*grids width"]
    strides: UInt32[Any, "*grids width"]  # all zero puts every row in one cell

    def at(self, grids: Any) -> "GridIndexing":
        return GridIndexing(self.axes[grids], self.strides[grids])


class CellLayout(NamedTuple):
    """What can be settled about the cells before any value is seen.

    Each of the columns is cut by each of the binnings, and each such pair is an axis.
    """

    columns: UInt32[np.ndarray, " columns"]
    labels: Int32[np.ndarray, " columns"]  # 0 for a column that is no category
    binnings: list[Binning]
    indexing: GridIndexing
    longest: int  # every bin number is below this
    size: int  # and every cell number below this
    sparse: bool

    @classmethod
    def of(cls, grids: Sequence[Grid], categories: Categories, cuts: int = 1) -> "CellLayout":
        """The last binning is repeated until their number is a multiple of `cuts`."""
        columns = sorted({column for grid in grids for column in grid.columns})
        binnings = list(dict.fromkeys(grid.binning for grid in grids))
        binnings += binnings[-1:] * (-len(binnings) % cuts)
        labels_of, n = dict(categories), binnings[0].n
        slot_of = {column: slot * len(binnings) for slot, column in enumerate(columns)}

        lengths = [[labels_of.get(c, grid.binning.bins) for c in grid.columns] for grid in grids]
        size = max(map(math.prod, lengths))
        sparse = size > max(4 * n, 2**16)
        axes = np.zeros((len(grids), max(map(len, lengths))), np.uint32)
        strides = np.zeros_like(axes)
        for row, (grid, length) in enumerate(zip(grids, lengths, strict=True)):
            slots = [slot_of[column] + binnings.index(grid.binning) for column in grid.columns]
            axes[row] = np.resize(slots, axes.shape[1])  # a shorter set repeats, with stride zero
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
    valid: Bool[Array, " grids"]  # false where a column of the grid holds NaN, infinity or no code
    where: Where  # the rows that are not chosen lie in the last cell, which no other row does
    size: int = eqx.field(static=True)  # every cell number is below this
    sparse: bool = eqx.field(static=True)

    def of_rows(self, indexing: GridIndexing) -> UInt[Array, " n"]:
        """The cell of each row under one grid."""
        parts = [
            read(self.bins, axis).astype(jnp.uint32) * stride
            for axis, stride in zip(indexing.axes, indexing.strides, strict=True)
        ]
        cell = _number_occupied(parts) if self.sparse else reduce(jnp.add, parts)
        cell = cell if self.where is None else jnp.where(self.where, cell, self.size - 1)
        return cell.astype(unsigned_below(self.size))

    def sizes(self, cell: UInt[Array, " n"]) -> UInt32[Array, " size"]:
        """The chosen rows in each cell."""
        sizes = histogram(cell, self.size)
        return sizes if self.where is None else sizes.at[-1].set(0)

    def typical_sizes(
        self, dtype: DTypeLike, mesh: Mesh | None, count: Count = None
    ) -> Float[Array, " grids"]:
        """For each grid, the geometric mean over rows of their cell's size, lone rows apart."""

        def of_grid(indexing: GridIndexing) -> Float[Array, ""]:
            sizes = self.sizes(self.of_rows(indexing)).astype(dtype)
            rows = jnp.where(sizes > 1, sizes, 0)
            return jnp.exp(
                (rows * jnp.log(jnp.maximum(sizes, 1))).sum() / jnp.maximum(rows.sum(), 1)
            )

        return each(mesh, of_grid, self.indexing, 24 * self.bins.shape[1] + 16 * self.size, count)


def make_cells(
    x: Real[Array, "n d"],
    grids: Sequence[Grid],
    categories: Categories,
    where: Where,
    mesh: Mesh | None,
    order: UInt32[Array, " n"] | None = None,
) -> Cells:
    """Bin each column that the grids use, once for all of them; in `order`, if it is given.

    With `where`, the grids' binnings need their `steps`.
    """
    layout = CellLayout.of(grids, categories)
    binnings, indexing = layout.binnings, layout.indexing
    rows = None if where is None else where.sum(dtype=jnp.uint32)
    where = where if where is None or order is None else take(where, order)
    columns = layout.columns, layout.labels if categories else None
    dtype = unsigned_below(layout.longest)
    bins, valid = bin_columns(x, columns, Cuts.of(binnings, rows), dtype, where, mesh, order)
    valid = jnp.repeat(valid[:, None], len(binnings), axis=1)
    if rows is not None:
        valid &= jnp.stack([binning.number_at(rows) > 0 for binning in binnings])
    return Cells(
        bins=bins.reshape(-1, len(x)),
        indexing=GridIndexing(*map(jnp.asarray, indexing)),
        valid=valid.ravel()[indexing.axes].all(axis=1),
        where=where,
        # At 256, one-byte cell numbers need no clamping.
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
) -> tuple[UInt[Array, "columns cuts n"], Bool[Array, " columns"]]:
    """The bins of some columns, given with their labels, and whether each column is valid."""
    assign = binner(cuts, len(x), dtype, where)

    def bin_column(item: tuple[Array, Array | None]) -> tuple[Array, Array]:
        column, labels = item
        values = column_of(lax.stop_gradient(x), column)
        values = values if order is None else lax.optimization_barrier(take(values, order))
        bins, valid = assign(sort_keys(values)), jnp.isfinite(values)
        if labels is not None:
            codes = jnp.clip(values.astype(jnp.int32), 0, jnp.maximum(labels - 1, 0))
            bins = jnp.where(labels > 0, codes.astype(dtype), bins)
            valid &= (labels == 0) | (codes == values)
        return bins, valid.all(where=where)

    footprint = len(x) * (4 * x.itemsize + 32 + 12 * len(cuts.values_kept))
    return each(mesh, bin_column, columns, footprint, count)


def _number_occupied(parts: list[UInt32[Array, " n"]]) -> UInt32[Array, " n"]:
    """Number only the occupied cells, for grids with many more cells than there are rows."""
    *ascending, order = lax.sort((*parts, row_numbers(len(parts[0]))), num_keys=len(parts))
    stacked = jnp.stack(ascending)
    cell = jnp.cumsum((stacked[:, 1:] != stacked[:, :-1]).any(axis=0), dtype=jnp.uint32)
    return jnp.zeros_like(order).at[order[1:]].set(cell)
