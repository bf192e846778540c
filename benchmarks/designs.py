"""Tables that are not random rows: python benchmarks/designs.py [SECTION ...]

The sections are trust, mistaken, cost and salib. They need SALib.
"""

import itertools
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from markdown_table import print_table
from SALib.analyze import sobol as salib_indices
from SALib.sample import fast_sampler, morris
from SALib.sample import sobol as saltelli
from scipy import stats
from simulators import SIMULATORS, cre, truth

import crejax
from crejax._dataset.checks import check_rows
from crejax._dataset.dataset import column_of, datasets_of
from crejax._dataset.declared import Declared
from crejax._dataset.designs import find_design
from crejax._dataset.designs.design import Points
from crejax._reading.selection.select import Selection

SEEDS = range(20)
MODELS = ("borehole", "switch")
INERT = 2e-4
STEPPED = 1  # the input that stands for a policy or a time step

Drawn = tuple[np.ndarray, np.ndarray]  # points in the unit cube, and the true indices


def problem(d: int) -> dict[str, Any]:
    return {"num_vars": d, "names": [f"x{j + 1}" for j in range(d)], "bounds": [[0, 1]] * d}


def plain(points: Callable[[int, int], np.ndarray]) -> Callable[[str, int, int], Drawn]:
    return lambda name, d, seed: (points(d, seed), truth(name).first)


def repeated(draws: int, levels: int, name: str, d: int, seed: int) -> Drawn:
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.random((draws, d)), levels, axis=0)
    u[:, STEPPED] = np.tile((np.arange(levels) + 0.5) / levels, draws)
    return rng.permutation(u), truth(name, STEPPED, levels).first


def on_levels(name: str, levels: np.ndarray) -> np.ndarray:
    """The true indices, by running every combination of each input's `levels`."""
    d, count = levels.shape
    u = np.array(list(itertools.product(*levels)))
    y = SIMULATORS[name].runs(u, np.random.default_rng(0))[1].reshape([count] * d)
    left = [cre(np.moveaxis(y, j, 0).reshape(count, -1)).mean() for j in range(d)]
    return 1 - np.array(left) / cre(y.ravel())


def trajectories(name: str, d: int, seed: int) -> Drawn:
    u = morris.sample(problem(d), 50, num_levels=4, seed=seed)
    return u, on_levels(name, np.tile(np.linspace(0, 1, 4), (d, 1)))


def factorial(digits: int | None, name: str, d: int, seed: int) -> Drawn:
    """On three random levels of each input: in full, or an orthogonal array of 3^digits rows."""
    rng = np.random.default_rng(seed)
    levels = (np.arange(3) + rng.uniform(0.1, 0.9, (d, 3))) / 3
    codes = np.array(list(itertools.product(range(3), repeat=digits or d)))
    if digits:
        forms = [one for one in codes[1:] if one[one > 0][0] == 1]
        codes = codes @ rng.permutation(forms)[:d].T % 3
    return levels[np.arange(d), codes], on_levels(name, levels)


DESIGNS = {
    "100 scenarios, 6 policies": partial(repeated, 100, 6),
    "40 runs, 25 steps": partial(repeated, 40, 25),
    "Sobol, 4,096": plain(lambda d, seed: stats.qmc.Sobol(d, rng=seed).random(4096)),
    "Halton, 4,096": plain(lambda d, seed: stats.qmc.Halton(d, rng=seed).random(4096)),
    "Saltelli, 128 blocks": plain(
        lambda d, seed: saltelli.sample(problem(d), 128, seed=seed, calc_second_order=False)
    ),
    "Morris, 50 trajectories": trajectories,
    "eFAST, 257 a curve": plain(lambda d, seed: fast_sampler.sample(problem(d), 257, seed=seed)),
    "full factorial": partial(factorial, None),
    "orthogonal array, 27": partial(factorial, 3),
}


