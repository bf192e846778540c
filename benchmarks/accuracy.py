"""The error of both binned estimators against true values: python benchmarks/accuracy.py"""

import jax
import numpy as np
from markdown_table import print_table
from models import FIVE, ReferenceModel
from scipy import stats

import crejax

SEEDS = 20
# By number of rows: the largest acceptable error of first-order and of closed pair indices.
MAX_ERRORS = {1_000: (0.023, 0.06), 10_000: (0.007, 0.021), 100_000: (0.0021, 0.008)}


def rms_errors(
    model: ReferenceModel, rows: int, estimator: crejax.Debiased | crejax.PlugIn
) -> list[float]:
    """The root-mean-square error of the first-order indices, and of the closed pair indices."""
    i, j = np.triu_indices(len(model.first), 1)
    first_errors = []
    closed_errors = []
    for seed in range(SEEDS):
        x, y = model.sample(np.random.default_rng(seed), rows)
        estimate = jax.device_get(crejax.indices(x, y, estimator=estimator))
        closed = estimate.pair[i, j] + estimate.first[i] + estimate.first[j]
        first_errors.append(estimate.first - model.first)
        closed_errors.append(closed - model.closed_pairs)
    return [np.sqrt(np.mean(np.square(errors))) for errors in (first_errors, closed_errors)]


def table_row(rows: int) -> list[str]:
    default, plug_in = (
        stats.gmean([rms_errors(model, rows, estimator) for model in FIVE.values()])
        for estimator in (crejax.Debiased(), crejax.PlugIn())
    )
    cells = [f"{rows:,}"]
    for error, limit, plug_in_error in zip(default, MAX_ERRORS[rows], plug_in, strict=True):
        cells += [f"{error:.4f}", str(limit), f"{plug_in_error:.4f}"]
    return cells


if __name__ == "__main__":
    print_table(
        f"Root-mean-square error over {SEEDS} seeds; geometric mean over five models",
        ["rows", "first order", "limit", "PlugIn", "closed pairs", "limit", "PlugIn"],
        map(table_row, MAX_ERRORS),
    )
