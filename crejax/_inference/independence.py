"""A test of whether a table's columns are independent, for the pure functions.

It is Neyman's smooth test of each pair's copula. The terms are the first two Legendre polynomials
of the ranks, so it also finds a curved dependence, or one between the columns' spreads.
"""

import math
from statistics import NormalDist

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
    largest = NormalDist().inv_cdf(_LARGEST_TERM_LEVEL / (8 * pairs)) ** 2
    pooled = _chi_square_quantile(1 - _POOLED_LEVEL, pairs)
    return (squares.max() > largest) | (squares[:d, :d].sum() / 2 > pooled)


def _chi_square_quantile(probability: float, freedom: int) -> float:
    spread = 2 / (9 * freedom)
    return freedom * (1 - spread + NormalDist().inv_cdf(probability) * spread**0.5) ** 3
