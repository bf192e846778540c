"""A few sizes to which tables are padded, so that another row count seldom compiles again."""

import numpy as np
from jaxtyping import Shaped

_SMALL_SIZES = (256, 1024, 2048)
_MOST_SPARE_ROWS = 2**20  # passing over more than these takes longer than compiling


def padded_size(rows: int, capacity: int | None = None) -> int:
    """The size for `rows` rows, or for the `capacity` of a table of which they are a part."""
    if capacity is not None and capacity - rows <= _MOST_SPARE_ROWS:
        rows = max(rows, capacity)
    step = 1 << max(rows.bit_length() - 3, 0)  # four sizes to each doubling
    return next((size for size in _SMALL_SIZES if rows <= size), round_up(rows, step))


def padded(values: Shaped[np.ndarray, "n ..."], size: int) -> Shaped[np.ndarray, "size ..."]:
    """`values`, followed by rows of zeros, or of False."""
    longer = np.zeros((size, *values.shape[1:]), values.dtype)
    longer[: len(values)] = values
    return longer


def ceil_div(count: int, step: int) -> int:
    return -(-count // step)


def round_up(count: int, step: int) -> int:
    return ceil_div(count, step) * step
