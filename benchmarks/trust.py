"""Coverage of the binned intervals, and false positives: python benchmarks/trust.py [REPEATS]"""

import sys
import warnings
from collections.abc import Callable

import jax
import numpy as np
from markdown_table import print_table
from models import FIVE, HELD_OUT, ReferenceModel, Sampler, Table

import crejax

REPEATS = int(sys.argv[1]) if len(sys.argv) > 1 else 400
SIZES = (1_000, 10_000)
NORMAL_95TH_PERCENTILE = 1.645


def coverage(name: str, model: ReferenceModel, rows: int) -> list[str]:
    upper = np.triu_indices(len(model.first), 1)
    truth = np.concatenate([model.first, model.pairs()])
    truth = np.append(truth, 1 - truth.sum())
    rng = np.random.default_rng(rows)
    covered = []
    for repeat in range(REPEATS):
        intervals = crejax.bootstrap(*model.sample(rng, rows), key=jax.random.key(repeat), order=2)
        low, high = (
            np.hstack([end.first, end.pair[upper], end.remainder])
            for end in jax.device_get((intervals.low, intervals.high))
        )
        covered.append((low <= truth) & (truth <= high))
    first, pairs, remainder = np.split(np.mean(covered, axis=0), [len(model.first), -1])
    shares = (first.mean(), first.min(), pairs.mean(), pairs.min(), remainder[0])
    return [name, f"{rows:,}", *(f"{share:.1%}" for share in shares)]


def share_significant(sample: Sampler, rows: int, repeats: int) -> np.ndarray:
    """How often each input is called significant."""
    rng = np.random.default_rng(0)
    verdicts = []
    for seed in range(repeats):
        x, y = sample(rng, rows)
        result = crejax.analyze(
            x, y, seed=seed, order=1, intervals=False, significance=True, surrogate=False
        )
        [output] = result.to_dict()["outputs"].values()
        verdicts.append([entry["significant"] for entry in output["first"].values()])
    return np.mean(verdicts, axis=0)


def false_positives(name: str, transform: Callable[[np.ndarray], np.ndarray]) -> list[str]:
    """The rates for four kinds of inert input, beside one input that matters."""

    def sample(rng: np.random.Generator, n: int) -> Table:
        z = rng.normal(size=(n, 5))
        mostly_zero = np.maximum(z[:, 4] - NORMAL_95TH_PERCENTILE, 0)
        x = np.column_stack([z[:, 0], z[:, 1], z[:, 2] > 0, z[:, 3].round(), mostly_zero])
        return x, transform(z[:, 0] + 0.7 * rng.normal(size=n))

    return [name, *(f"{share:.1%}" for share in share_significant(sample, 1_000, 5 * REPEATS)[1:])]


if __name__ == "__main__":
    warnings.simplefilter("ignore", crejax.CrejaxWarning)
    print_table(
        f"Coverage of 95% intervals over {REPEATS} tables",
        ["model", "rows", "first order", "worst input", "pairs", "worst pair", "remainder"],
        (coverage(*item, rows) for rows in SIZES for item in (FIVE | HELD_OUT).items()),
    )
    print_table(
        f"Inert inputs called significant at 5%, over {5 * REPEATS:,} tables of 1,000 rows",
        ["output", "continuous", "0 or 1", "about 7 levels", "95% zeros"],
        (false_positives(*item) for item in (("normal", np.positive), ("lognormal", np.exp))),
    )
    power = share_significant(FIVE["fault tree"].sample, 10_000, REPEATS // 4)[0]
    print(f"\nThe fault tree's X1 is found in {power:.0%} of {REPEATS // 4} tables of 10,000 rows.")
