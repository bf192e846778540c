"""The measures that CRE importance is compared with, from one binning of the table."""

import math
from collections.abc import Mapping
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from crejax._kernels.binning import Binning, binner
from crejax._kernels.cells import Categories, Grid, make_cells
from crejax._kernels.ordering import sort_keys
from crejax._kernels.platforms import histogram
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
    return compare(x, y, (name,), as_categories(categories, x.shape[1]))[name]


def _binnings(name: str, n: int) -> tuple[Binning, Binning | None]:
    """How a measure cuts the inputs and the output."""
    if name == "sobol":
        return Debiased()._binning(n, 1), None
    if name == "pawn":
        return Binning(n, "even", 10), Binning(n, "even", 1024)
    bins = min(math.isqrt(n), 128) if name == "delta" else min(max(math.isqrt(n // 10), 2), 512)
    return Binning(n, "even", bins), Binning(n, "even", bins)


@partial(jax.jit, static_argnums=(2, 3))
def compare(
    x: Array, y: Array, names: tuple[str, ...], categories: Categories
) -> dict[str, Float[Array, "... d"]]:
    """Several measures, binning each column once for all of them."""
    n, d = x.shape
    cuts = {name: _binnings(name, n) for name in names}
    grids = [Grid((column,), cut) for cut, _ in cuts.values() for column in range(d)]
    cells = make_cells(x, grids, categories, None)
    of_output = [cut for _, cut in cuts.values() if cut is not None]
    bin_output = binner(of_output) if of_output else None
    labels = max((count for _, count in categories), default=0)
    ordered = ~np.isin(np.arange(d), [column for column, _ in categories])

    def of_one_output(values: Float[Array, " n"]) -> dict[str, Float[Array, " d"]]:
        levels = bin_output(sort_keys(values)) if bin_output else ()
        low, high = lax.stop_gradient(values).min(), lax.stop_gradient(values).max()
        usable = jnp.isfinite(values).all() & (high > low) & cells.valid[:d]

        def measure(name: str, item: tuple) -> Float[Array, ""]:
            (input_cut, output_cut), (recipe, is_ordered) = cuts[name], item
            cell, size = cells.of_rows(recipe), max(input_cut.bins, labels)
            if output_cut is None:
                return explained_variance(cell, size, (values - values[0]) / (high / 2 - low / 2))
            level, width = levels[of_output.index(output_cut)], output_cut.bins
            counts = histogram(cell.astype(jnp.uint32) * width + level, size * width).reshape(
                size, width
            )
            counts = counts.astype(values.dtype)
            if name == "delta":
                return delta_of_table(counts, n, is_ordered)
            return (pawn_of_table if name == "pawn" else information_of_table)(counts, n)

        recipes = jax.tree.map(lambda part: part.reshape(len(names), d, -1), cells.recipes)
        results = {}
        for row, name in enumerate(names):
            items = (jax.tree.map(lambda part, row=row: part[row], recipes), ordered)
            results[name] = jnp.where(usable, lax.map(partial(measure, name), items), jnp.nan)
        return results

    results = lax.map(of_one_output, y.astype(float_type(y)).reshape(n, -1).T)
    return {name: result.reshape(*y.shape[1:], d) for name, result in results.items()}
