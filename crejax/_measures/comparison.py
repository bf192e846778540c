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
from crejax._kernels.ordering import histogram, sort_keys
from crejax._kernels.platforms import Where
from crejax._kernels.programs import compiled
from crejax._measures.arguments import as_categories, as_table, float_type
from crejax._measures.delta import delta_of_table
from crejax._measures.estimators.debiased import Debiased
from crejax._measures.information import information_of_table
from crejax._measures.pawn import pawn_of_table
from crejax._measures.sobol import explained_variance

MEASURES = ("sobol", "delta", "mutual_information", "pawn")

_PAWN_INPUT_BINS = 10  # PAWN's usual number of conditioning intervals.
_PAWN_OUTPUT_BINS = 1024  # This resolves a distribution function to about 0.001.
# Delta smooths its table with matrix products, whose cost is cubic in the number of bins.
_MAX_DELTA_BINS = 128
# Fewer rows in a cell would resolve sharper effects, but add more noise than digamma corrects.
_INFORMATION_ROWS_PER_CELL = 10
_MAX_INFORMATION_BINS = 512  # This keeps the table of counts within 1 MiB.


def sobol(
    x: ArrayLike, y: ArrayLike, *, categories: Mapping[int, int] | None = None
) -> Float[Array, "... d"]:
    """Sobol's first-order index of each input: the share of the variance of `y` that it explains.

    It is estimated from bins, so it needs no special design. It is noisy for heavy tails.

    Args:
        x: The inputs, of shape (n, d), with at least 8 rows. Only the order of each column matters.
        y: The output, of shape (n,), or several outputs, of shape (n, ...).
        categories: The number of labels of each column that holds unordered codes 0, 1, ...,
            such as `{2: 5}`. Each label gets its own bin, and any other value gives NaN.

    Returns:
        The index of each input, of shape `y.shape[1:] + (d,)`. It is NaN where the output
        is constant, or where the input or the output holds NaN or infinity.

    Example:
        The variances of these two terms are 4 and 1.

        >>> import numpy as np
        >>> import crejax
        >>> x = np.random.default_rng(0).normal(size=(20_000, 2))
        >>> print(np.asarray(crejax.sobol(x, 2 * x[:, 0] + x[:, 1])).round(1))
        [0.8 0.2]
    """
    return _measure("sobol", x, y, categories)


def delta(
    x: ArrayLike, y: ArrayLike, *, categories: Mapping[int, int] | None = None
) -> Float[Array, "... d"]:
    """Borgonovo's delta: half the mean L1 distance that knowing an input moves the density of `y`.

    An increasing transform of `y` does not change it. It is near zero for an input without effect,
    and reads low for an input that nearly fixes the output.

    Args:
        x: The inputs, of shape (n, d), with at least 8 rows. Only the order of each column matters.
        y: The output, of shape (n,), or several outputs, of shape (n, ...).
        categories: The number of labels of each column that holds unordered codes 0, 1, ...,
            such as `{2: 5}`. Each label gets its own bin, and any other value gives NaN.

    Returns:
        The delta of each input, of shape `y.shape[1:] + (d,)`. It is NaN where the output
        is constant, or where the input or the output holds NaN or infinity.

    Example:
        Knowing how a fair coin fell moves half of its probability.

        >>> import numpy as np
        >>> import crejax
        >>> coin = np.tile([0.0, 1.0], 500)
        >>> print(np.asarray(crejax.delta(coin, coin)).round(2))
        [0.5]
    """
    return _measure("delta", x, y, categories)


def mutual_information(
    x: ArrayLike, y: ArrayLike, *, categories: Mapping[int, int] | None = None
) -> Float[Array, "... d"]:
    """The mutual information of each input and `y`, in nats.

    It comes from a table of about n / 10 cells, so it cannot exceed ln(n / 10) / 2. It reads low
    for an input that nearly fixes the output.

    Args:
        x: The inputs, of shape (n, d), with at least 8 rows. Only the order of each column matters.
        y: The output, of shape (n,), or several outputs, of shape (n, ...).
        categories: The number of labels of each column that holds unordered codes 0, 1, ...,
            such as `{2: 5}`. Each label gets its own bin, and any other value gives NaN.

    Returns:
        The information of each input, of shape `y.shape[1:] + (d,)`. It is NaN where the output
        is constant, or where the input or the output holds NaN or infinity.

    Example:
        Knowing how a fair coin fell gives ln 2 nats.

        >>> import numpy as np
        >>> import crejax
        >>> coin = np.tile([0.0, 1.0], 500)
        >>> print(np.asarray(crejax.mutual_information(coin, coin)).round(2))
        [0.69]
    """
    return _measure("mutual_information", x, y, categories)


