"""Cells: the rows that share a bin in every column of a set."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, Bool, Real, UInt, UInt32

from crejax._kernels.binning import Binning, binner
from crejax._kernels.devices import each
from crejax._kernels.ordering import sort_keys
from crejax._kernels.platforms import read, row_numbers, take, unsigned_below

# Pairs of a column and its number of categories. Such a column holds the codes 0, 1, ...
Categories = tuple[tuple[int, int], ...]


class Grid(NamedTuple):
    """A set of columns, and how each of them is cut."""

    columns: tuple[int, ...]
    binning: Binning


class Recipe(NamedTuple):
    """How to number the cells of one grid, or of several along a leading axis."""

    axes: UInt32[Array, "*grids width"]
    strides: UInt32[Array, "*grids width"]


class Cells(eqx.Module):
    """The binned columns of a table, from which the cells of each grid are numbered on demand."""

    bins: UInt[Array, "axes n"]
    recipes: Recipe
    valid: Bool[Array, " grids"]  # false where a column of the grid holds NaN, infinity or no code
    size: int = eqx.field(static=True)  # every cell number is below this
    sparse: bool = eqx.field(static=True)

    def first(self, count: int) -> "Cells":
        """Only the first `count` grids."""
        recipes = Recipe(self.recipes.axes[:count], self.recipes.strides[:count])
        return Cells(self.bins, recipes, self.valid[:count], self.size, self.sparse)

    def of_rows(self, recipe: Recipe) -> UInt[Array, " n"]:
        """The cell of each row under one grid."""
        parts = [
            read(self.bins, axis).astype(jnp.uint32) * stride
            for axis, stride in zip(recipe.axes, recipe.strides, strict=True)
        ]
        cell = _number_occupied(parts) if self.sparse else reduce(jnp.add, parts)
        return cell.astype(unsigned_below(self.size))


def make_cells(
    x: Real[Array, "n d"],
    grids: Sequence[Grid],
    categories: Categories,
    mesh: Mesh | None,
    order: UInt32[Array, " n"] | None = None,
) -> Cells:
    """Bin each column that the grids use, once for all of them; in `order`, if it is given."""
    n = len(x)
    columns = sorted({column for grid in grids for column in grid.columns})
    binnings = list(dict.fromkeys(grid.binning for grid in grids))
    labels_of = dict(categories)
    bins_of = {binning: binning.bins for binning in binnings}
    slot_of = {column: slot for slot, column in enumerate(columns)}

    lengths = [[labels_of.get(c, bins_of[grid.binning]) for c in grid.columns] for grid in grids]
    size = max(map(math.prod, lengths))
    sparse = size > max(4 * n, 2**16)
    axes = np.zeros((len(grids), max(map(len, lengths))), np.uint32)
    strides = np.zeros_like(axes)
    for row, (grid, length) in enumerate(zip(grids, lengths, strict=True)):
        slots = np.array([slot_of[column] for column in grid.columns])
        # Shorter sets repeat their first axis, with stride zero.
        axes[row] = np.resize(slots, axes.shape[1]) * len(binnings) + binnings.index(grid.binning)
        strides[row, : len(slots)] = 1 if sparse else np.cumprod([1, *length[:-1]])

    assign, dtype = binner(binnings), unsigned_below(max(map(max, lengths)))

    def bin_column(item: tuple[Array, Array]) -> tuple[Array, Array]:
        column, labels = item
        values = lax.dynamic_index_in_dim(lax.stop_gradient(x), column, 1, keepdims=False)
        values = lax.optimization_barrier(values)  # or each use would stride through x again
        values = values if order is None else lax.optimization_barrier(take(values, order))
        bins, valid = assign(sort_keys(values)), jnp.isfinite(values)
        if categories:
            codes = jnp.clip(values.astype(jnp.int32), 0, jnp.maximum(labels - 1, 0))
            bins = jnp.where(labels > 0, codes.astype(dtype), bins)
            valid &= (labels == 0) | (codes == values)
        return bins.astype(dtype), valid.all()

    labels = np.array([labels_of.get(column, 0) for column in columns], np.int32)
    bins, valid = each(mesh, bin_column, (np.array(columns, np.uint32), labels))
    return Cells(
        bins=bins.reshape(-1, n),
        recipes=Recipe(jnp.asarray(axes), jnp.asarray(strides)),
        valid=valid[axes // len(binnings)].all(axis=1),
        size=n if sparse else max(size, 256),  # at 256, one-byte cell numbers need no clamping
        sparse=sparse,
    )


def _number_occupied(parts: list[UInt32[Array, " n"]]) -> UInt32[Array, " n"]:
    """Number only the occupied cells, for grids with many more cells than there are rows."""
    *ascending, order = lax.sort((*parts, row_numbers(len(parts[0]))), num_keys=len(parts))
    stacked = jnp.stack(ascending)
    cell = jnp.cumsum((stacked[:, 1:] != stacked[:, :-1]).any(axis=0), dtype=jnp.uint32)
    return jnp.zeros_like(order).at[order[1:]].set(cell)
