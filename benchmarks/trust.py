"""How often intervals hold the truth, and tests cry wolf: python benchmarks/trust.py [REPEATS]"""

import sys
import warnings
from collections.abc import Callable

import jax
import numpy as np
from markdown_table import print_table
from models import FIVE, HELD_OUT, Known, Table

import crejax

REPEATS = int(sys.argv[1]) if len(sys.argv) > 1 else 400
SIZES = (1_000, 10_000)


def coverage(name: str, known: Known, rows: int) -> list[str]:
    upper = np.triu_indices(len(known.first), 1)
    truth = np.concatenate([known.first, known.pairs()])
    truth = np.append(truth, 1 - truth.sum())
    rng, held = np.random.default_rng(rows), []
    for repeat in range(REPEATS):
        found = crejax.bootstrap(*known.draw(rng, rows), key=jax.random.key(repeat), order=2)
        low, high = (
            np.hstack([end.first, end.pair[upper], end.remainder])
            for end in jax.device_get((found.low, found.high))
        )
        held.append((low <= truth) & (truth <= high))
    first, pairs, remainder = np.split(np.mean(held, axis=0), [len(known.first), -1])
    shares = (first.mean(), first.min(), pairs.mean(), pairs.min(), remainder[0])
    return [name, f"{rows:,}", *(f"{share:.1%}" for share in shares)]


def significant(draw: Callable[[np.random.Generator], Table], repeats: int) -> np.ndarray:
    """How often each input is called significant."""
    rng, verdicts = np.random.default_rng(0), []
    for seed in range(repeats):
        result = crejax.analyze(
            *draw(rng), seed=seed, order=1, intervals=False, significance=True, surrogate=False
        )
        [output] = result.to_dict()["outputs"].values()
        verdicts.append([entry["significant"] for entry in output["first"].values()])
    return np.mean(verdicts, axis=0)


def false_alarms(name: str, shape: Callable[[np.ndarray], np.ndarray]) -> list[str]:
    def draw(rng: np.random.Generator, n: int = 1_000) -> Table:
        z = rng.normal(size=(n, 5))
        inert = [z[:, 1], z[:, 2] > 0, z[:, 3].round(), np.maximum(z[:, 4] - 1.645, 0)]
        return np.column_stack([z[:, 0], *inert]), shape(z[:, 0] + 0.7 * rng.normal(size=n))

    return [name, *(f"{share:.1%}" for share in significant(draw, 5 * REPEATS)[1:])]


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
        (false_alarms(*item) for item in (("normal", np.positive), ("lognormal", np.exp))),
    )
    found = significant(lambda rng: FIVE["fault tree"].draw(rng, 10_000), REPEATS // 4)[0]
    print(f"\nThe fault tree's X1 is found in {found:.0%} of {REPEATS // 4} tables of 10,000 rows.")
