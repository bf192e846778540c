"""Tables that are not random rows: python benchmarks/designs.py [SECTION ...]

It needs SALib. The sections are:

trust       The bias, coverage and false significance of first-order indices on each design.
mistaken    How often a random table is taken for a design.
dependence  How often dependence is found, and a Gaussian copula rejected.
chains      How often serial correlation is found, and the coverage on Markov chains.
cost        The processor time that the checks add to an analysis.
salib       The difference from SALib's Sobol indices on a Saltelli design.
"""

import itertools
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from analytic_models import MODELS, cre, truth
from markdown_table import print_table
from SALib.analyze import sobol as salib_indices
from SALib.sample import fast_sampler, morris
from SALib.sample import sobol as saltelli
from scipy import signal, stats

import crejax
from crejax._dataset.checks import check_dataset
from crejax._dataset.copula import copula_misfit
from crejax._dataset.dataset import Dataset, column_of, datasets_of
from crejax._dataset.declared import Declared
from crejax._dataset.dependence import dependence_of
from crejax._dataset.designs import find_design
from crejax._dataset.designs.design import Points
from crejax._reading.selection.select import Selection

SEEDS = range(20)
DESIGN_MODELS = ("borehole", "switch")
TRUTH_ERROR = 2e-4  # The allowance for error in a true index. A smaller one counts as zero.
STEPPED = 1  # The input that stands for a policy or a time step.

PointsAndTruth = tuple[np.ndarray, np.ndarray]  # Points in the unit cube, and the true indices.


def problem(d: int) -> dict[str, Any]:
    """The unit cube as a SALib problem."""
    return {"num_vars": d, "names": [f"x{j + 1}" for j in range(d)], "bounds": [[0, 1]] * d}


def plain(points: Callable[[int, int], np.ndarray]) -> Callable[[str, int, int], PointsAndTruth]:
    """A design that covers the whole cube, so that the model's usual indices are the truth."""
    return lambda name, d, seed: (points(d, seed), truth(name).first)


def repeated(runs: int, levels: int, name: str, d: int, seed: int) -> PointsAndTruth:
    """Random runs, each repeated at every level of one input, in shuffled order."""
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.random((runs, d)), levels, axis=0)
    u[:, STEPPED] = np.tile((np.arange(levels) + 0.5) / levels, runs)
    return rng.permutation(u), truth(name, STEPPED, levels).first


def on_levels(name: str, levels: np.ndarray) -> np.ndarray:
    """The true indices, by running every combination of each input's `levels`."""
    d, count = levels.shape
    u = np.array(list(itertools.product(*levels)))
    y = MODELS[name].runs(u, np.random.default_rng(0))[1].reshape([count] * d)
    conditional = [cre(np.moveaxis(y, j, 0).reshape(count, -1)).mean() for j in range(d)]
    return 1 - np.array(conditional) / cre(y.ravel())


def trajectories(name: str, d: int, seed: int) -> PointsAndTruth:
    u = morris.sample(problem(d), 50, num_levels=4, seed=seed)
    return u, on_levels(name, np.tile(np.linspace(0, 1, 4), (d, 1)))


def factorial(digits: int | None, name: str, d: int, seed: int) -> PointsAndTruth:
    """On three random levels of each input: in full, or an orthogonal array of 3^digits rows."""
    rng = np.random.default_rng(seed)
    levels = (np.arange(3) + rng.uniform(0.1, 0.9, (d, 3))) / 3
    codes = np.array(list(itertools.product(range(3), repeat=digits or d)))
    if digits:
        # Each column is a linear form in the digits, modulo 3, and none is a multiple of another.
        forms = [form for form in codes[1:] if form[form > 0][0] == 1]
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
    """The figures of one design and model, over all the seeds."""
    model = MODELS[name]
    errors = []
    covered = []
    false_alarms = []
    for seed in SEEDS:
        u, true = DESIGNS[design](name, len(model.distributions), seed)
        analysis = crejax.analyze(*model.runs(u, np.random.default_rng(seed)), order=1)
        output = analysis.to_dict()["outputs"]["y"]
        if not output["ranking"]:
            continue
        value, low, high, significant = (
            np.array([entry[key] for entry in output["first"].values()], float)
            for key in ("value", "low", "high", "significant")
        )
        errors.append(value - true)
        covered.append((low <= true + TRUTH_ERROR) & (true - TRUTH_ERROR <= high))
        false_alarms += significant[true < TRUTH_ERROR].tolist()
    refused = len(SEEDS) - len(errors)
    if not errors:
        return ["", "", "", "", str(refused)]
    return [
        f"{np.abs(np.mean(errors, axis=0)).max():.4f}",
        f"{np.sqrt(np.mean(np.square(errors))):.4f}",
        f"{np.mean(covered):.0%}",
        f"{np.mean(false_alarms):.0%} of {len(false_alarms)}",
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
        ([design, name, *scores(design, name)] for design in DESIGNS for name in DESIGN_MODELS),
    )