def scores(design: str, name: str) -> list[str]:
    evaluator, errors, held, alarms, refused = SIMULATORS[name], [], [], [], 0
    for seed in SEEDS:
        u, true = DESIGNS[design](name, len(evaluator.distributions), seed)
        found = crejax.analyze(*evaluator.runs(u, np.random.default_rng(seed)), order=1).to_dict()
        if not (output := found["outputs"]["y"])["ranking"]:
            refused += 1
            continue
        value, low, high, significant = np.array(
            [
                [one[key] for one in output["first"].values()]
                for key in ("value", "low", "high", "significant")
            ],
            float,
        )
        errors.append(value - true)
        held.append((low <= true + INERT) & (true - INERT <= high))
        alarms += significant[true < INERT].tolist()
    if not errors:
        return ["", "", "", "", str(refused)]
    return [
        f"{np.abs(np.mean(errors, axis=0)).max():.4f}",
        f"{np.sqrt(np.mean(np.square(errors))):.4f}",
        f"{np.mean(held):.0%}",
        f"{np.mean(alarms):.0%} of {len(alarms)}",
        str(refused),
    ]


def trust() -> None:
    print_table(
        "First-order indices (coverage at least 90%, false significance at most 8%)",
        [
            "design",
            "model",
            "largest bias",
            "RMS error",
            "coverage",
            "false significance",
            "no answer",
        ],
        ([design, name, *scores(design, name)] for design in DESIGNS for name in MODELS),
    )


def mistaken() -> None:
    kinds = {
        "continuous": lambda rng, shape: rng.random(shape),
        "rounded to one digit": lambda rng, shape: rng.normal(size=shape).round(1),
        "counts": lambda rng, shape: rng.poisson(2, shape),
        "switches": lambda rng, shape: rng.random(shape) < 0.3,
        "correlated": lambda rng, shape: rng.normal(size=shape) + rng.normal(0, 2, (shape[0], 1)),
        "Latin hypercube": lambda rng, shape: stats.qmc.LatinHypercube(shape[1], rng=rng).random(
            shape[0]
        ),
    }
    rng, sizes = np.random.default_rng(1), (12, 30, 100, 400, 2000)

    def share(draw: Callable[..., np.ndarray], n: int) -> str:
        tables = (draw(rng, (n, d)).astype(float) for d in (2, 3, 5, 8, 12) * 60)
        names = [find_design(Points(x, list("abcdefghijkl"))).name for x in tables]
        return f"{1 - names.count('random') / len(names):.1%}"

    print_table(
        "Random tables of 2 to 12 inputs taken for a design, of 300 (at most 2%)",
        ["columns", *(f"{n:,} rows" for n in sizes)],
        ([kind, *(share(draw, n) for n in sizes)] for kind, draw in kinds.items()),
    )


def _seconds(work: Callable[[], Any]) -> float:
    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return min(once() for _ in range(3))


def _checks_and_whole(n: int) -> list[str]:
    x = np.random.default_rng(0).normal(size=(n, 20))
    y, inputs = x.sum(axis=1), {f"x{j}": column_of(x[:, j]) for j in range(20)}
    selection = Selection(inputs, {"y": column_of(y)}, [])
    groups = {name: (j,) for j, name in enumerate(inputs)}
    checks = _seconds(
        lambda: [check_rows(one) for one in datasets_of(selection, groups, Declared())]
    )
    whole = _seconds(lambda: crejax.analyze(x, y))
    return [f"{n:,}", f"{checks:.2f} s", f"{whole:.1f} s", f"{checks / (whole - checks):.0%}"]


def cost() -> None:
    print_table(
        "All checks, on 20 inputs (at most 15% at 200,000 rows)",
        ["rows", "checks", "analyze, warm", "added"],
        map(_checks_and_whole, (50_000, 200_000, 800_000)),
    )


def salib() -> None:
    evaluator, worst = SIMULATORS["borehole"], 0.0
    for second in (False, True):
        u = saltelli.sample(problem(8), 256, seed=0, calc_second_order=second)
        x, y = evaluator.runs(u, np.random.default_rng(0))
        theirs = salib_indices.analyze(problem(8), y, calc_second_order=second)
        ours = crejax.analyze(x, y, compare=True, order=1).to_dict()["outputs"]["y"]["measures"]
        for name, key in (("sobol", "S1"), ("sobol_total", "ST")):
            worst = max(worst, np.abs(list(ours[name].values()) - theirs[key]).max())
    print(f"\nLargest difference from SALib's Sobol indices: {worst:.1e} (at most 1e-6)")


if __name__ == "__main__":
    SECTIONS = {one.__name__: one for one in (trust, mistaken, cost, salib)}
    warnings.simplefilter("ignore", crejax.CrejaxWarning)
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
