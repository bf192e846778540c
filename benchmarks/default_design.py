"""Compare the default design with random rows and with one Sobol sequence.

Usage: python benchmarks/default_design.py [KEYS]
"""

import sys
import warnings
from collections.abc import Callable

import jax
import numpy as np
from markdown_table import print_table
from models import FIVE, HELD_OUT
from scipy import stats

import crejax
from crejax._dataset.pairwise import find_dependence

KEYS = int(sys.argv[1]) if len(sys.argv) > 1 else 40
SIZES = (30, 150, 2_048, 16_384, 131_072)
REFERENCES = FIVE | HELD_OUT
NORMALS = [stats.norm()] * 4
CASES = {
    "ishigami": crejax.cases.ishigami,
    "fault tree": crejax.cases.fault_tree,
    "bearing": crejax.cases.bearing,
}
MODELS = {
    **{name: (list(case.inputs.values()), case.model) for name, case in CASES.items()},
    "linear Gaussian": (NORMALS, lambda x: x @ [3, 2, 1, 0]),
    "lognormal product": (NORMALS, lambda x: np.exp(x @ [1, 0.7, 0.4, 0])),
    "first failure": ([stats.expon(0, 1 / rate) for rate in (5, 3, 1.5, 0.5)], lambda x: x.min(1)),
}

Design = Callable[[int, int, int], np.ndarray]  # rows, inputs, seed -> points in the unit cube


def crejax_design(sampling: str) -> Design:
    def points(n: int, d: int, seed: int) -> np.ndarray:
        cube = dict.fromkeys((f"u{i}" for i in range(d)), stats.uniform())
        columns = crejax.sample(cube, n, key=jax.random.key(seed), sampling=sampling)
        return np.column_stack(list(columns.values()))

    return points


def one_sequence(n: int, d: int, seed: int) -> np.ndarray:
    return stats.qmc.Sobol(d, bits=52, rng=seed).random_base2((n - 1).bit_length())[:n]


DESIGNS = {
    "default": crejax_design("sobol"),
    "random": crejax_design("random"),
    "one Sobol sequence": one_sequence,
}


def keys_for(n: int) -> range:
    """The seeds to average over. Large tables get fewer, to bound the running time."""
    return range(max(KEYS // 8, min(KEYS, KEYS * 4_096 // n)))


def independence(design: Design, n: int, d: int) -> str:
    """The mean of the largest correlation, and how many designs are flagged as dependent."""
    tables = [design(n, d, seed) for seed in keys_for(n)]
    largest = np.mean([np.abs(np.corrcoef(u.T) - np.eye(d)).max() for u in tables])
    alarms = sum(find_dependence(u, ()).linked.any() for u in tables)
    return f"{largest:.4f} ({alarms} of {len(tables)})"


def runs(name: str, design: Design, n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    marginals, model = MODELS[name]
    u = design(n, len(marginals), seed)
    x = np.column_stack([marginal.ppf(u[:, j]) for j, marginal in enumerate(marginals)])
    return x, model(x)


def log_rms(errors: list[np.ndarray]) -> float:
    return np.log(np.mean(np.square(errors))) / 2


def binned_errors(design: Design, n: int) -> str:
    logs = []
    for name in MODELS:
        truth = REFERENCES[name]
        first_errors = []
        pair_errors = []
        i, j = np.triu_indices(len(truth.first), 1)
        for seed in keys_for(n):
            estimate = jax.device_get(crejax.indices(*runs(name, design, n, seed)))
            closed_pairs = estimate.pair[i, j] + estimate.first[i] + estimate.first[j]
            first_errors.append(estimate.first - truth.first)
            pair_errors.append(closed_pairs - truth.closed_pairs)
        logs.append([log_rms(first_errors), log_rms(pair_errors)])
    return " / ".join(f"{error:.4f}" for error in np.exp(np.mean(logs, axis=0)))


def surrogate_errors(design: Design, n: int) -> str:
    logs = []
    for name in MODELS:
        tables = (runs(name, design, n, seed) for seed in range(KEYS // 2))
        frames = (crejax.analyze(x, y, order=1, intervals=False).to_frame() for x, y in tables)
        estimates = [frame.sort("input")["value"].to_numpy() for frame in frames]
        logs.append(log_rms([estimate - REFERENCES[name].first for estimate in estimates]))
    return f"{np.exp(np.mean(logs)):.4f}"


def coverage(design: Design, n: int) -> str:
    shares = []
    for name in MODELS:
        truth = np.array(REFERENCES[name].first)
        covered = []
        for seed in keys_for(n):
            bounds = crejax.bootstrap(*runs(name, design, n, seed), key=jax.random.key(0), order=1)
            low, high = jax.device_get((bounds.low.first, bounds.high.first))
            covered.append((low <= truth) & (truth <= high))
        shares.append(np.mean(covered))
    return f"{np.mean(shares):.0%} ({min(shares):.0%})"


def main() -> None:
    warnings.simplefilter("ignore", crejax.CrejaxWarning)
    shapes = [(n, d) for d in (8, 50) for n in SIZES]
    print_table(
        "Mean largest correlation (and designs called dependent)",
        ["rows × inputs", *DESIGNS],
        (
            [f"{n:,} × {d}", *(independence(design, n, d) for design in DESIGNS.values())]
            for n, d in shapes
        ),
    )
    for title, measure, sizes in (
        (
            "RMS error by bins, first order / closed pairs, geometric mean over models",
            binned_errors,
            SIZES,
        ),
        ("The same for first order by a surrogate", surrogate_errors, SIZES[:2]),
        ("Coverage of 95% first-order intervals (and on the worst model)", coverage, [2_048]),
    ):
        rows = ([f"{n:,}", *(measure(design, n) for design in DESIGNS.values())] for n in sizes)
        print_table(title, ["rows", *DESIGNS], rows)


if __name__ == "__main__":
    main()
