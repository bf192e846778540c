"""The default design beside others: python benchmarks/default_design.py [KEYS]"""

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
KNOWN = FIVE | HELD_OUT
NORMALS = [stats.norm()] * 4
MODELS = {
    **{
        name: (list(case.inputs.values()), case.model)
        for name in ("ishigami", "fault tree", "bearing")
        for case in [getattr(crejax.cases, name.replace(" ", "_"))]
    },
    "linear Gaussian": (NORMALS, lambda x: x @ [3, 2, 1, 0]),
    "lognormal product": (NORMALS, lambda x: np.exp(x @ [1, 0.7, 0.4, 0])),
    "first failure": ([stats.expon(0, 1 / rate) for rate in (5, 3, 1.5, 0.5)], lambda x: x.min(1)),
}

Design = Callable[[int, int, int], np.ndarray]  # rows, inputs, seed -> points in the unit cube
UNIT = stats.uniform()


def offered(sampling: str) -> Design:
    def points(n: int, d: int, seed: int) -> np.ndarray:
        cube = {f"u{i}": UNIT for i in range(d)}
        columns = crejax.sample(cube, n, key=jax.random.key(seed), sampling=sampling)
        return np.column_stack(list(columns.values()))

    return points


def one_sequence(n: int, d: int, seed: int) -> np.ndarray:
    return stats.qmc.Sobol(d, bits=52, rng=seed).random_base2((n - 1).bit_length())[:n]


DESIGNS = {
    "default": offered("sobol"),
    "random": offered("random"),
    "one Sobol sequence": one_sequence,
}


def keys_for(n: int) -> range:
    return range(max(KEYS // 8, min(KEYS, KEYS * 4_096 // n)))


def independence(design: Design, n: int, d: int) -> str:
    tables = [design(n, d, seed) for seed in keys_for(n)]
    largest = np.mean([np.abs(np.corrcoef(u.T) - np.eye(d)).max() for u in tables])
    alarms = sum(find_dependence(u, ()).linked.any() for u in tables)
    return f"{largest:.4f} ({alarms} of {len(tables)})"


def runs(name: str, design: Design, n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    laws, model = MODELS[name]
    u = design(n, len(laws), seed)
    x = np.column_stack([law.ppf(column) for law, column in zip(laws, u.T, strict=True)])
    return x, model(x)


def errors(design: Design, n: int) -> str:
    logs = []
    for name in MODELS:
        known, first, closed = KNOWN[name], [], []
        i, j = np.triu_indices(len(known.first), 1)
        for seed in keys_for(n):
            found = jax.device_get(crejax.indices(*runs(name, design, n, seed)))
            first.append(found.first - known.first)
            closed.append(found.pair[i, j] + found.first[i] + found.first[j] - known.closed_pairs)
        logs.append([np.log(np.mean(np.square(one))) / 2 for one in (first, closed)])
    return " / ".join(f"{error:.4f}" for error in np.exp(np.mean(logs, axis=0)))


def surrogate_errors(design: Design, n: int) -> str:
    logs = []
    for name in MODELS:
        tables = (runs(name, design, n, seed) for seed in range(KEYS // 2))
        found = (crejax.analyze(*one, order=1, intervals=False).to_frame() for one in tables)
        first = [one.sort("input")["value"].to_numpy() - KNOWN[name].first for one in found]
        logs.append(np.log(np.mean(np.square(first))) / 2)
    return f"{np.exp(np.mean(logs)):.4f}"


def coverage(design: Design, n: int) -> str:
    shares = []
    for name in MODELS:
        truth, held = np.array(KNOWN[name].first), []
        for seed in keys_for(n):
            found = crejax.bootstrap(*runs(name, design, n, seed), key=jax.random.key(0), order=1)
            low, high = jax.device_get((found.low.first, found.high.first))
            held.append((low <= truth) & (truth <= high))
        shares.append(np.mean(held))
    return f"{np.mean(shares):.0%} ({min(shares):.0%})"


def main() -> None:
    warnings.simplefilter("ignore", crejax.CrejaxWarning)
    shapes = [(n, d) for d in (8, 50) for n in SIZES]
    print_table(
        "Mean largest correlation (and designs called dependent)",
        ["rows × inputs", *DESIGNS],
        (
            [f"{n:,} × {d}", *(independence(one, n, d) for one in DESIGNS.values())]
            for n, d in shapes
        ),
    )
    for title, measure, sizes in (
        (
            "RMS error by bins, first order / closed pairs, geometric mean over models",
            errors,
            SIZES,
        ),
        ("The same for first order by a surrogate", surrogate_errors, SIZES[:2]),
        ("Coverage of 95% first-order intervals (and on the worst model)", coverage, [2_048]),
    ):
        rows = ([f"{n:,}", *(measure(one, n) for one in DESIGNS.values())] for n in sizes)
        print_table(title, ["rows", *DESIGNS], rows)


if __name__ == "__main__":
    main()