Shape = tuple[int, int]
INDEPENDENT = {
    "continuous": lambda rng, shape: rng.random(shape),
    "rounded to one digit": lambda rng, shape: rng.normal(size=shape).round(1),
    "counts": lambda rng, shape: rng.poisson(2, shape),
    "switches": lambda rng, shape: rng.random(shape) < rng.uniform(0.02, 0.6, shape[1]),
    "mostly zero": lambda rng, shape: np.maximum(rng.normal(size=shape) - 1, 0),
    "Latin hypercube": lambda rng, shape: stats.qmc.LatinHypercube(shape[1], rng=rng).random(
        shape[0]
    ),
}


def correlated(r: float, count: int | None, rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """Normal columns, of which the first `count` have the correlation `r` with each other."""
    x = rng.normal(size=shape)
    x[:, :count] = (1 - r) ** 0.5 * x[:, :count] + r**0.5 * rng.normal(size=(shape[0], 1))
    return x


def two_partners(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    x = rng.normal(size=shape)
    x[:, 0] = -0.4 * x[:, 1] + 0.3 * x[:, 2] + 0.75**0.5 * x[:, 0]
    return x


def fan(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    x = rng.normal(size=shape)
    x[:, 1] *= np.exp(0.5 * x[:, 0])
    return x


def parabola(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    x = rng.normal(size=shape)
    x[:, 1] += 0.7 * x[:, 0] ** 2
    return x


def common_scale(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    return rng.normal(size=shape) / np.sqrt(rng.chisquare(4, (shape[0], 1)))


# How to make each table, its shape, and how many of its first columns are dependent.
DEPENDENT = {
    "one pair at 0.5": (partial(correlated, 0.5, 2), (60, 5), 2),
    "one pair at 0.3": (partial(correlated, 0.3, 2), (150, 5), 2),
    "one pair at 0.99": (partial(correlated, 0.99, 2), (150, 5), 2),
    "partners at -0.4 and 0.3": (two_partners, (150, 5), 3),
    "12 at 0.15": (partial(correlated, 0.15, 12), (150, 13), 12),
    "6 at 0.25": (partial(correlated, 0.25, 6), (100, 20), 6),
    "8 at 0.8": (partial(correlated, 0.8, 8), (400, 8), 8),
    "a spread that grows": (fan, (150, 5), 2),
    "a parabola": (parabola, (100, 5), 2),
    "a common scale (Student, 4)": (common_scale, (150, 6), 6),
}


def selection_of(x: np.ndarray) -> Selection:
    inputs = {f"x{j}": column_of(column.astype(float)) for j, column in enumerate(x.T)}
    return Selection(inputs, {"y": column_of(x.sum(axis=1, dtype=float))}, [])


def dataset_of(selection: Selection) -> Dataset:
    groups = {name: (j,) for j, name in enumerate(selection.inputs)}
    return next(datasets_of(selection, groups, Declared()))


def dependence() -> None:
    rng = np.random.default_rng(2)
    sizes = (10, 30, 100, 400)

    def false_alarms(generate: Callable[..., np.ndarray], n: int) -> str:
        tables = (generate(rng, (n, d)).astype(float) for d in (2, 3, 5, 12, 30) * 200)
        return f"{np.mean([bool(dependence_of(x, {}).columns) for x in tables]):.1%}"

    print_table(
        "Independent tables of 2 to 30 inputs called dependent, of 1,000 (at most 2.5%)",
        ["columns", *(f"{n:,} rows" for n in sizes)],
        ([kind, *(false_alarms(make, n) for n in sizes)] for kind, make in INDEPENDENT.items()),
    )

    def power(generate: Callable[..., np.ndarray], shape: Shape, count: int) -> list[str]:
        datasets = [dataset_of(selection_of(generate(rng, shape))) for _ in range(200)]
        flagged = [dataset for dataset in datasets if dataset.dependent_columns]
        included = [np.isin(range(count), dataset.dependent_columns) for dataset in flagged]
        rejected = [copula_misfit(dataset) is not None for dataset in flagged]
        shares = (len(flagged) / len(datasets), np.mean(included), np.mean(rejected))
        return [f"{shape[0]} × {shape[1]}", *(f"{share:.0%}" for share in shares)]

    print_table(
        "Dependent tables, of 200. The last two figures are among those found",
        ["dependence", "table", "found", "dependent inputs included", "copula rejected"],
        ([kind, *power(*case)] for kind, case in DEPENDENT.items()),
    )


def mistaken() -> None:
    kinds = INDEPENDENT | {"correlated": partial(correlated, 0.8, None)}
    rng = np.random.default_rng(1)
    sizes = (12, 30, 100, 400, 2000)

    def share(generate: Callable[..., np.ndarray], n: int) -> str:
        tables = (generate(rng, (n, d)).astype(float) for d in (2, 3, 5, 8, 12) * 60)
        notices = [find_design(Points(x, list("abcdefghijkl"))).notice for x in tables]
        return f"{1 - notices.count(None) / len(notices):.1%}"

    print_table(
        "Random tables of 2 to 12 inputs taken for a design, of 300 (at most 0.3% from 30 rows)",
        ["columns", *(f"{n:,} rows" for n in sizes)],
        ([kind, *(share(generate, n) for n in sizes)] for kind, generate in kinds.items()),
    )


def metropolis(step: float, rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """A random-walk Metropolis chain of independent standard normals."""
    x = np.empty(shape)
    state = rng.normal(size=shape[1])
    for row in x:
        proposal = state + step * rng.normal(size=shape[1])
        if 2 * np.log(rng.random()) < state @ state - proposal @ proposal:
            state = proposal
        row[:] = state
    return x


def autoregressive(r: float, rng: np.random.Generator, shape: Shape) -> np.ndarray:
    noise = rng.normal(size=shape)
    noise[1:] *= (1 - r**2) ** 0.5
    return signal.lfilter([1], [1, -r], noise, axis=0)


CHAINS = {
    "autoregressive, 0.5": (partial(autoregressive, 0.5), 200),
    "autoregressive, 0.9": (partial(autoregressive, 0.9), 600),
    "Metropolis": (partial(metropolis, 1.0), 600),
}


def chains() -> None:
    weights = np.array([1, 0.5, 0, 0, 0])
    true = 1 - np.sqrt(1 - weights**2 / np.sum(weights**2))

    def figures(generate: Callable[..., np.ndarray], n: int, surrogate: bool | None) -> list[str]:
        outputs = []
        for seed in range(2 * len(SEEDS)):
            x = generate(np.random.default_rng(seed), (n, len(weights)))
            analysis = crejax.analyze(x, x @ weights, order=1, surrogate=surrogate)
            outputs.append(analysis.to_dict()["outputs"]["y"])
        refused = sum(not output["ranking"] for output in outputs)
        outputs = [output for output in outputs if output["ranking"]]
        value, low, high, significant = (
            np.array([[entry[key] for entry in output["first"].values()] for output in outputs])
            for key in ("value", "low", "high", "significant")
        )
        return [
            f"{np.mean([output['design'] == 'serially correlated' for output in outputs]):.0%}",
            f"{np.sqrt(np.mean((value - true)[:, :2] ** 2)):.3f}",
            f"{np.mean(((low <= true) & (true <= high))[:, :2]):.0%}",
            f"{np.mean(significant[:, 2:]):.0%}",
            str(refused),
        ]

    print_table(
        "Chains with two inputs that matter and three that do not, of 40",
        [
            "chain",
            "rows",
            "method",
            "found",
            "RMS error",
            "coverage",
            "false significance",
            "no answer",
        ],
        (
            [kind, str(n), method, *figures(generate, n, surrogate)]
            for kind, (generate, n) in CHAINS.items()
            for method, surrogate in (("default", None), ("bins", False))
        ),
    )


def _seconds(work: Callable[[], Any]) -> float:
    def timed() -> float:
        start = time.process_time()
        work()
        return time.process_time() - start

    return min(timed() for _ in range(3))


def _checks_and_whole(n: int) -> list[str]:
    x = np.random.default_rng(0).normal(size=(n, 20))
    y = x.sum(axis=1)
    selection = selection_of(x)
    checks = _seconds(lambda: check_dataset(dataset_of(selection)))
    whole = _seconds(lambda: crejax.analyze(x, y))
    return [f"{n:,}", f"{checks:.2f} s", f"{whole:.1f} s", f"{checks / (whole - checks):.0%}"]


def cost() -> None:
    print_table(
        "All checks, on 20 inputs (at most 15% at 200,000 rows)",
        ["rows", "checks", "analyze, warm", "added"],
        map(_checks_and_whole, (50_000, 200_000, 800_000)),
    )


def salib() -> None:
    model = MODELS["borehole"]
    worst = 0.0
    for second in (False, True):
        u = saltelli.sample(problem(8), 256, seed=0, calc_second_order=second)
        x, y = model.runs(u, np.random.default_rng(0))
        theirs = salib_indices.analyze(problem(8), y, calc_second_order=second)
        ours = crejax.analyze(x, y, compare=True, order=1).to_dict()["outputs"]["y"]["measures"]
        for name, key in (("sobol", "S1"), ("sobol_total", "ST")):
            worst = max(worst, np.abs(list(ours[name].values()) - theirs[key]).max())
    print(f"\nLargest difference from SALib's Sobol indices: {worst:.1e} (at most 1e-6)")


if __name__ == "__main__":
    SECTIONS = {
        section.__name__: section for section in (trust, mistaken, dependence, chains, cost, salib)
    }
    warnings.simplefilter("ignore", crejax.CrejaxWarning)
    for name in sys.argv[1:] or SECTIONS:
        SECTIONS[name]()
