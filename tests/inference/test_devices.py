"""Results on a mesh equal those on one device. No count here divides by the three devices."""

import jax
import numpy as np
import pytest
from jax.sharding import Mesh

import crejax

rng = np.random.default_rng(0)
X = rng.normal(size=(400, 4)).astype("f4")
Y = (X @ rng.normal(size=(4, 5))).astype("f4")


def three_devices():
    return Mesh(np.array(jax.devices()[:3]), ("work",))


def assert_same(actual, expected):
    for leaves in zip(jax.tree.leaves(actual), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(*leaves, atol=2e-6)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.slow
def test_outputs_or_subsets_are_spread(order):
    actual = crejax.indices(X, Y, order=order, mesh=three_devices())
    assert len(actual.first.sharding.device_set) == 3
    assert_same(actual, crejax.indices(X, Y, order=order))


@pytest.mark.slow
def test_replicates_are_spread_over_a_mesh_with_two_axes():
    options = {"key": jax.random.key(3), "replicates": 600}
    mesh = jax.make_mesh((2, 2), ("host", "device"))
    actual = crejax.bootstrap(X, Y[:, :2], mesh=mesh, **options)
    assert_same(actual, crejax.bootstrap(X, Y[:, :2], **options))


@pytest.mark.slow
def test_gradients_pass_through_a_mesh():
    def gradient(mesh):
        return jax.grad(lambda y: crejax.indices(X, y, order=1, mesh=mesh).first[0])(Y[:, 0])

    assert_same(gradient(three_devices()), gradient(None))


@pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")
def test_analyze_on_a_mesh():
    spread, alone = (
        crejax.analyze(X, Y[:, 0], mesh=mesh).to_dict()["outputs"]["y"]["first"]
        for mesh in (three_devices(), None)
    )
    for name, entry in alone.items():
        assert spread[name] == pytest.approx(entry, abs=1e-6)
