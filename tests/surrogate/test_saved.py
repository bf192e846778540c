"""Saved surrogates of every format, and a surrogate's pytree leaf."""

import json
import pickle
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy import stats

import crejax
from crejax import Surrogate

pytestmark = pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")

KEY = jax.random.key(0)
SAVED = Path(__file__).parents[1] / "saved"


def test_the_networks_of_format_1_predict_under_any_transformation(tmp_path):
    saved = Surrogate.load(SAVED / "surrogate_format_1.json")  # of y = 3a + 2b
    x = np.array([[10.0, 10.0], [11.0, 9.5]])
    assert np.all(np.asarray(jax.jit(saved.std)(x)) < 0.05)
    assert saved(x) == pytest.approx([50, 52], abs=0.05)
    gradients = jax.jit(jax.grad(lambda x: saved(x).sum()))(x)
    assert np.asarray(gradients) == pytest.approx(np.array([[3, 2]] * 2), abs=0.05)
    saved.save(tmp_path / "again.json")
    assert np.array_equal(Surrogate.load(tmp_path / "again.json")(x), saved(x))


def test_format_2_opens():
    saved = Surrogate.load(SAVED / "surrogate_format_2.json")
    x = np.array([[0.3, 0.6], [0.8, 0.2]])
    assert saved(x) == pytest.approx(np.sin(3 * x[:, 0]) + x[:, 1] ** 2, abs=0.002)
    assert (list(saved.inputs), saved.output) == (["a", "b"], "y") and saved.r2 > 0.999


def test_format_4_keeps_its_jump_and_its_failed_runs():
    """The file is of a + b + 5 (b > 0.8), from a program that fails where a is above 1."""
    saved = Surrogate.load(SAVED / "surrogate_format_4.json")
    assert saved([[0.0, 0.5], [0.0, 1.2]]) == pytest.approx([0.5, 6.2], abs=0.01)
    inputs = dict.fromkeys("ab", stats.norm())
    result = crejax.what_if(saved, inputs, limits=(None, 100), key=KEY, samples=2048)
    assert result.failure_before == pytest.approx(stats.norm.sf(1), abs=0.03)


def test_format_4_keeps_its_networks():
    """The file is of max(a, b), for a and b near 10."""
    saved = Surrogate.load(SAVED / "surrogate_format_4_networks.json")
    assert saved([[9.0, 11.0], [10.5, 10.4]]) == pytest.approx([11, 10.5], abs=0.005)


def test_deserialised_leaves_replace_the_whole_model(tmp_path):
    x, other_x = np.random.default_rng(0).random((2, 40, 2))
    source = Surrogate.fit(x, x @ [1, 2], key=KEY)
    template = Surrogate.fit(other_x + 3, np.sin(other_x).sum(axis=1), key=KEY)
    eqx.tree_serialise_leaves(tmp_path / "leaves.eqx", source)
    loaded = eqx.tree_deserialise_leaves(tmp_path / "leaves.eqx", template)
    loaded.save(tmp_path / "loaded.json")
    at = np.array([[0.5, 0.25]])
    for value in (
        loaded(at),
        jax.jit(lambda surrogate: surrogate(at))(loaded),
        Surrogate.load(tmp_path / "loaded.json")(at),
        pickle.loads(pickle.dumps(loaded))(at),
    ):
        assert np.asarray(value) == pytest.approx([1], abs=1e-3)
    assert (loaded.r2, loaded.std(at)) == (source.r2, source.std(at))
    assert np.asarray(jax.jit(Surrogate.std)(loaded, at)) == pytest.approx(source.std(at), rel=0.05)
    assert loaded.inputs["x1"].mean() == source.inputs["x1"].mean()
    assert json.loads((tmp_path / "loaded.json").read_text())["x"] == x.tolist()
