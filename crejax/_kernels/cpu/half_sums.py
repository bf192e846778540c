"""The sums of `_kernels/half_sums.py` as one loop over the rows, vectorised over half-samples."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, UInt32

from crejax._kernels.hashing import BITS_PER_WORD, unpack_bits
from crejax._kernels.platforms import read, row_numbers

# The sums go through memory at every step, so a step takes several rows. More rows would waste
# work at the end of each small cell.
_ROWS_PER_STEP = 4
# Beyond this many rows, a term nears the rounding error of its running sum in float32.
_MAX_ROWS_UNCOMPENSATED = 2**20


def sums_cell_by_cell(
    weight: Callable[[Array], Array],
    counted: Callable[[Array], Array],
    gaps: Float[Array, " n"],
    opens_cell: Bool[Array, " n"],
    kept: UInt32[Array, "n words"],
    rows: UInt32[Array, ""],
    _cumulative: Array,
) -> Float[Array, "2 words 32"]:
    """Walk down each cell, keeping each half-sample's count of rows so far and their excess."""
    compensated = len(gaps) > _MAX_ROWS_UNCOMPENSATED
    add = _add_compensated if compensated else _add
    zeros = jnp.zeros((kept.shape[1], BITS_PER_WORD), gaps.dtype)
    empty_sum = [zeros, zeros] if compensated else [zeros]

    def end_of_cell(end: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        opens, number = row
        return jnp.where(opens, number, end), end

    n, zero = jnp.uint32(len(gaps)), jnp.uint32(0)
    ends = lax.scan(end_of_cell, n, (opens_cell, row_numbers(len(gaps))), reverse=True)[1]

    def of_cell(state: tuple) -> tuple:
        start, total, count = state
        end = read(ends, start)

        def step(number: Array, state: tuple) -> tuple:
            above, excess, total = state
            growth = terms = 0
            for offset in range(_ROWS_PER_STEP):
                row = start + number * _ROWS_PER_STEP + offset
                keep = unpack_bits(jnp.where(row < end, read(kept, row), 0))
                growth += above * read(gaps, row)
                terms += jnp.where(keep, (excess[0] + growth) * weight(above), 0)
                above = jnp.where(keep, above + 1, above)
            return above, add(excess, growth), add(total, terms)  # pyright: ignore[reportArgumentType]

        steps = (end - start + (_ROWS_PER_STEP - 1)) // _ROWS_PER_STEP
        size, _, total = lax.fori_loop(zero, steps, step, (zeros, empty_sum, total))
        return end, total, count + counted(size)

    _, total, count = lax.while_loop(
        lambda state: state[0] < rows, of_cell, (zero, empty_sum, zeros)
    )
    return jnp.stack([total[0], count])


def _add(total: list[Array], term: Array) -> list[Array]:
    return [total[0] + term]


def _add_compensated(total: list[Array], term: Array) -> list[Array]:
    """Kahan's summation. The second part is the error that rounding has added to the first."""
    value, error = total
    term = term - error
    new_value = value + term
    return [new_value, (new_value - value) - term]
