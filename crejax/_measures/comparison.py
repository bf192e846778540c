"""The measures that CRE importance is compared with, from one binning of the table."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from crejax._kernels.binning import Binning, Cuts, binner
from crejax._kernels.cells import Categories, Cells, Grid, make_cells
from crejax._kernels.devices import each
from crejax._kernels.modes import compiled
from crejax._kernels.ordering import sort_keys
from crejax._kernels.platforms import Where, histogram
from crejax._measures.arguments import as_categories, as_table, float_type
from crejax._measures.delta import delta_of_table
from crejax._measures.estimators.debiased import Debiased
from crejax._measures.information import information_of_table
from crejax._measures.pawn import pawn_of_table
from crejax._measures.sobol import explained_variance

MEASURES = ("sobol", "delta", "mutual_information", "pawn")


def sobol(
    x: ArrayLike, y: ArrayLike, *, categories: Mapping[int, int] | None = None
) -> Float[Array, "... d"]:
    """Sobol's first-order index of each input: the share of the variance of `y` it explains.

    It needs no special design, and is noisy for heavy tails. The arguments are as for `indices`.
    """
    return _one("sobol", x, y, categories)


def delta(
    x: ArrayLike, y: ArrayLike, *, categories: Mapping[int, int] | None = None
) -> Float[Array, "... d"]:
    """Borgonovo's delta of each input: half the mean L1 shift of the density of `y`, given it.

    It ignores any increasing transform of `y`. It is near zero for an input without effect, and
    reads low for a very sharp one. The arguments are as for `indices`.
    """
    return _one("delta", x, y, categories)


def mutual_information(
    x: ArrayLike, y: ArrayLike, *, categories: Mapping[int, int] | None = None
) -> Float[Array, "... d"]:
    """The mutual information of each input and `y`, in nats.

    It comes from a table of about n/10 cells, so it cannot exceed ln(n/10)/2 and reads low where
    an input all but fixes the output. The arguments are as for `indices`.
    """
    return _one("mutual_information", x, y, categories)


def pawn(
    x: ArrayLike, y: ArrayLike, *, categories: Mapping[int, int] | None = None
) -> Float[Array, "... d"]:
    """The PAWN index of each input: the median, over its tenths, of a Kolmogorov-Smirnov distance.

    As usually defined it keeps its noise: an input without effect gets about 2.5/sqrt(n). The
    arguments are as for `indices`.
    """
    return _one("pawn", x, y, categories)


def _one(name: str, x: ArrayLike, y: ArrayLike, categories: Mapping[int, int] | None) -> Array:
    x, y = as_table(x, y)
    return _compare(x, y, names=(name,), categories=as_categories(categories, x.shape[1]))[name]


@compiled
def _compare(x: Array, y: Array, **options: Any) -> dict[str, Float[Array, "... d"]]:
    return measure_outputs(bin_for_measures(x, None, **options), y, **options)


def _binning(name: str, of_output: bool, n: int) -> Binning:
    """How a measure cuts an input, or the output."""
    if name == "sobol":
        return Debiased()._binning(n, 1)
    if name == "pawn":
        return Binning(n, "even", 1024 if of_output else 10)
    bins = min(math.isqrt(n), 128) if name == "delta" else min(max(math.isqrt(n // 10), 2), 512)
    return Binning(n, "even", bins)


def _cut(name: str, of_output: bool, n: int, where: Where) -> Binning:
    at = partial(_binning, name, of_output)
    return at(n) if where is None else at(n).following(lambda rows: at(rows).number)


@compiled
def bin_for_measures(
    x: Array, where: Where, *, names: tuple[str, ...], categories: Categories
) -> Cells:
    cuts = [_cut(name, False, len(x), where) for name in names]
    grids = [Grid((column,), cut) for cut in cuts for column in range(x.shape[1])]
    return make_cells(x, grids, categories, where, None)


@compiled
def measure_outputs(
    cells: Cells, y: Array, *, names: tuple[str, ...], categories: Categories
) -> dict[str, Float[Array, "... d"]]:
    """From what `bin_for_measures` gave with the same options."""
    n, d, where = len(y), len(cells.valid) // len(names), cells.where
    rows = None if where is None else where.sum(dtype=jnp.uint32)
    chosen = jnp.asarray(n if rows is None else rows, float_type(y))
    cuts = {name: _cut(name, True, n, where) for name in names if name != "sobol"}
    bin_output = binner(Cuts.of(list(cuts.values()), rows), n, jnp.uint16, where) if cuts else None
    labels = max((count for _, count in categories), default=0)
    ordered = ~np.isin(np.arange(d), [column for column, _ in categories])

    def of_one_output(values: Float[Array, " n"]) -> dict[str, Float[Array, " d"]]:
        levels = dict(zip(cuts, bin_output(sort_keys(values)), strict=True)) if bin_output else {}
        fixed = lax.stop_gradient(values)
        low, high = fixed.min(where=where, initial=np.inf), fixed.max(where=where, initial=-np.inf)
        usable = jnp.isfinite(values).all(where=where) & (high > low)
        # An output that has no measures passes back no gradient, or its NaN would reach others'.
        values = (jnp.where(usable, values, fixed) - fixed[0]) / (high / 2 - low / 2)

        def measure(name: str, size: int, item: tuple) -> Float[Array, ""]:
            indexing, is_ordered = item
            cell = jnp.minimum(cells.of_rows(indexing).astype(jnp.uint32), size - 1)
            if name == "sobol":
                return explained_variance(cell, size, values, where)
            width = cuts[name].bins
            both = cell * width + jnp.minimum(levels[name], width - 1)
            counts = histogram(both, size * width, where).reshape(size, width).astype(values.dtype)
            if name == "delta":
                return delta_of_table(counts, chosen, is_ordered)
            return (pawn_of_table if name == "pawn" else information_of_table)(counts, chosen)

        results = {}
        for row, name in enumerate(names):
            items = (cells.indexing.at(slice(row * d, (row + 1) * d)), ordered)
            found = each(None, partial(measure, name, sizes[name]), items, footprint)
            results[name] = jnp.where(usable & cells.valid[:d], found, jnp.nan)
        return results

    sizes = {name: max(_binning(name, False, n).bins, labels) for name in names}
    footprint = 32 * n + 2**16 * max(sizes.values())
    outputs = y.astype(float_type(y)).reshape(n, -1).T
    results = each(None, of_one_output, outputs, footprint + 96 * n)
    return {name: result.reshape(*y.shape[1:], d) for name, result in results.items()}
