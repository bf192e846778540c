"""Batches, meshes, priors and fields: python benchmarks/batches.py [SECTION ...] [--seeds N]

The sections are memory, depth, sharded, priors, dependence, field and curves. No accelerator is
needed. The priors need NumPyro, and the field takes jaxgsa beside crejax if it is installed.
"""

import importlib.util
import time
from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from analytic_models import cre
from depth import depth_of
from fields import FIELDS, INPUTS
from jax.scipy.stats import norm
from markdown_table import print_table
from scipy import special, stats
from sections import chosen_sections
from workloads import timed

import crejax

jax.config.update("jax_num_cpu_devices", 2)
SEEDS = range(3)
KEY = jax.random.key(0)
BUDGET = 2**31


def emulated(x: jax.Array, y: jax.Array) -> Any:
    return crejax.indices(x, y, estimator=crejax.Emulated())


def intervals(x: jax.Array, y: jax.Array) -> Any:
    return crejax.bootstrap(x, y, key=KEY)


def of_model(weight: jax.Array) -> Any:
    def model(x: jax.Array) -> jax.Array:
        return jnp.exp(weight * x[:, 0] + x[:, 1] / 2) + x[:, 2] * x[:, 3]

    return crejax.model_indices(model, [norm.ppf] * 4, key=KEY)


def batch_of(tables: int, rows: int, inputs: int) -> list[tuple[int, ...]]:
    return [(tables, rows, inputs), (tables, rows)]


def with_gradient(function: Callable[..., Any]) -> Callable[..., Any]:
    """By the last argument, of the sum of all the results."""

    def total(*arguments: jax.Array) -> jax.Array:
        return sum(leaf.sum() for leaf in jax.tree.leaves(function(*arguments)))

    return lambda *arguments: jax.grad(total, len(arguments) - 1)(*arguments)


def memory() -> None:
    """The accelerator's form is compiled for the CPU, and not run."""
    work = {
        "`Emulated`, 1,000 tables of 150 × 8": (jax.vmap(emulated), batch_of(1000, 150, 8)),
        "`bootstrap`, 100 tables of 5,000 × 8": (jax.vmap(intervals), batch_of(100, 5000, 8)),
        "`model_indices`, 100 parameter values": (jax.vmap(of_model), [(100,)]),
        "`bootstrap`, 10⁷ × 10": (intervals, [(10**7, 10), (10**7,)]),
    }

    def budgets(function: Callable[..., Any], shapes: list[tuple[int, ...]]) -> str:
        operands = [jax.ShapeDtypeStruct(shape, "float32") for shape in shapes]
        program = jax.jit(function).lower(*operands).compile()
        return f"{program.memory_analysis().temp_size_in_bytes / BUDGET:.2f}"

    with mock.patch("jax.lax.platform_dependent", lambda *args, cpu, default: default(*args)):
        rows = [
            [title, budgets(function, shapes), budgets(with_gradient(function), shapes)]
            for title, (function, shapes) in work.items()
        ]
    jax.clear_caches()
    print_table("Working memory over the budget (at most 2)", ["work", "value", "gradient"], rows)


def depth() -> None:
    """With an earlier release on PYTHONPATH, it prints that release's counts."""
    work = {
        "`indices`, 100 tables of 1,000 × 8": (crejax.indices, batch_of(100, 1000, 8)),
        "`bootstrap`, 4 tables of 1,000 × 8": (intervals, batch_of(4, 1000, 8)),
        "`Emulated`, 3 tables of 150 × 8": (emulated, batch_of(3, 150, 8)),
        "`model_indices`, 1 parameter value": (of_model, [(1,)]),
        "`model_indices`, 8 parameter values, which take turns": (of_model, [(8,)]),
    }
    print_table(
        "Heavy operations in sequence",
        ["work", "operations"],
        ([title, depth_of(jax.vmap(f), *shapes, turns=32)] for title, (f, shapes) in work.items()),
    )


def sharded() -> None:
    rng = np.random.default_rng(0)
    x = rng.normal(size=(500, 2000, 8)).astype("float32")
    tables = x, np.exp(x @ np.linspace(0, 0.5, 8, dtype="float32"))
    mesh = jax.make_mesh((2,), ("tables",))
    places = jax.devices()[0], jax.NamedSharding(mesh, jax.P("tables"))
    rows = []
    for title, function in {"`indices`": crejax.indices, "`bootstrap`": intervals}.items():
        operands = [jax.device_put(tables, place) for place in places]
        programs = [jax.jit(jax.vmap(function)).lower(*each).compile() for each in operands]
        runs = [partial(finished, p, *each) for p, each in zip(programs, operands, strict=True)]
        alone, split = (jax.tree.leaves(jax.device_get(run())) for run in runs)
        difference = max(np.abs(a - b).max() for a, b in zip(alone, split, strict=True))
        one, two = np.median([[timed(run) for run in runs] for _ in range(3)], axis=0)
        gathers = programs[1].as_text().count("all-gather")
        rows.append([title, f"{one:.2f} s", f"{one / two:.2f}", gathers, f"{difference:.0e}"])
    header = ["work", "one device", "speed on two (at least 1.5)", "all-gathers", "difference"]
    print_table("500 tables of 2,000 × 8", header, rows)


