"""Adding runs to a table with `sample(..., extend=...)`."""

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import crejax
from crejax._distributions.inputs import Inputs
from crejax._errors import InputError

pytestmark = pytest.mark.filterwarnings("error::crejax.CrejaxWarning")

KEY = jax.random.key(0)
SQUARE = dict.fromkeys("ab", stats.uniform())
MIXED = {"a": stats.lognorm(1), "b": stats.uniform(-np.pi, 2 * np.pi), "n": stats.binom(4, 0.3)}


def rows(columns):
    return np.column_stack(list(columns.values()))


def test_new_runs_keep_away_from_the_old_ones():
    cube = dict.fromkeys("abcde", stats.uniform())
    made = crejax.sample(cube, 100, key=KEY)
    further = rows(crejax.sample(cube, 50, key=KEY, extend=made))
    fresh = rows(crejax.sample(cube, 50, key=jax.random.key(1)))
    gaps, by_chance = (cdist(x, rows(made)).min(axis=1) for x in (further, fresh))
    assert gaps.mean() > 1.15 * by_chance.mean()
    assert gaps.min() > 1.3 * by_chance.min()


def test_a_hole_that_no_marginal_shows_is_filled():
    x = rows(crejax.sample(SQUARE, 250, key=KEY))
    x = x[np.hypot(*(x - 0.5).T) > 0.25]
    further = rows(crejax.sample(SQUARE, 30, key=KEY, extend=dict(zip("ab", x.T, strict=True))))
    assert (np.hypot(*(further - 0.5).T) < 0.25).mean() > 0.8  # a fifth, by chance


@pytest.mark.parametrize(("made", "more"), [(100, 50), (10, 300), (1500, 1500)])
@pytest.mark.parametrize("sampling", ["sobol", "lhs", "random"])
def test_old_and_new_together_follow_the_inputs(made, more, sampling):
    inputs = Inputs(MIXED, {("a", "b"): 0.6})
    total = made + more
    first = crejax.sample(inputs, made, key=KEY, sampling=sampling)
    second = crejax.sample(inputs, more, key=KEY, sampling=sampling, extend=first)
    a, b, n = np.concatenate([rows(first), rows(second)]).T
    chance = total**-0.5 * (0.5 if sampling == "sobol" else 1)
    assert stats.kstest(a, MIXED["a"].cdf).statistic < 1.6 * chance
    assert stats.kstest(b, MIXED["b"].cdf).statistic < 1.6 * chance
    assert n.mean() == pytest.approx(1.2, abs=3 * chance)
    ranks = stats.spearmanr(np.c_[a, b, n]).statistic[np.triu_indices(3, 1)]
    assert ranks == pytest.approx([0.6, 0, 0], abs=3 * chance)
    assert abs(stats.spearmanr(first["a"][:more], second["a"][:made]).statistic) < 0.9


def test_doubling_a_latin_hypercube_gives_another():
    first = crejax.sample(SQUARE, 64, key=KEY)
    both = np.concatenate([rows(first), rows(crejax.sample(SQUARE, 64, key=KEY, extend=first))])
    assert (np.arange(128) == np.sort((both * 128).astype(int), axis=0).T).all()


@pytest.mark.parametrize(
    "kind", [pd.DataFrame, pl.DataFrame, lambda x: pd.DataFrame(x).to_records()]
)
def test_frames_with_outputs_and_rounded_cells_are_taken(kind):
    inputs = MIXED | {"third": stats.rv_discrete(values=([1 / 3, 1], [0.5, 0.5])), "g": 9.81}
    made = {"y": [np.nan, 1], "n": [0, 4], "b": [3.142, 0], "a": [1, 2], "third": [0.333, 1]}
    further = crejax.sample(inputs, 5, key=KEY, extend=kind(made))
    assert list(further) == list(inputs)
    assert np.array_equal(rows(further), rows(crejax.sample(inputs, 5, key=KEY, extend=made)))


@pytest.mark.parametrize("b", [np.linspace(0, 0.5, 200)[np.arange(200) * 77 % 200], None])
def test_runs_of_other_inputs_get_a_warning(b):
    a = np.linspace(0, 1, 200)
    with pytest.warns(crejax.CrejaxWarning, match="does not follow.*'b'"):
        crejax.sample(SQUARE, 10, key=KEY, extend={"a": a, "b": a if b is None else b})


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"b": [0, 180]}, "Run 2 has 180 for 'b'.* from -3.14159 to 3.14159"),
        ({"a": [-1e3, -2e3]}, "Run 1 has -1000.0 for 'a'.*2 runs in all"),
        ({"n": [1, 1.5]}, "1.5 for 'n'.*only certain values"),
        ({"a": [1, np.nan]}, "no value for 'a'"),
        ({"a": [1, "error"]}, "'error' for 'a'"),
        ({"a": [1]}, "differ in length"),
        ({"a": 1}, "shape"),
    ],
)
def test_bad_runs_are_explained(changes, cause):
    with pytest.raises(InputError, match=cause):
        crejax.sample(MIXED, 5, key=KEY, extend={"a": [1, 2], "b": [0, 1], "n": [0, 1]} | changes)


@pytest.mark.parametrize(
    ("table", "cause"),
    [({"a": [0], "b ": [0]}, "no column 'b'. Rename 'b '"), (np.zeros((3, 2)), "frame or a dict")],
)
def test_bad_tables_are_explained(table, cause):
    with pytest.raises(InputError, match=cause):
        crejax.sample(SQUARE, 5, key=KEY, extend=table)
