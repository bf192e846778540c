"""Designs are named from the inputs alone, and random tables are not taken for one."""

import itertools

import jax
import numpy as np
import pytest
from SALib.sample import fast_sampler, morris
from SALib.sample import sobol as saltelli
from scipy import stats

from crejax._dataset.designs import find_design
from crejax._dataset.designs.design import Points
from crejax._designs.sampling import sample

D = 5
PROBLEM = {"num_vars": D, "names": list("abcde"), "bounds": [[0, 1]] * D}


def design_of(x, **identifiers):
    return find_design(Points(np.asarray(x, float), list("abcdefgh"), (), identifiers))


def shuffled(x):
    return np.random.default_rng(0).permutation(x)


def sweeps():
    return [np.where(np.arange(D) == j, v, 0.5) for j in range(D) for v in np.linspace(0, 1, 8)]


def scenarios(count=40, repeats=6):
    inputs = np.random.default_rng(0).random((count, 3))
    return np.c_[np.repeat(inputs, repeats, axis=0), np.tile(np.arange(repeats), count)]


DESIGNS = {
    "Saltelli": lambda: saltelli.sample(PROBLEM, 32, seed=0, calc_second_order=False),
    "Morris": lambda: morris.sample(PROBLEM, 20, seed=0),
    "eFAST": lambda: fast_sampler.sample(PROBLEM, 129, seed=0),
    "Sobol or Halton sequence": lambda: stats.qmc.Sobol(D, rng=0).random(1024),
    "full factorial": lambda: list(itertools.product([0, 1, 2], [5, 7], [1, 2, 3, 4])),
    "fractional factorial": lambda: [
        [a, b, (a + b) % 3, (a + 2 * b) % 3] for a in range(3) for b in range(3)
    ],
    "one at a time": sweeps,
    "repeated draws": scenarios,
}


@pytest.mark.parametrize("name", DESIGNS)
def test_a_design_is_named(name):
    assert design_of(DESIGNS[name]()).name == name


@pytest.mark.parametrize("name", [name for name in DESIGNS if name not in ("Morris", "eFAST")])
def test_the_order_of_the_rows_does_not_hide_it(name):
    assert design_of(shuffled(DESIGNS[name]())).name == name


def test_a_halton_sequence_through_other_distributions():
    u = stats.qmc.Halton(4, rng=0).random(600)
    assert design_of(stats.lognorm(1).ppf(u)).name == "Sobol or Halton sequence"


@pytest.mark.parametrize("name", ["Saltelli", "Morris"])
def test_blocks_are_the_clusters_in_any_order(name):
    wide = {"num_vars": 8, "names": list("abcdefgh"), "bounds": [[0, 1]] * 8}
    x = morris.sample(wide, 20, seed=0) if name == "Morris" else DESIGNS[name]()
    blocks = 32 if name == "Saltelli" else 20
    order = shuffled(np.arange(len(x)))
    block = np.arange(len(x)) * blocks // len(x)
    assert np.array_equal(design_of(x).clusters, block)
    # Rows of one block stay together. On a coarse grid two trajectories may meet.
    together = set(zip(block[order], design_of(x[order]).clusters, strict=True))
    assert len(together) == blocks


def test_rounded_scenarios_of_unequal_length():
    x = scenarios(60).round(3)
    kept = np.random.default_rng(1).random(len(x)) < 0.8
    design = design_of(shuffled(x[kept]))
    assert (design.clusters.max() + 1, design.within) == (60, (3,))


RANDOM = {
    "uniform": lambda rng, n: rng.random((n, 4)),
    "rounded": lambda rng, n: rng.normal(size=(n, 4)).round(1),
    "counts and switches": lambda rng, n: np.c_[rng.poisson(2, (n, 2)), rng.random((n, 2)) < 0.3],
    "correlated": lambda rng, n: rng.normal(size=(n, 4)) + 3 * rng.normal(size=(n, 1)),
    "Latin hypercube": lambda rng, n: stats.qmc.LatinHypercube(4, rng=rng).random(n),
}


@pytest.mark.parametrize("kind", RANDOM)
def test_random_tables_are_not_taken_for_a_design(kind):
    rng = np.random.default_rng(0)
    names = [design_of(RANDOM[kind](rng, n)).name for n in (30, 60, 150, 600, 2400) * 20]
    assert names.count("random") >= 98


@pytest.mark.parametrize("n", [150, 2048, 8192])
def test_the_default_design_needs_no_notice(n):
    inputs = dict.fromkeys("abcde", stats.uniform())
    tables = (sample(inputs, n, key=jax.random.key(seed)) for seed in range(5))
    assert {design_of(np.transpose(list(table.values()))).name for table in tables} == {"random"}
