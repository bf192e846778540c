"""A test of whether a table's columns are independent, for the pure functions.

It is Neyman's smooth test of each pair's copula. The terms are the first two Legendre polynomials
of the ranks, so it also finds a curved dependence, or one between the columns' spreads.
"""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

# With more rows than this, the test would report correlations too weak to move an index.
_MAX_ROWS = 1024
# The chances of a false alarm from the largest term, and from many weak correlations together.
_LARGEST_TERM_LEVEL = 0.02
_POOLED_LEVEL = 0.005


def are_dependent(x: Float[Array, "n d"], used: Bool[Array, " n"]) -> Bool[Array, ""]:
    """Whether the used rows contradict independent columns. The rows must be in random order."""
    from scipy.special import chdtri  # It is slow to import, and the bins never need it.

    d = x.shape[1]
    if d == 1:
        return jnp.asarray(False)
    x = x[:_MAX_ROWS]
    weights = used[:_MAX_ROWS].astype(x.dtype)
    count = weights.sum()

    def mean(terms: Float[Array, "columns n"]) -> Float[Array, "columns 1"]:
        return (terms @ weights / count)[:, None]

    def standardised(terms: Float[Array, "d n"]) -> Float[Array, "d n"]:
        # A column of two values has no quadratic term but rounding errors, which must stay small.
        return terms / jnp.sqrt(mean(terms**2) + 1e-12)

    linear = standardised(jnp.sign(x.T[:, :, None] - x.T[:, None]) @ weights)
    quadratic = standardised(linear**2 - mean(linear**2) - mean(linear**3) * linear)
    terms = jnp.concatenate([linear, quadratic])
    scores = terms * weights @ terms.T / count * jnp.sqrt(count - 1)
    # Rare labels skew a score, and Bernstein's inequality says how far that lengthens its tail.
    skewness = mean(terms**3) * mean(terms**3).T / jnp.sqrt(count)
    squares = scores**2 / (1 + jnp.maximum(skewness * scores, 0) / 3)
    squares = squares * np.tile(1 - np.eye(d), (2, 2))

    pairs = math.comb(d, 2)
    # Each pair of columns has four terms, which share the level by Bonferroni's rule.
    largest = chdtri(1, _LARGEST_TERM_LEVEL / (4 * pairs))
    pooled = chdtri(pairs, _POOLED_LEVEL)
    return (squares.max() > largest) | (squares[:d, :d].sum() / 2 > pooled)
