"""Short ways to an analysis's figures, and true values for sums."""

import itertools

import numpy as np

import crejax


def run(data, output="y", **options):
    """The first output's record, and the warnings as one text."""
    record = crejax.analyze(data, output, **options).to_dict()
    return next(iter(record["outputs"].values())), " ".join(record["warnings"])


def values(entries):
    return [entry["value"] if isinstance(entry, dict) else entry for entry in entries.values()]


def covered(entries, truths):
    return [
        entry["low"] - 5e-4 <= truth <= entry["high"] + 5e-4
        for entry, truth in zip(entries.values(), truths, strict=True)
    ]


def normal_sum_indices(weights):
    return 1 - np.sqrt(1 - np.square(weights) / np.square(weights).sum())


def normal_sum_shares(weights, correlation):
    """Shapley shares, by every order in which the inputs could become known."""
    d = len(weights)

    def left(columns):
        rest = [j for j in range(d) if j not in columns]
        given = np.linalg.inv(np.linalg.inv(correlation)[np.ix_(rest, rest)])
        return np.sqrt(weights[rest] @ given @ weights[rest])

    shares, orders = np.zeros(d), list(itertools.permutations(range(d)))
    for order in orders:
        shares[list(order)] -= np.diff([left(order[:k]) for k in range(d + 1)])
    return shares / len(orders) / left(())
