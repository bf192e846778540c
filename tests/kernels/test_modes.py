"""The pure functions and `analyze` under the modes, meshes and number types of a user's program."""

import contextlib
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import P

import crejax
from crejax._kernels import modes
from crejax._kernels.host import Host
from tests.pure import PURE, N, flat, table

MODES = {
    "no rank promotion": lambda: jax.numpy_rank_promotion("raise"),
    "strict types": lambda: jax.numpy_dtype_promotion("strict"),
    "transfer guard": lambda: jax.transfer_guard("disallow"),
    "no jit": jax.disable_jit,
}


def mesh():
    return jax.make_mesh((2,), ("rows",), devices=jax.devices("cpu")[:2])


@contextlib.contextmanager
def every_mode():
    with contextlib.ExitStack() as stack:
        for mode in MODES.values():
            stack.enter_context(mode())
        yield


@pytest.mark.parametrize("name", PURE)
@pytest.mark.slow
def test_modes_change_no_result(name):
    x, y = table(0)
    with every_mode():
        actual = [PURE[name](x, y), PURE[name](*jax.device_put((x, y)))]
    assert np.array_equal(flat(actual), flat([PURE[name](x, y)] * 2))


@pytest.mark.parametrize("name", PURE)
@pytest.mark.slow
def test_gradients_and_batches_trace_under_strict_modes(name):
    def total(y, x):
        return sum(leaf.sum() for leaf in jax.tree.leaves(PURE[name](x, y)))

    x, y = table(0)
    with MODES["no rank promotion"](), MODES["strict types"]():
        shape = jax.eval_shape(jax.vmap(jax.grad(total), (0, None)), y[None], x)
    assert (shape.shape, shape.dtype) == ((1, N), y.dtype)


@pytest.mark.parametrize("name", PURE)
@pytest.mark.slow
def test_traces_on_explicit_axes_and_inside_shard_map(name):
    x, y = table(0)
    expected = jax.tree.map(np.shape, jax.eval_shape(PURE[name], x, y))
    with jax.set_mesh(mesh()):
        sharded = jax.device_put((x, y), P("rows"))
        assert jax.tree.map(np.shape, jax.eval_shape(PURE[name], *sharded)) == expected
        actual = jax.eval_shape(one_table_per_device(PURE[name]), x, two_outputs(y))
    assert {leaf.shape[0] for leaf in jax.tree.leaves(actual)} == {2}


def one_table_per_device(function):
    def of_device(x, y):
        return jax.tree.map(lambda leaf: leaf[None], function(x, y[0]))

    return jax.shard_map(of_device, in_specs=(P(), P("rows")), out_specs=P("rows"))


def two_outputs(y):
    return jax.device_put(np.stack([y, -y]), P("rows"))


@pytest.mark.slow
def test_values_and_gradients_on_a_mesh_are_those_without():
    x, y = table(1)
    closed = jax.value_and_grad(PURE["closed_index"], argnums=1)
    expected = [closed(x, y), closed(x, -y)]
    with jax.set_mesh(mesh()):
        sharded = closed(*jax.device_put((x, y), P("rows")))
        per_device = jax.device_get(jax.jit(one_table_per_device(closed))(x, two_outputs(y)))
    assert flat(sharded) == pytest.approx(flat(expected[0]), abs=1e-6)
    assert flat([part[1] for part in per_device]) == pytest.approx(flat(expected[1]), abs=1e-6)


@pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")
@pytest.mark.slow
def test_analyze_is_the_same_in_every_mode():
    def outputs():
        return crejax.analyze(*table(2), compare=True, sizes=True).to_dict()["outputs"]

    with every_mode(), jax.set_mesh(mesh()), jax.debug_nans(True):
        actual = outputs()
    assert actual == outputs()


@pytest.mark.parametrize("name", ["indices", "sobol", "differential_entropy"])
@pytest.mark.slow
def test_an_output_without_indices_leaves_the_gradients_of_the_others(name):
    x, y = table(3)

    def of_first(power, other):
        ys = jnp.stack([jnp.abs(y) ** power, power * other], axis=1)
        return sum(leaf[0].sum() for leaf in jax.tree.leaves(PURE[name](x, ys)))

    gradient = jax.jit(jax.grad(of_first))
    expected = float(gradient(1.5, y))
    assert expected != 0 and gradient(1.5, np.ones_like(y)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("name", PURE)
@pytest.mark.slow
def test_nanosecond_time_stamps_keep_their_order_and_spacing(name):
    x, y = (np.round(1000 * array) for array in table(4))
    actual = PURE[name](*(1_700_000_000 * 10**9 + 10**6 * x.astype("i8"), 2**62 + y.astype("i8")))
    assert flat(actual) == pytest.approx(flat(PURE[name](x, y)), rel=1e-4, abs=1e-5)


def test_a_device_without_float64_gives_way_to_the_cpu(monkeypatch):
    cpu = jax.devices("cpu")[0]
    tpu = SimpleNamespace(platform="tpu")
    monkeypatch.setattr(jax, "local_devices", lambda backend: [cpu if backend == "cpu" else tpu])
    host = Host.of(SimpleNamespace(local_devices=[tpu]), N)
    assert (host.device, host.mesh) == (cpu, None)
    with modes.host_modes():
        assert jax.config.jax_default_device == cpu and jnp.zeros(1).dtype == "f8"


@pytest.mark.parametrize("text", ["lots", "0", "nan", "inf"])
def test_a_memory_budget_that_is_not_a_size_is_refused(text, monkeypatch):
    monkeypatch.setenv("CREJAX_MEMORY_GIB", text)
    with pytest.raises(ValueError, match="CREJAX_MEMORY_GIB must be a positive number"):
        crejax.cre(table(0)[1])
