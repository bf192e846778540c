"""The error of both estimators against true values: python benchmarks/accuracy.py"""

import numpy as np
from markdown_table import print_table
from models import FIVE, Known

import crejax

SEEDS = 20
LIMITS = {1_000: (0.023, 0.06), 10_000: (0.007, 0.021), 100_000: (0.0021, 0.008)}


def errors(known: Known, rows: int, estimator: crejax.Debiased | crejax.PlugIn) -> list[float]:
    """The root-mean-square error of the first-order indices, and of the closed pair indices."""
    i, j = np.triu_indices(len(known.first), 1)
    first, closed = [], []
    for seed in range(SEEDS):
        found = crejax.indices(*known.draw(np.random.default_rng(seed), rows), estimator=estimator)
        single, pair = np.asarray(found.first), np.asarray(found.pair)
        first.append(single - known.first)
        closed.append(pair[i, j] + single[i] + single[j] - known.closed_pairs)
    return [np.sqrt(np.mean(np.square(one))) for one in (first, closed)]


def row(rows: int) -> list[str]:
    default, plug_in = (
        np.exp(np.log([errors(known, rows, estimator) for known in FIVE.values()]).mean(axis=0))
        for estimator in (crejax.Debiased(), crejax.PlugIn())
    )
    cells = [f"{rows:,}"]
    for ours, limit, papers in zip(default, LIMITS[rows], plug_in, strict=True):
        cells += [f"{ours:.4f}", str(limit), f"{papers:.4f}"]
    return cells


if __name__ == "__main__":
    print_table(
        f"Root-mean-square error over {SEEDS} seeds; geometric mean over five models",
        ["rows", "first order", "limit", "PlugIn", "closed pairs", "limit", "PlugIn"],
        map(row, LIMITS),
    )
