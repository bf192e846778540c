"""Results on a mesh equal those on one device. No count here divides by the three devices."""

import jax
import numpy as np
import pytest
from jax.scipy.stats import norm
from jax.sharding import Mesh

import crejax

rng = np.random.default_rng(0)
X = rng.normal(size=(400, 4)).astype("f4")
Y = (X @ rng.normal(size=(4, 5))).astype("f4")


def three_devices():
    return Mesh(np.array(jax.devices("cpu")[:3]), ("work",))


def assert_same(actual, expected):
    for leaves in zip(jax.tree.leaves(actual), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(*leaves, atol=2e-6)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.slow
def test_outputs_or_subsets_are_spread(order, on_cpu):
    actual = crejax.indices(X, Y, order=order, mesh=three_devices())
    assert len(actual.first.sharding.device_set) == 3
    assert_same(actual, crejax.indices(X, Y, order=order))


@pytest.mark.slow
def test_replicates_are_spread_over_a_mesh_with_two_axes():
    options = {"key": jax.random.key(3), "replicates": 600}
    mesh = jax.make_mesh((2, 2), ("host", "device"), devices=jax.devices("cpu"))
    actual = crejax.bootstrap(X, Y[:, :2], mesh=mesh, **options)
    assert_same(actual, crejax.bootstrap(X, Y[:, :2], **options))


@pytest.mark.slow
def test_gradients_pass_through_a_mesh():
    def gradient(mesh):
        return jax.grad(lambda y: crejax.indices(X, y, order=1, mesh=mesh).first[0])(Y[:, 0])

    assert_same(gradient(three_devices()), gradient(None))


def without_gathering(function, *operands):
    """The results, as NumPy arrays, of a program whose every result is split over its devices."""
    program = jax.jit(function).lower(*operands).compile()
    assert "all-gather" not in program.as_text()
    results = program(*operands)
    assert not any(leaf.sharding.is_fully_replicated for leaf in jax.tree.leaves(results))
    return jax.device_get(results)


def two_devices():
    return jax.make_mesh((2,), ("tables",), devices=jax.devices("cpu")[:2])


def by_table(array):
    return jax.device_put(array, jax.NamedSharding(two_devices(), jax.P("tables")))


def by_hand(function):
    spec = jax.P("tables")
    return jax.shard_map(jax.vmap(function), mesh=two_devices(), in_specs=spec, out_specs=spec)


@pytest.mark.slow
def test_a_sharded_batch_and_its_gradient_stay_sharded():
    def total(shared, ys):
        def of_table(y):
            return crejax.cre(y + shared)

        return jax.vmap(of_table)(ys).sum()

    gradient = jax.jit(jax.grad(total, argnums=(0, 1)))
    operands = Y[:, 4], by_table(Y.T[:4])
    assert "all-gather" not in gradient.lower(*operands).compile().as_text()
    assert_same(jax.device_get(gradient(*operands)), gradient(Y[:, 4], Y.T[:4]))


def test_a_batch_on_auto_axes_stays_sharded_if_vmap_names_the_axis():
    mesh = Mesh(np.array(jax.devices("cpu")[:2]), ("tables",))
    ys = jax.device_put(Y.T[:4], jax.NamedSharding(mesh, jax.P("tables")))
    with jax.set_mesh(mesh):
        actual = without_gathering(jax.vmap(crejax.cre, spmd_axis_name="tables"), ys)
    assert_same(actual, crejax.cre(Y[:, :4]))


def indices_of_sum(weight, mesh=None):
    def model(x):
        return x[:, 0] + weight * x[:, 1]

    options = {"key": jax.random.key(0), "order": 1, "totals": False, "runs": 2**15}
    return crejax.model_indices(model, [norm.ppf] * 2, mesh=mesh, **options).first


@pytest.mark.slow
def test_model_indices_on_a_sharded_batch_and_on_a_mesh():
    weights = np.array([0.75, 2.4], "f4")
    batch = without_gathering(jax.vmap(indices_of_sum), by_table(weights))
    assert batch == pytest.approx(1 - np.array([[3 / 5, 4 / 5], [12 / 13, 5 / 13]]), abs=0.005)
    spread = indices_of_sum(weights[0], three_devices())
    assert len(spread.sharding.device_set) == 3
    assert_same(spread, batch[0])
    assert "all_gather" not in jax.jit(by_hand(indices_of_sum)).lower(by_table(weights)).as_text()


@pytest.mark.slow
def test_fitted_models_lower_on_a_sharded_batch_and_inside_shard_map():
    x, y = X[:30, :2], X[:30, :2].sum(axis=1)
    surrogate = crejax.Surrogate.fit(x, y, key=jax.random.key(0))

    def of_table(x):
        result = crejax.indices(x, surrogate(x), order=1, estimator=crejax.Emulated())
        return result.first, surrogate.std(x)

    tables = by_table(np.stack([x, -x]))
    both = jax.jit(lambda x: (jax.vmap(of_table)(x), by_hand(of_table)(x)))
    assert "all_gather" not in both.lower(tables).as_text()
    predicted = without_gathering(jax.vmap(surrogate), tables)
    assert predicted[0] == pytest.approx(surrogate(x), abs=1e-5)


@pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")
def test_analyze_on_a_mesh():
    spread, alone = (
        crejax.analyze(X, Y[:, 0], mesh=mesh).to_dict()["outputs"]["y"]["first"]
        for mesh in (three_devices(), None)
    )
    for name, entry in alone.items():
        assert spread[name] == pytest.approx(entry, abs=1e-6)
