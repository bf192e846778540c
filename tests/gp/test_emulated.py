"""The Gaussian process as a pure function."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import crejax
from tests.analysis.results import normal_sum_indices, run, values

# Of a + b / 2 on unit uniforms, by quadrature.
FIRST = [0.564, 0.127, 0]


@pytest.mark.slow
def test_under_jit_and_vmap_with_masks():
    x = np.random.default_rng(0).random((3, 100, 3)).astype("f4")
    y, used = x @ np.float32([1, 0.5, 0]), np.arange(100) < np.array([[100], [70], [70]])
    x[2], y[2] = x[1], y[1]
    x[2, 70:], y[2, 70:] = np.nan, np.nan

    @jax.jit
    @jax.vmap
    def estimate(x, y, used):
        return crejax.indices(x, y, where=used, estimator=crejax.Emulated())

    result = jax.device_get(estimate(x, y, used))
    assert result.first.dtype == np.float32 and not jax.config.jax_enable_x64
    assert result.first == pytest.approx(np.array([FIRST] * 3), abs=0.03)
    assert result.first[:, :2].sum(axis=1) + result.pair[:, 0, 1] == pytest.approx(1, abs=0.005)
    assert np.array_equal(result.first[1], result.first[2])


WEIGHTS = np.array([3.0, 2.0, 1.0])
TABLES = {
    "smooth": lambda x, noise: np.exp(0.5 * x[:, 0]) * (3 + x[:, 1]),
    "jump": lambda x, noise: 2 * (x[:, 0] > 0.5) + x[:, 1],
    "noisy": lambda x, noise: x @ WEIGHTS + 2 * noise,
    "growing noise": lambda x, noise: x[:, 1] + np.exp(0.7 * x[:, 0]) * noise / 2,
}


def normal_table(seed, output=lambda x, noise: x @ WEIGHTS):
    """All the tables have one shape, so that the tests share their programs."""
    *columns, noise = np.random.default_rng(seed).normal(size=(4, 100))
    x = np.transpose(columns)
    return x.astype("f4"), output(x, noise).astype("f4")


def emulated(x, y, **options):
    return crejax.indices(x, y, estimator=crejax.Emulated(), totals=True, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")
@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize("name", TABLES)
def test_it_agrees_with_analyze(name, tail):
    x, y = normal_table(1, TABLES[name])
    pure = emulated(x, y, tail=tail)
    output, _ = run(x, y, intervals=False, surrogate=True, tail=tail)
    assert np.asarray(pure.first) == pytest.approx(values(output["first"]), abs=0.001)
    assert np.asarray(pure.total) == pytest.approx(values(output["total"]), abs=0.001)
    assert float(pure.cre) == pytest.approx(output["cre"], rel=0.002)
    for pair in output["pairs"]:
        i, j = (int(name[1:]) - 1 for name in pair["inputs"])
        assert float(pure.pair[i, j]) == pytest.approx(pair["value"], abs=0.001)


@pytest.mark.slow
def test_neither_the_order_of_rows_nor_that_of_columns_matters():
    x, y = normal_table(2, lambda x, noise: np.maximum(0, x @ WEIGHTS - 2))
    reordered = emulated(x[::-1, ::-1], y[::-1])
    assert np.asarray(reordered.first[::-1]) == pytest.approx(
        np.asarray(emulated(x, y).first), abs=1e-4
    )


@pytest.mark.slow
def test_what_cannot_be_fitted_is_nan():
    x, y = normal_table(0)
    constant = emulated(x, 0 * y)
    assert constant.cre == 0 and np.isnan(constant.first).all()
    y[3] = np.nan
    assert np.isnan(emulated(x, y).cre)


@pytest.mark.slow
def test_the_gradient_is_that_of_finite_differences():
    x, _ = normal_table(3)

    def results(weights):
        result = emulated(x * weights[0], jnp.exp(0.1 * x @ weights) + x[:, 0] ** 2, order=1)
        return result.cre + result.first[1] + result.total[0]

    weights = jnp.asarray(WEIGHTS, "f4")
    steps = 0.05 * jnp.eye(3)
    differences = [(results(weights + step) - results(weights - step)) / 0.1 for step in steps]
    gradient = jax.grad(results)(weights)
    assert np.asarray(gradient) == pytest.approx(np.array(differences), rel=0.05, abs=5e-4)


@pytest.mark.slow
def test_bootstrap_holds_the_true_indices_and_totals():
    x, y = map(np.stack, zip(*map(normal_table, range(10)), strict=True))
    options = {"key": jax.random.key(0), "estimator": crejax.Emulated(), "totals": True}
    result = jax.vmap(lambda x, y: crejax.bootstrap(x, y, **options))(x, y)
    truths = {"first": normal_sum_indices(WEIGHTS), "total": WEIGHTS / np.linalg.norm(WEIGHTS)}
    for field, truth in truths.items():
        low, high = getattr(result.low, field), getattr(result.high, field)
        assert ((low <= truth) & (truth <= high)).mean() > 0.85
        assert (high - low).mean() < 0.2


def test_bins_refuse_total_effects():
    x, y = normal_table(0)
    with pytest.raises(ValueError, match="no total effects.*Emulated"):
        crejax.indices(x, y, totals=True)
    with pytest.raises(ValueError, match="no total effects.*Emulated"):
        crejax.bootstrap(x, y, key=jax.random.key(0), totals=True)
