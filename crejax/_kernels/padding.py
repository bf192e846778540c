"""Tables are padded to one of a few sizes, so that a new row count seldom needs a compilation."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Shaped

# Small tables take far less time to run than to compile, so they get only three sizes.
_SMALL_SIZES = (256, 1024, 2048)
# Passing over more rows of padding than this takes longer than compiling for a smaller size.
_MAX_PADDING_ROWS = 2**20
# A running sum over a long column loses two digits in float32, so it restarts after this many
# terms.
TERMS_PER_PARTIAL_SUM = 1024


def padded_size(rows: int, capacity: int | None = None) -> int:
    """The size for `rows` rows, or for the `capacity` of a table of which they are a part."""
    if capacity is not None and capacity - rows <= _MAX_PADDING_ROWS:
        rows = max(rows, capacity)
    step = 1 << max(rows.bit_length() - 3, 0)  # This gives four sizes for each doubling.
    return next((size for size in _SMALL_SIZES if rows <= size), round_up(rows, step))


def padded(values: Shaped[np.ndarray, "n ..."], size: int) -> Shaped[np.ndarray, "size ..."]:
    """`values`, followed by rows of zeros, or of False."""
    longer = np.zeros((size, *values.shape[1:]), values.dtype)
    longer[: len(values)] = values
    return longer


def in_blocks(values: Shaped[Array, "*k n"]) -> Shaped[Array, "*k blocks terms"]:
    """The last axis cut into the blocks of partial sums, with zeros to fill the last one."""
    *leading, n = values.shape
    blocks = ceil_div(n, TERMS_PER_PARTIAL_SUM)
    widths = [(0, 0)] * len(leading) + [(0, -n % blocks)]
    return jnp.pad(values, widths).reshape(*leading, blocks, ceil_div(n, blocks))


def ceil_div(count: int, step: int) -> int:
    return -(-count // step)


def round_up(count: int, step: int) -> int:
    return ceil_div(count, step) * step


def power_of_two_below(count: int) -> int:
    """The largest power of two that is at most `count`."""
    return 2 ** (int(count).bit_length() - 1)