def finished(program: Callable[..., Any], *operands: Any) -> Any:
    return jax.block_until_ready(program(*operands))


def normal_points(count: int, d: int, seed: int) -> np.ndarray:
    """A Sobol sequence, with each point at the middle of its stratum."""
    return special.ndtri(
        (np.floor(stats.qmc.Sobol(d, rng=seed).random(count) * count) + 0.5) / count
    )


def slow_closed_indices(
    of_scores: Callable[[np.ndarray], np.ndarray], correlation: np.ndarray, sets: list[list[int]]
) -> np.ndarray:
    """By a plain nested sample of the inputs' normal scores, in NumPy."""
    d = len(correlation)
    whole = cre(of_scores(normal_points(2**20, d, 0) @ np.linalg.cholesky(correlation).T))
    closed = []
    for known in sets:
        order = known + [j for j in range(d) if j not in known]
        factor = np.linalg.cholesky(correlation[np.ix_(order, order)])[np.argsort(order)]
        inner = normal_points(2**12, d - len(known), 1) @ factor[:, len(known) :].T
        outer = normal_points(2**11, len(known), 2) @ factor[:, : len(known)].T
        closed.append(1 - np.mean([cre(of_scores(point + inner)) for point in outer]) / whole)
    return np.array(closed)


def priors() -> None:
    import numpyro.distributions as dist

    inputs = [dist.Gamma(3.0, 2.0), dist.Beta(2.0, 5.0), dist.Weibull(2.0, 1.5), dist.StudentT(6.0)]
    references = [stats.gamma(3, scale=0.5), stats.beta(2, 5), stats.weibull_min(1.5, scale=2)]
    grid = np.linspace(-7, 7, 20_001)
    quantiles = [each.ppf(special.ndtr(grid)) for each in (*references, stats.t(6))]

    def model(x: Any) -> Any:
        return x[:, 0] * (1 + 3 * x[:, 1]) + x[:, 2] + 0.8 * x[:, 3]

    def of_scores(z: np.ndarray) -> np.ndarray:
        columns = [np.interp(z[:, j], grid, quantiles[j]) for j in range(4)]
        return model(np.column_stack(columns))

    pairs = [list(pair) for pair in combinations(range(4), 2)]
    sets = [[j] for j in range(4)] + pairs + [[k for k in range(4) if k != j] for j in range(4)]
    i, j = np.transpose(pairs)
    ranks = np.array([[1, 0.6, 0, 0], [0.6, 1, -0.3, 0], [0, -0.3, 1, 0.4], [0, 0, 0.4, 1]])
    rows = []
    for title, matrix in {"independent": np.eye(4), "correlated": ranks}.items():
        truth = slow_closed_indices(of_scores, 2 * np.sin(np.pi / 6 * matrix), sets)
        errors = []
        for seed in SEEDS:
            key = jax.random.key(seed)
            result = crejax.model_indices(model, inputs, key=key, rank_correlation=matrix)
            of_pairs = result.pair[i, j] + result.first[i] + result.first[j]
            errors.append(np.concatenate([result.first, of_pairs, 1 - result.total]) - truth)
        parts = np.split(np.abs(errors), [4, 10], axis=1)
        rows.append([title, *(f"{part.max():.4f}" for part in parts)])
    header = ["Gamma, Beta, Weibull and Student", "first order", "closed pairs", "totals"]
    print_table("The largest error of `model_indices` (at most 0.005)", header, rows)


def dependence() -> None:
    flagged = jax.jit(jax.vmap(lambda x, y: emulated(x, y).dependent))
    rng = np.random.default_rng(0)
    rows = []
    for d in (2, 4, 8, 20):
        z = rng.normal(size=(2000, 100, d))
        correlated = np.concatenate([0.8 * z[..., :1] + 0.6 * z[..., 1:2], z[..., 1:]], axis=-1)
        rows.append([d, *(f"{flagged(x, x.sum(axis=-1)).mean():.1%}" for x in (z, correlated))])
    header = ["inputs", "independent (at most 4%)", "one correlation of 0.6 (at least 90%)"]
    print_table("Tables of 100 rows that are called `dependent`", header, rows)


def processor_seconds(run: Callable[[], Any]) -> float:
    start = time.process_time()
    run()
    return time.process_time() - start


