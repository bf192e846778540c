"""Shapley shares as a linear map of closed indices."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from jaxtyping import Float64

# Every order of 8 factors takes 255 closed indices, about as many as a sample of orders would.
MAX_FACTORS_ENUMERATED = 8


def shapley_weights(
    factors: Sequence[tuple[int, ...]], orders: int, rng: np.random.Generator
) -> tuple[list[tuple[int, ...]], Float64[np.ndarray, "sets factors"]]:
    """Sets of columns, and what the closed index of each adds to each factor's share.

    A share is the mean gain in the closed index when a factor becomes known, over the orders in
    which that could happen. All orders are taken if the factors are few. Otherwise `orders` are
    drawn, half of them the reverse of the others. Either way, the shares sum to the closed index
    of all the factors.
    """
    count = len(factors)
    weights: dict[tuple[int, ...], np.ndarray] = defaultdict(lambda: np.zeros(count))

    def add_gain(before: Sequence[int], factor: int, probability: float) -> None:
        weights[tuple(sorted([*before, factor]))][factor] += probability
        weights[tuple(sorted(before))][factor] -= probability

    if count <= MAX_FACTORS_ENUMERATED:
        for size in range(count):
            for before in combinations(range(count), size):
                for factor in set(range(count)) - set(before):
                    add_gain(before, factor, 1 / (count * math.comb(count - 1, size)))
    else:
        for forward in (rng.permutation(count).tolist() for _ in range(orders // 2)):
            for order in (forward, forward[::-1]):
                for position, factor in enumerate(order):
                    add_gain(order[:position], factor, 1 / (orders // 2 * 2))
    del weights[()]  # The closed index of no input is 0.
    subsets = sorted(weights, key=lambda subset: (len(subset), subset))
    sets = [tuple(column for factor in subset for column in factors[factor]) for subset in subsets]
    return sets, np.array([weights[subset] for subset in subsets])
