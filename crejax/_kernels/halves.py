"""Per-cell sums over many random halves of the rows at once.

The rows come grouped by cell and descending within each. For a row that is kept, the *excess* is
the summed distance to the j kept rows above it in its cell. Each half gets two totals: of
`weight(j)` times the excess over its rows, and of `counts(size)` over its cells.
"""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, UInt32

from crejax._kernels.platforms import row_numbers, take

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
) -> Float[Array, "2 words 32"]:
    """Both totals for each half; bit b of `kept[i, w]` says whether half (w, b) has row i."""
    gaps = jnp.where(opens_cell, 0, jnp.roll(values, 1) - values)
    return lax.platform_dependent(
        gaps,
        opens_cell,
        kept,
        cpu=partial(_row_by_row, weight, counts),
        default=partial(_by_running_sums, cumulative.astype(gaps.dtype), counts),
    )


def _unpack(words: UInt32[Array, "*shape"]) -> Bool[Array, "*shape 32"]:
    return (words[..., None] >> row_numbers(HALVES_PER_WORD)) & 1 != 0


def _row_by_row(
    weight: OfCount, counts: OfCount, gaps: Array, opens_cell: Array, kept: Array
) -> Array:
    """One step a row, with the halves side by side in the processor's vector registers."""

    add = _add if len(gaps) <= _PLAIN_SUM_ROWS else _add_compensated

    def step(state: tuple, row: tuple[Array, ...]) -> tuple[tuple, None]:
        above, excess, total, counted = state
        gap, same_cell, words = row
        keep = _unpack(words)
        above = above * same_cell
        excess = add([part * same_cell for part in excess], above * gap)
        total = add(total, jnp.where(keep, excess[0] * weight(jnp.maximum(above, 1)), 0))
        counted += jnp.where(keep, counts(above + 1) - counts(above), 0)
        return (above + keep, excess, total, counted), None

    zeros = jnp.zeros((kept.shape[1], HALVES_PER_WORD), gaps.dtype)
    empty_sum = [zeros] if add is _add else [zeros, zeros]
    rows = (gaps, (~opens_cell).astype(gaps.dtype), kept)
    _, _, total, counted = lax.scan(step, (zeros, empty_sum, empty_sum, zeros), rows)[0]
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

    return lax.map(of_word, kept.T).swapaxes(0, 1)
