"""How much of the CRE is lost by cutting the rows into small cells, even at random.

Under a heavy tail that is a large share. It falls so slowly with the cells' size that halving the
rows shows little of it. For random cells it follows from the sorted output alone. In a `Debiased`
cell of m rows, the gap below the top K of n rows has the mean weight

    K/n (A(1)/1 + ... + A(m-1)/(m-1) + A(m-1)),

where A(j) is the probability that j other rows include none of the other K - 1 top rows.
"""

from typing import Any

import numpy as np
from jaxtyping import Float

from crejax._kernels.platforms import AnyArray, namespace_of

# The sums over K and j are taken on this many nodes, which lie closest where the terms change
# fastest. That makes the cost independent of n. The tests find the result within 0.4% of the CRE.
_RANK_NODES = 256
_SIZE_NODES = 96


def lost_in_cells(
    descending: Float[AnyArray, " n"], rows: Any, sizes: Float[AnyArray, " grids"]
) -> Float[Any, " grids"]:
    """The CRE of the first `rows` values, minus its mean in random cells of each size."""
    xp = namespace_of(descending)
    dtype = descending.dtype
    n = xp.maximum(xp.asarray(rows, dtype), 3)
    ends = n / (1 + (2 * n) ** np.linspace(1, -1, _RANK_NODES, dtype=dtype))
    ends = xp.minimum(ends.round(), n - 1)
    at_ends = descending[ends.astype(np.int32)]
    above = (ends[:-1] + ends[1:] + 1) / 2
    weighted_gaps = (at_ends[:-1] - at_ends[1:]) * above / n
    top_share = xp.maximum(above - 1, 0) / (n - 1)

    def weighted_misses(others: Float[AnyArray, " sizes"]) -> Float[Any, " sizes"]:
        """The sum over gaps of K/n A(j), for each number j of other rows."""
        # A has two approximations by sampling with replacement. Both are a little too high.
        j = others[:, None]
        by_others = (1 - xp.minimum(j / (n - 1), 1)) ** (top_share * (n - 1))
        chance = xp.minimum((1 - xp.minimum(top_share, 1)) ** j, by_others)
        return (chance * weighted_gaps).sum(axis=1)

    size = 2 * (n / 2) ** np.linspace(0, 1, _SIZE_NODES, dtype=dtype)
    # The sum over j from the size up, as an integral over ln j.
    midpoints = xp.sqrt((size[1:] - 0.5) * (size[:-1] - 0.5))
    steps = weighted_misses(midpoints) * xp.diff(xp.log(size - 0.5))
    beyond = xp.pad(xp.cumsum(steps[::-1])[::-1], (0, 1))
    last_term = weighted_misses(size - 1)
    top_gap = descending[0] - descending[1]
    return xp.interp(xp.log(sizes), xp.log(size), beyond + top_gap / n - last_term)
