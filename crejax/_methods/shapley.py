"""Shapley shares as a linear map of closed indices."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from jaxtyping import Float64

Columns = tuple[int, ...]

MOST_ENUMERATED = 8


def shapley_weights(
    factors: Sequence[Columns], orders: int, rng: np.random.Generator
) -> tuple[list[Columns], Float64[np.ndarray, "sets factors"]]:
    """Sets of columns, and what the closed index of each adds to each factor's share.

    A share is the mean gain in the closed index when a factor becomes known, over the orders in
    which that could happen: all of them if the factors are few, or else `orders` random ones, half
    of them reversed. Either way the shares sum to the closed index of the last set, which is all.
    """
    count = len(factors)
    weights: dict[tuple[int, ...], np.ndarray] = defaultdict(lambda: np.zeros(count))

    def gain(before: Sequence[int], factor: int, chance: float) -> None:
        weights[tuple(sorted([*before, factor]))][factor] += chance
        weights[tuple(sorted(before))][factor] -= chance

    if count <= MOST_ENUMERATED:
        for size in range(count):
            for before in combinations(range(count), size):
                for factor in set(range(count)) - set(before):
                    gain(before, factor, 1 / (count * math.comb(count - 1, size)))
    else:
        for forward in (rng.permutation(count).tolist() for _ in range(orders // 2)):
            for order in (forward, forward[::-1]):
                for place, factor in enumerate(order):
                    gain(order[:place], factor, 1 / (orders // 2 * 2))
    del weights[()]  # knowing nothing removes nothing
    known = sorted(weights, key=lambda one: (len(one), one))
    sets = [tuple(column for factor in one for column in factors[factor]) for one in known]
    return sets, np.array([weights[one] for one in known])
