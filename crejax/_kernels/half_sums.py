"""The sums over cells for many random half-samples at once, with their data-parallel definition.

The rows come grouped by cell, and in descending order within each cell. The *excess* of a row that
is kept is its summed distance to the j kept rows above it in its cell. Each half-sample gets two
totals: of `weight(j)` times the excess over its rows, and of `counted(size)` over its cells. Their
ratio is its conditional CRE.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, UInt32

from crejax._kernels.cpu.half_sums import sums_cell_by_cell
from crejax._kernels.devices import MEMORY_BUDGET, each
from crejax._kernels.hashing import BITS_PER_WORD
from crejax._kernels.padding import power_of_two_below
from crejax._kernels.platforms import by_platform, row_numbers, take

OfCount = Callable[[Float[Array, "*shape"]], Float[Array, "*shape"]]

_BYTES_PER_KEPT_ROW = 32


def half_sums(
    weight: OfCount,
    cumulative: Float[Array, " n+1"],
    counted: OfCount,
    values: Float[Array, " n"],
    opens_cell: Bool[Array, " n"],
    kept: UInt32[Array, "n words"],
    rows: UInt32[Array, ""] | int,
) -> Float[Array, "2 words 32"]:
    """Both totals for each half-sample, over the cells within the first `rows` rows.

    Bit b of `kept[i, w]` says whether half-sample (w, b) has row i. `cumulative[m]` is the sum of
    `weight(j)` for j below m.
    """
    gaps = jnp.where(opens_cell, 0, jnp.roll(values, 1) - values)
    rows = jnp.asarray(rows, jnp.uint32)
    return _sums(weight, counted, gaps, opens_cell, kept, rows, cumulative.astype(gaps.dtype))


def word_footprint(n: int) -> int:
    """The bytes that an accelerator needs for the half-samples of a word that it takes at once."""
    return n * _bits_at_once(n) * _BYTES_PER_KEPT_ROW


def _bits_at_once(n: int) -> int:
    """The half-samples taken at once: a whole word of them, if that fits in half the budget."""
    affordable = max(MEMORY_BUDGET.value // (2 * n * _BYTES_PER_KEPT_ROW), 1)
    return min(power_of_two_below(affordable), BITS_PER_WORD)


def _by_running_sums(
    counted: OfCount,
    gaps: Float[Array, " n"],
    opens_cell: Bool[Array, " n"],
    kept: UInt32[Array, "n words"],
    rows: UInt32[Array, ""],
    cumulative: Float[Array, " n+1"],
    only_total: bool = False,
) -> Array:
    """The definition, summed by parts.

    A gap with k of its cell's m kept rows above it weighs k (cumulative[m] - cumulative[k]).
    """
    n = len(gaps)
    row = row_numbers(n)
    kept = jnp.where(row[:, None] < rows, kept, 0)
    first = lax.cummax(jnp.where(opens_cell, row, 0))
    last = lax.cummin(jnp.where(jnp.roll(opens_cell, -1), row, n - 1), reverse=True)

    bits = _bits_at_once(n)

    def of_bits(words: UInt32[Array, " n"], at: UInt32[Array, " bits"]) -> Float[Array, "2 bits"]:
        keep = (words[:, None] >> at) & 1
        kept_so_far = jnp.cumsum(keep, axis=0)
        before_cell = (kept_so_far - keep)[first]
        above = kept_so_far - keep - before_cell
        size = kept_so_far[last] - before_cell
        weights = above.astype(gaps.dtype) * (take(cumulative, size) - take(cumulative, above))
        total = (gaps[:, None] * weights).sum(axis=0)
        count = jnp.where(opens_cell[:, None], counted(size.astype(gaps.dtype)), 0).sum(axis=0)
        return total[None] if only_total else jnp.stack([total, count])

    def of_word(words: UInt32[Array, " n"]) -> Float[Array, "2 32"]:
        positions = row_numbers(BITS_PER_WORD).reshape(-1, bits)
        totals = each(None, partial(of_bits, words), positions, word_footprint(n))
        return lax.collapse(totals.swapaxes(0, 1), 1)

    return each(None, of_word, kept.T, word_footprint(n)).swapaxes(0, 1)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _sums(weight: OfCount, counted: OfCount, *operands: Any) -> Array:
    serial = partial(sums_cell_by_cell, weight, counted)
    return by_platform(serial, partial(_by_running_sums, counted), *operands)


@_sums.defjvp
def _derivative(
    weight: OfCount, counted: OfCount, operands: tuple, tangents: tuple
) -> tuple[Array, Array]:
    """The first total is linear in the gaps, and nothing else carries a gradient."""
    tangent = _by_running_sums(counted, tangents[0], *operands[1:], only_total=True)
    return _sums(weight, counted, *operands), jnp.pad(tangent, ((0, 1), (0, 0), (0, 0)))
