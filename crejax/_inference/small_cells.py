"""How much of the CRE small cells lose by themselves, whether or not their input matters.

Under a heavy tail that is a large share, and it falls so slowly with the cells' size that halving
the rows shows little of it. For cells drawn at random it follows from the output's order alone:
the gap below the top K of n rows counts K/n (A(1)/1 + ... + A(m-1)/(m-1) + A(m-1)) on average in
a `Debiased` cell of m rows, where A(j) is the chance that j other rows miss the other top ones.
"""

from typing import Any

import numpy as np
from jaxtyping import Float

from crejax._kernels.platforms import Either, namespace_of

_RANKS, _SIZES = 256, 96  # the nodes of the two sums, closest where their terms change fastest


def lost_in_cells(
    descending: Float[Either, " n"], rows: Any, sizes: Float[Either, " grids"]
) -> Float[Any, " grids"]:
    """The CRE of the first `rows` values, less its mean in random cells of each size."""
    xp, dtype = namespace_of(descending), descending.dtype
    n = xp.maximum(xp.asarray(rows, dtype), 3)
    ends = n / (1 + (2 * n) ** np.linspace(1, -1, _RANKS, dtype=dtype))
    ends = xp.minimum(ends.round(), n - 1)
    at_ends = descending[ends.astype(np.int32)]
    above = (ends[:-1] + ends[1:] + 1) / 2
    weighted_gaps = (at_ends[:-1] - at_ends[1:]) * above / n
    top = xp.maximum(above - 1, 0) / (n - 1)

    def missed(others: Float[Either, " sizes"]) -> Float[Any, " sizes"]:
        # Each way of drawing with replacement overstates A a little.
        j = others[:, None]
        by_others = (1 - xp.minimum(j / (n - 1), 1)) ** (top * (n - 1))
        chance = xp.minimum((1 - xp.minimum(top, 1)) ** j, by_others)
        return (chance * weighted_gaps).sum(axis=1)

    size = 2 * (n / 2) ** np.linspace(0, 1, _SIZES, dtype=dtype)
    # The sum over j from the size up, as an integral over ln j.
    steps = missed(xp.sqrt((size[1:] - 0.5) * (size[:-1] - 0.5))) * xp.diff(xp.log(size - 0.5))
    beyond = xp.pad(xp.cumsum(steps[::-1])[::-1], (0, 1))
    alone, top_gap = missed(size - 1), descending[0] - descending[1]
    return xp.interp(xp.log(sizes), xp.log(size), beyond + top_gap / n - alone)
