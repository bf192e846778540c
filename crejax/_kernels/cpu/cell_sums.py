"""`definitions.sum_by_rank` without a sort: visit the rows in order, with a counter for each cell.

The values are in descending order. `order` gives the row of each, or is None if `cell` is in that
order already.
"""

from functools import reduce

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, UInt, UInt32

from crejax._kernels.cpu.counting import MIN_ROWS_TO_UNROLL, increment, totals_before
from crejax._kernels.padding import TERMS_PER_PARTIAL_SUM, ceil_div, in_blocks
from crejax._kernels.platforms import read, row_numbers, take, unsigned_below, write

# Up to this many rows, their cells stay in the cache and random reads of them are cheap.
_MAX_CACHED_ROWS = 2**16
# JAX 0.10 keeps a loop's running sum in memory, and each step waits for it. Two rows a step halve
# that wait. JAX 0.12 keeps it in a register, and is faster with one.
_ROWS_PER_STEP = 2 if jax.__version_info__ < (0, 12) else 1
# More grids in a loop share more reads, but XLA stops treating a large body as one native loop.
_MAX_GRIDS_PER_LOOP = 5
# With fewer outputs, tabulating the weights and packing the cells costs more than sharing saves.
_MIN_OUTPUTS_TO_SHARE_A_LOOP = 8


def grids_together(grids: int, outputs: int, n: int) -> int:
    """How many grids should share one loop over the rows."""
    if outputs < _MIN_OUTPUTS_TO_SHARE_A_LOOP or n > _MAX_CACHED_ROWS:
        return 1
    return ceil_div(grids, ceil_div(grids, _MAX_GRIDS_PER_LOOP))


def sum_one_grid(
    values: Float[Array, " n"],
    order: UInt32[Array, " n"] | None,
    cell: UInt[Array, " n"],
    of_cell: Float[Array, " cells"],
    of_rank: Float[Array, " n+1"],
) -> Float[Array, ""]:
    """The sum for one output under one grid."""
    n = len(cell)
    if n > _MAX_CACHED_ROWS and order is not None:
        # A long gather is faster outside the loop.
        cell = take(cell, order)
        order = None

    per_step = _ROWS_PER_STEP if n >= MIN_ROWS_TO_UNROLL else 1
    steps, left_over = divmod(n, per_step)

    def visit(step: Array, state: tuple[Array, Array], rows: int = per_step) -> tuple[Array, Array]:
        seen, total = state
        places = [step * per_step + offset for offset in range(rows)]
        cells = [read(cell, at if order is None else read(order, at)) for at in places]
        for current in cells:
            seen, _ = increment(seen, current)
        terms = []
        for offset, (at, current) in enumerate(zip(places, cells, strict=True)):
            # Reading a counter between two writes would copy them all, so count back instead.
            later = sum(jnp.uint32(other == current) for other in cells[offset + 1 :])
            rank = read(seen, current) - later
            terms.append(read(values, at) * (read(of_cell, current) - read(of_rank, rank)))
        return seen, total + reduce(jnp.add, terms)

    def partial_sum(seen: Array, start: Array) -> tuple[Array, Array]:
        end = jnp.minimum(start + TERMS_PER_PARTIAL_SUM, steps)
        return lax.fori_loop(start, end, visit, (seen, zero))

    none_seen = jnp.zeros_like(of_cell, jnp.uint32)
    zero = jnp.zeros((), values.dtype)
    starts = jnp.arange(0, steps, TERMS_PER_PARTIAL_SUM, dtype=jnp.uint32)
    seen, sums = lax.scan(partial_sum, none_seen, starts)
    return visit(jnp.uint32(steps), (seen, sums.sum()), left_over)[1] if left_over else sums.sum()


def sum_several_grids(
    values: Float[Array, "k n"],
    order: UInt32[Array, "k n"],
    cell: UInt[Array, "grids n"],
    weights: tuple[Array, Array, Array],
) -> Float[Array, "k grids"]:
    """The sums for several outputs, with one loop for all the grids. `weights` are `RankWeights`.

    The loop's time goes to its reads, so it makes only two for each grid and shares the others.
    A row's cells are packed into words, and a cell's counter points straight at its next weight.
    """
    bits = 8 * cell.itemsize
    per_word = 32 // bits
    starts, table = _weights_by_size(*weights)
    table = _without_clamping(table)
    starts = list(map(_without_clamping, starts))

    def pack(cells: UInt[Array, "few n"]) -> UInt[Array, " n"]:
        word = sum(part.astype(jnp.uint32) << bits * at for at, part in enumerate(cells))
        return _without_clamping(jnp.astype(word, unsigned_below(2 ** (bits * len(cells)))))

    words = [pack(cell[at : at + per_word]) for at in range(0, len(cell), per_word)]
    words = lax.optimization_barrier(words)

    def visit(state: tuple[list, Array], item: tuple[Array, Array]) -> tuple[tuple, None]:
        value, row = item
        packed = [read(word, row & (len(word) - 1)).astype(jnp.uint32) for word in words]
        moved = []
        weights = []
        for grid, pointers in enumerate(state[0]):
            current = packed[grid // per_word] >> (bits * grid % 32) & (len(pointers) - 1)
            pointers, at = increment(pointers, current)
            moved.append(pointers)
            weights.append(read(table, at & (len(table) - 1)))
        # The totals are one array, so that adding to them all is one operation.
        return (moved, state[1] + value * jnp.stack(weights)), None

    def partial_sums(pointers: list[Array], block: tuple[Array, Array]) -> tuple[list, Array]:
        return lax.scan(visit, (pointers, jnp.zeros(len(cell), values.dtype)), block)[0]

    def of_output(output: tuple[Array, Array]) -> Array:
        blocks = jax.tree.map(in_blocks, output)
        return lax.scan(partial_sums, starts, blocks)[1].sum(axis=0)

    return lax.map(of_output, (values, order))


def _weights_by_size(
    sizes: UInt32[Array, "grids cells"],
    of_size: Float[Array, " n+1"],
    of_rank: Float[Array, " n+1"],
) -> tuple[UInt32[Array, "grids cells"], Float[Array, " table"]]:
    """Where each cell's weights start, and a table that holds them once for each distinct size."""
    n = len(of_size) - 1
    flat_sizes = sizes.ravel()
    cells = row_numbers(len(flat_sizes))
    # The last cell of each size owns the weights that all the cells of that size use.
    owner = take(jnp.zeros(n + 1, jnp.uint32).at[flat_sizes].max(cells), flat_sizes)
    lengths = jnp.where(owner == cells, flat_sizes, 0)
    starts = totals_before(lengths)

    def fill(table: Array, span: tuple[Array, Array]) -> tuple[Array, None]:
        start, size = span

        def put(rank: Array, table: Array) -> Array:
            weight = read(of_size, size) - read(of_rank, rank)
            return write(table, start + rank, weight)

        return lax.fori_loop(jnp.uint32(1), size + 1, put, table), None

    empty = jnp.zeros(len(sizes) * n + 1, of_size.dtype)
    start_of_cell = take(starts, owner).reshape(sizes.shape)
    return start_of_cell, lax.scan(fill, empty, (starts, lengths))[0]


def _without_clamping(table: Array) -> Array:
    """The table padded to a power of two, so that a mask on an index spares XLA a bounds check."""
    return jnp.pad(table, (0, (1 << (len(table) - 1).bit_length()) - len(table)))
