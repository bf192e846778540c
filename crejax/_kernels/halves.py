"""Per-cell sums over many random halves of the rows at once.

The rows come grouped by cell and descending within each. For a row that is kept, the *excess* is
the summed distance to the j kept rows above it in its cell. Each half gets two totals: of
`weight(j)` times the excess over its rows, and of `counts(size)` over its cells.
"""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, UInt32

from crejax._kernels.devices import Count, each
from crejax._kernels.platforms import by_form, read, row_numbers, take, varying_like

HALVES_PER_WORD = 32
_PLAIN_SUM_ROWS = 2**20  # beyond this, a term nears the rounding of its running sum in float32

OfCount = Callable[[Float[Array, "*shape"]], Float[Array, "*shape"]]


def half_sums(
    weight: OfCount,
    cumulative: Float[Array, " n+1"],
    counts: OfCount,
    values: Float[Array, " n"],
    opens_cell: Bool[Array, " n"],
    kept: UInt32[Array, "n words"],
    rows: Count = None,
) -> Float[Array, "2 words 32"]:
    """Both totals for each half; bit b of `kept[i, w]` says whether half (w, b) has row i.

    With `rows`, no later row is kept and a CPU stops there, which rules out gradients.
    """
    gaps = jnp.where(opens_cell, 0, jnp.roll(values, 1) - values)
    return by_form(
        partial(_row_by_row, weight, counts, rows),
        partial(_by_running_sums, cumulative.astype(gaps.dtype), counts),
        gaps,
        opens_cell,
        kept,
    )


def word_footprint(n: int) -> int:
    """The bytes that an accelerator needs for one word's halves."""
    return n * HALVES_PER_WORD * 32


def _unpack(words: UInt32[Array, "*shape"]) -> Bool[Array, "*shape 32"]:
    return (words[..., None] >> row_numbers(HALVES_PER_WORD)) & 1 != 0


def _row_by_row(
    weight: OfCount, counts: OfCount, rows: Count, gaps: Array, opens_cell: Array, kept: Array
) -> Array:
    """One step a row, with the halves side by side in the processor's vector registers."""

    add = _add if len(gaps) <= _PLAIN_SUM_ROWS else _add_compensated

    same_cells = (~opens_cell).astype(gaps.dtype)

    def step(row: Array, state: tuple) -> tuple:
        above, excess, total, counted = state
        gap, same_cell, words = read(gaps, row), read(same_cells, row), read(kept, row)
        keep = _unpack(words)
        above = above * same_cell
        excess = add([part * same_cell for part in excess], above * gap)
        total = add(total, jnp.where(keep, excess[0] * weight(jnp.maximum(above, 1)), 0))
        counted += jnp.where(keep, counts(above + 1) - counts(above), 0)
        return above + keep, excess, total, counted

    zeros = jnp.zeros((kept.shape[1], HALVES_PER_WORD), gaps.dtype)
    empty_sum = [zeros] if add is _add else [zeros, zeros]
    start = varying_like((zeros, empty_sum, empty_sum, zeros), gaps, kept)
    end = np.uint32(len(gaps)) if rows is None else rows
    _, _, total, counted = lax.fori_loop(np.uint32(0), end, step, start)
    return jnp.stack([total[0], counted])


def _add(total: list[Array], term: Array) -> list[Array]:
    return [total[0] + term]


def _add_compensated(total: list[Array], term: Array) -> list[Array]:
    """Kahan's summation: the second part is what rounding has added to the first."""
    value, error = total
    term = term - error
    grown = value + term
    return [grown, (grown - value) - term]


def _by_running_sums(
    cumulative: Array, counts: OfCount, gaps: Array, opens_cell: Array, kept: Array
) -> Array:
    """Summed by parts: a gap with k of its cell's m kept rows above it counts k (W(m) - W(k))."""
    n = len(gaps)
    rows = row_numbers(n)
    first = lax.cummax(jnp.where(opens_cell, rows, 0))
    last = lax.cummin(jnp.where(jnp.roll(opens_cell, -1), rows, n - 1), reverse=True)

    def of_word(words: UInt32[Array, " n"]) -> Float[Array, "2 32"]:
        keep = _unpack(words).astype(jnp.uint32)
        through = jnp.cumsum(keep, axis=0)
        before_cell = (through - keep)[first]
        above, size = through - keep - before_cell, through[last] - before_cell
        weights = above * (take(cumulative, size) - take(cumulative, above))
        counted = jnp.where(opens_cell[:, None], counts(size.astype(gaps.dtype)), 0)
        return jnp.stack([(gaps[:, None] * weights).sum(axis=0), counted.sum(axis=0)])

    return each(None, of_word, kept.T, word_footprint(n)).swapaxes(0, 1)