def pawn(
    x: ArrayLike, y: ArrayLike, *, categories: Mapping[int, int] | None = None
) -> Float[Array, "... d"]:
    """The PAWN index of each input: a median of Kolmogorov-Smirnov distances.

    The input is cut into ten bins, and the distribution of `y` in each is compared with that in
    all rows. As in the usual definition, noise is not subtracted: an input without effect gets
    about 2.5 / sqrt(n).

    Args:
        x: The inputs, of shape (n, d), with at least 8 rows. Only the order of each column matters.
        y: The output, of shape (n,), or several outputs, of shape (n, ...).
        categories: The number of labels of each column that holds unordered codes 0, 1, ...,
            such as `{2: 5}`. Each label gets its own bin, and any other value gives NaN.

    Returns:
        The index of each input, of shape `y.shape[1:] + (d,)`. It is NaN where the output
        is constant, or where the input or the output holds NaN or infinity.

    Example:
        If the output is the input, the ten distances are 0.5, 0.6, ..., 0.9, each twice.

        >>> import numpy as np
        >>> import crejax
        >>> x = np.arange(1000.0)
        >>> print(np.asarray(crejax.pawn(x, x)).round(2))
        [0.7]
    """
    return _measure("pawn", x, y, categories)


def _measure(name: str, x: ArrayLike, y: ArrayLike, categories: Mapping[int, int] | None) -> Array:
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
        return Binning(n, "even", _PAWN_OUTPUT_BINS if of_output else _PAWN_INPUT_BINS)
    if name == "delta":
        return Binning(n, "even", min(math.isqrt(n), _MAX_DELTA_BINS))
    bins = max(math.isqrt(n // _INFORMATION_ROWS_PER_CELL), 2)
    return Binning(n, "even", min(bins, _MAX_INFORMATION_BINS))


def _binning_of_chosen(name: str, of_output: bool, n: int, where: Where) -> Binning:
    """`_binning`, following the number of chosen rows if there is a `where`."""
    at = partial(_binning, name, of_output)
    return at(n) if where is None else at(n).following(lambda rows: at(rows).number)


@compiled
def bin_for_measures(
    x: Array, where: Where, *, names: tuple[str, ...], categories: Categories
) -> Cells:
    """The cells of every input under each named measure, for use on any number of outputs."""
    cuts = [_binning_of_chosen(name, False, len(x), where) for name in names]
    grids = [Grid((column,), cut) for cut in cuts for column in range(x.shape[1])]
    return make_cells(x, grids, categories, where, None)


@compiled
def measure_outputs(
    cells: Cells, y: Array, *, names: tuple[str, ...], categories: Categories
) -> dict[str, Float[Array, "... d"]]:
    """The named measures, from the cells that `bin_for_measures` gave with the same options."""
    n = len(y)
    d = len(cells.valid) // len(names)
    where = cells.where
    rows = None if where is None else where.sum(dtype=jnp.uint32)
    row_count = jnp.asarray(n if rows is None else rows, float_type(y))
    cuts = {name: _binning_of_chosen(name, True, n, where) for name in names if name != "sobol"}
    bin_output = binner(Cuts.of(list(cuts.values()), rows), n, jnp.uint16, where) if cuts else None
    labels = max((count for _, count in categories), default=0)
    ordered = ~np.isin(np.arange(d), [column for column, _ in categories])

    def of_single_output(values: Float[Array, " n"]) -> dict[str, Float[Array, " d"]]:
        bins = bin_output(sort_keys(values)) if bin_output else ()
        output_bins = dict(zip(cuts, bins, strict=True))
        fixed = lax.stop_gradient(values)
        low = fixed.min(where=where, initial=np.inf)
        high = fixed.max(where=where, initial=-np.inf)
        usable = jnp.isfinite(values).all(where=where) & (high > low)
        # An unusable output passes back no gradient, or its NaN would spoil the other outputs'.
        values = (jnp.where(usable, values, fixed) - fixed[0]) / (high / 2 - low / 2)

        def measure(name: str, size: int, item: tuple) -> Float[Array, ""]:
            indexing, is_ordered = item
            cell = jnp.minimum(cells.of_rows(indexing).astype(jnp.uint32), size - 1)
            if name == "sobol":
                return explained_variance(cell, size, values, where)
            width = cuts[name].bins
            joint_cell = cell * width + jnp.minimum(output_bins[name], width - 1)
            counts = (
                histogram(joint_cell, size * width, where).reshape(size, width).astype(values.dtype)
            )
            if name == "delta":
                return delta_of_table(counts, row_count, is_ordered)
            return (pawn_of_table if name == "pawn" else information_of_table)(counts, row_count)

        results = {}
        for row, name in enumerate(names):
            items = (cells.indexing.at(slice(row * d, (row + 1) * d)), ordered)
            of_inputs = each(None, partial(measure, name, sizes[name]), items, footprint)
            results[name] = jnp.where(usable & cells.valid[:d], of_inputs, jnp.nan)
        return results

    sizes = {name: max(_binning(name, False, n).bins, labels) for name in names}
    footprint = 32 * n + 2**16 * max(sizes.values())
    outputs = y.astype(float_type(y)).reshape(n, -1).T
    results = each(None, of_single_output, outputs, footprint + 96 * n)
    return {name: result.reshape(*y.shape[1:], d) for name, result in results.items()}