def field() -> None:
    """The errors are over every 37th output."""
    uniforms = [lambda u: u] * INPUTS
    estimator = crejax.Emulated(inputs=uniforms, components=8)
    program = partial(finished, jax.jit(partial(crejax.indices, order=1, estimator=estimator)))
    checked = np.arange(5, 1024, 37)
    rows = []
    for name, model in FIELDS.items():
        truth, sobol = slow_first_order(partial(model, outputs=checked))
        figures = []
        for seed in SEEDS:
            x = np.random.default_rng(seed).random((200, INPUTS))
            y = model(x)
            result = program(x, y)
            program(x, y[:, 0])
            one = np.mean([processor_seconds(partial(program, x, y[:, j])) for j in checked[::7]])
            every = processor_seconds(partial(program, x, y))
            error = np.sqrt(np.mean((result.first[checked] - truth) ** 2))
            figures.append(
                [error, result.r2.min(), every, every / one, *chaos(x, y, checked, sobol)]
            )
        formats = ".4f", ".4f", ".1f", ".1f", ".4f", ".2f"
        rows.append([name, *map(format, np.mean(figures, axis=0), formats)])
    header = ["field", "error (at most 0.005)", "least R²", "seconds", "over one output's (15)"]
    print_table("1,024 outputs from 200 runs", [*header, "jaxgsa's error", "its seconds"], rows)


def slow_first_order(model: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The CRE indices and the Sobol indices, each by output and input."""
    inner = special.ndtr(normal_points(2**12, INPUTS, 0))
    indices = []
    for j in range(INPUTS):
        at_levels = (np.where(np.arange(INPUTS) == j, u, inner) for u in np.arange(0.5, 64) / 64)
        y = np.stack([model(x).T for x in at_levels], axis=1)
        whole = model(special.ndtr(normal_points(2**16, INPUTS, 1))).T
        explained = y.mean(axis=2).var(axis=1) / whole.var(axis=1)
        indices.append([1 - cre(y).mean(axis=1) / cre(whole), explained])
    return np.moveaxis(indices, 0, -1)


def chaos(x: np.ndarray, y: np.ndarray, checked: np.ndarray, truth: np.ndarray) -> list[float]:
    """The error of jaxgsa's Sobol indices by polynomial chaos, and the time of a second call."""
    if not importlib.util.find_spec("jaxgsa"):
        return [np.nan, np.nan]
    import jaxgsa

    problem = jaxgsa.Problem.from_dict({f"x{j}": (0.0, 1.0) for j in range(INPUTS)})

    def first_order() -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(jaxgsa.pce.analyze(problem, x, y, verbose=False).S1)

    errors = first_order().reshape(-1, INPUTS)[checked] - truth
    return [np.sqrt(np.mean(errors**2)), processor_seconds(first_order)]


def curves() -> None:
    """Each point of a curve has noise of its own, which is the fourth input."""
    t = np.linspace(0.2, 1.4, 20)
    shapes = {
        "sums of normals": lambda x: special.ndtri(x) @ [np.cos(t), np.sin(t), 0 * t + 0.5],
        "decays": lambda x: (1 + x[:, :1]) * np.exp(-(1 + 2 * x[:, 1:2]) * t) + x[:, 2:] * t / 4,
    }
    estimator = crejax.Emulated(inputs=[lambda u: u] * 3, components=3)
    of_normals = crejax.Emulated(inputs=[norm.ppf] * 3, components=3)
    inner = special.ndtr(normal_points(2**13, 4, 0))
    whole = special.ndtr(normal_points(2**17, 4, 1))
    levels = special.ndtr(normal_points(2**8, 1, 2))

    def row(name: str, noise: float) -> list[Any]:
        def spread(u: np.ndarray) -> np.ndarray:
            return cre((shapes[name](u[:, :3]) + noise * special.ndtri(u[:, 3:])).T)

        at_levels = [[spread(np.where(j, u, inner)) for u in levels] for j in np.eye(3, 4)]
        truth = (1 - np.mean(at_levels, axis=1) / spread(whole)).T
        covered = []
        for seed in range(8 * len(SEEDS)):
            rng = np.random.default_rng(seed)
            x = rng.random((100, 3))
            y = shapes[name](x) + noise * rng.normal(size=(100, len(t)))
            x, chosen = (x, estimator) if name == "decays" else (special.ndtri(x), of_normals)
            result = crejax.bootstrap(x, y, key=KEY, order=1, estimator=chosen)
            covered.append((result.low.first <= truth) & (truth <= result.high.first))
        return [name, noise, f"{np.mean(covered):.1%}"]

    rows = (row(name, noise) for name in shapes for noise in (0, 0.03, 0.3))
    print_table("Intervals from 3 components and 100 runs", ["curves", "noise", "coverage"], rows)


if __name__ == "__main__":
    every_section = [memory, depth, sharded, priors, dependence, field, curves]
    sections, SEEDS = chosen_sections(__doc__, every_section, SEEDS)
    for section in sections:
        section()
