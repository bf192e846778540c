"""Per-cell sums over many random halves of the rows at once.

The rows come grouped by cell and descending within each. For a row that is kept, the *excess* is
the summed distance to the j kept rows above it in its cell. Each half gets two totals: of
`weight(j)` times the excess over its rows, and of `counts(size)` over its cells.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, UInt32

from crejax._kernels.devices import each
from crejax._kernels.modes import tracing_modes
from crejax._kernels.platforms import by_platform, read, row_numbers, take, varying_like

HALVES_PER_WORD = 32
_ROWS_A_STEP = 4
_PLAIN_SUM_ROWS = 2**20  # beyond this, a term nears the rounding of its running sum in float32

OfCount = Callable[[Float[Array, "*shape"]], Float[Array, "*shape"]]


def half_sums(
    weight: OfCount,
    cumulative: Float[Array, " n+1"],
    counts: OfCount,
    values: Float[Array, " n"],
    opens_cell: Bool[Array, " n"],
    kept: UInt32[Array, "n words"],
    rows: UInt32[Array, ""] | int,
) -> Float[Array, "2 words 32"]:
    """Both totals for each half; bit b of `kept[i, w]` says whether half (w, b) has row i.

    Only the cells within the first `rows` rows count.
    """
    gaps = jnp.where(opens_cell, 0, jnp.roll(values, 1) - values)
    grouped = _Grouped(opens_cell, kept, jnp.asarray(rows, jnp.uint32))
    return _sums(weight, counts, gaps, grouped, cumulative.astype(gaps.dtype))


class _Grouped(NamedTuple):
    opens_cell: Bool[Array, " n"]
    kept: UInt32[Array, "n words"]
    rows: UInt32[Array, ""]


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _sums(weight: OfCount, counts: OfCount, *operands: Any) -> Array:
    forms = partial(_cell_by_cell, weight, counts), partial(_by_running_sums, counts)
    return by_platform(*forms, *operands)


@_sums.defjvp
def _derivative(
    weight: OfCount, counts: OfCount, operands: tuple, tangents: tuple
) -> tuple[Array, Array]:
    """The first total is linear in the gaps, and nothing else carries a gradient."""
    with tracing_modes():  # a derivative is traced later, among the caller's
        slope = _by_running_sums(counts, tangents[0], *operands[1:], only_total=True)
        return _sums(weight, counts, *operands), jnp.pad(slope, ((0, 1), (0, 0), (0, 0)))


def word_footprint(n: int) -> int:
    """The bytes that an accelerator needs for one word's halves."""
    return n * HALVES_PER_WORD * 32


def _unpack(words: UInt32[Array, "*shape"]) -> Bool[Array, "*shape 32"]:
    return words[..., None] & (1 << np.arange(HALVES_PER_WORD)).astype(np.uint32) != 0


def _cell_by_cell(
    weight: OfCount, counts: OfCount, gaps: Array, grouped: _Grouped, _: Array
) -> Array:
    """The halves lie side by side in the processor's vector registers.

    Their sums go through memory at every step, so a step takes several rows.
    """
    add = _add if len(gaps) <= _PLAIN_SUM_ROWS else _add_compensated
    zeros = varying_like(jnp.zeros((grouped.kept.shape[1], HALVES_PER_WORD), gaps.dtype), gaps)
    nothing = [zeros] if add is _add else [zeros, zeros]

    def back(end: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.where(*row, end), end

    n, zero = varying_like((jnp.uint32(len(gaps)), jnp.uint32(0)), gaps)
    ends = lax.scan(back, n, (grouped.opens_cell, row_numbers(len(gaps))), reverse=True)[1]

    def of_cell(state: tuple) -> tuple:
        start, total, counted = state
        end = read(ends, start)

        def step(number: Array, state: tuple) -> tuple:
            (above, excess, total), grown, terms = state, 0, 0
            for offset in range(_ROWS_A_STEP):
                row = start + number * _ROWS_A_STEP + offset
                keep = _unpack(jnp.where(row < end, read(grouped.kept, row), 0))
                grown += above * read(gaps, row)
                terms += jnp.where(keep, (excess[0] + grown) * weight(above), 0)
                above = jnp.where(keep, above + 1, above)
            return above, add(excess, grown), add(total, terms)  # pyright: ignore[reportArgumentType]

        steps = (end - start + (_ROWS_A_STEP - 1)) // _ROWS_A_STEP
        above, _, total = lax.fori_loop(zero, steps, step, (zeros, nothing, total))
        return end, total, counted + counts(above)

    _, total, counted = lax.while_loop(
        lambda state: state[0] < grouped.rows, of_cell, (zero, nothing, zeros)
    )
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
    counts: OfCount, gaps: Array, grouped: _Grouped, cumulative: Array, only_total: bool = False
) -> Array:
    """Summed by parts: a gap with k of its cell's m kept rows above it counts k (W(m) - W(k))."""
    n, opens_cell = len(gaps), grouped.opens_cell
    rows = row_numbers(n)
    kept = jnp.where(rows[:, None] < grouped.rows, grouped.kept, 0)
    first = lax.cummax(jnp.where(opens_cell, rows, 0))
    last = lax.cummin(jnp.where(jnp.roll(opens_cell, -1), rows, n - 1), reverse=True)

    def of_word(words: UInt32[Array, " n"]) -> Float[Array, "2 32"]:
        keep = _unpack(words).astype(jnp.uint32)
        through = jnp.cumsum(keep, axis=0)
        before_cell = (through - keep)[first]
        above, size = through - keep - before_cell, through[last] - before_cell
        weights = above.astype(gaps.dtype) * (take(cumulative, size) - take(cumulative, above))
        total = (gaps[:, None] * weights).sum(axis=0)
        counted = jnp.where(opens_cell[:, None], counts(size.astype(gaps.dtype)), 0).sum(axis=0)
        return total[None] if only_total else jnp.stack([total, counted])

    return each(None, of_word, kept.T, word_footprint(n)).swapaxes(0, 1)
