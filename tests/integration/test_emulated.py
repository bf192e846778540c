"""The Gaussian process as a pure function."""

from functools import partial
from operator import itemgetter

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import crejax
from tests.analysis.results import normal_sum_indices, run, values

# Of a + b / 2 on unit uniforms, by quadrature.
FIRST = [0.564, 0.127, 0]
WEIGHTS = np.array([3.0, 2.0, 1.0])
TABLES = {
    "smooth": lambda x, noise: np.exp(0.5 * x[:, 0]) * (3 + x[:, 1]),
    "wavy": lambda x, noise: np.sin(2 * x[:, 0]) + x[:, 1],
    "noisy": lambda x, noise: x @ WEIGHTS + 2 * noise,
    "growing noise": lambda x, noise: x[:, 1] + np.exp(0.7 * x[:, 0]) * noise / 2,
}


def normal_table(seed, output=lambda x, noise: x @ WEIGHTS):
    *columns, noise = np.random.default_rng(seed).normal(size=(4, 100))
    x = np.transpose(columns)
    return x.astype("f4"), output(x, noise).astype("f4")


def emulated(x, y, used=None, tail="upper"):
    return crejax.indices(x, y, where=used, tail=tail, estimator=crejax.Emulated(), totals=True)


def of_two(first, second, rows=(100, 100), tail="upper"):
    """The results of two tables. A program takes long to compile, so most tests share this one."""
    x, y = (np.stack(parts).astype("f4") for parts in zip(first, second, strict=True))
    used = np.arange(100) < np.array(rows)[:, None]
    results = jax.device_get(jax.vmap(partial(emulated, tail=tail))(x, y, used))
    return [jax.tree.map(itemgetter(i), results) for i in range(2)]


@pytest.mark.slow
def test_under_vmap_with_masks(on_cpu):
    whole, masked = [(x, x @ [1, 0.5, 0]) for x in np.random.default_rng(0).random((2, 100, 3))]
    results = of_two(whole, masked, rows=(100, 70))
    assert not jax.config.jax_enable_x64
    for result in results:
        assert result.first.dtype == np.float32
        assert result.first == pytest.approx(FIRST, abs=0.03)
        assert result.first[:2].sum() + result.pair[0, 1] == pytest.approx(1, abs=0.005)
    for part in masked:
        part[70:] = np.nan
    assert np.array_equal(of_two(masked, whole, rows=(70, 100))[0].first, results[1].first)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")
@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize("names", [("smooth", "wavy"), ("noisy", "growing noise")])
def test_it_agrees_with_analyze(names, tail):
    tables = [normal_table(1, TABLES[name]) for name in names]
    for table, pure in zip(tables, of_two(*tables, tail=tail), strict=True):
        output, _ = run(*table, intervals=False, surrogate=True, tail=tail)
        assert pure.first == pytest.approx(values(output["first"]), abs=0.001)
        assert pure.total == pytest.approx(values(output["total"]), abs=0.001)
        assert pure.cre == pytest.approx(output["cre"], rel=0.002)
        assert pure.r2 == pytest.approx(output["surrogate_r2"], abs=0.002)
        for pair in output["pairs"]:
            i, j = (int(name[1:]) - 1 for name in pair["inputs"])
            assert pure.pair[i, j] == pytest.approx(pair["value"], abs=0.001)


@pytest.mark.slow
def test_neither_the_order_of_rows_nor_that_of_columns_matters():
    x, y = normal_table(2, lambda x, noise: np.maximum(0, x @ WEIGHTS - 2))
    plain, reordered = of_two((x, y), (x[::-1, ::-1], y[::-1]))
    assert reordered.first[::-1] == pytest.approx(plain.first, abs=1e-4)


@pytest.mark.slow
def test_what_cannot_be_fitted_is_nan():
    x, y = normal_table(0)
    constant, with_nan = of_two((x, 0 * y), (x, np.where(np.arange(100) == 3, np.nan, y)))
    assert constant.cre == 0 and np.isnan(constant.first).all()
    assert np.isnan(with_nan.cre)
    assert np.isnan([constant.r2, with_nan.r2]).all() and not constant.dependent


@pytest.mark.slow
def test_correlated_rows_are_flagged():
    x, y = normal_table(0)
    mixed = x @ np.array([[1, 0.6, 0], [0, 0.8, 0], [0, 0, 1]])
    plain, correlated = of_two((x, y), (mixed, mixed @ WEIGHTS))
    assert correlated.dependent and not plain.dependent


@pytest.mark.slow
def test_components_with_known_distributions_and_their_gradient():
    x, _ = normal_table(4)
    angles = np.linspace(0.1, 1.4, 20)
    weights = np.stack([np.cos(angles), np.sin(angles), np.full(20, 0.5)])
    noise = 0.3 * np.random.default_rng(5).normal(size=(100, 20))
    y = np.column_stack([x @ weights + noise, np.ones(100), np.where(x[:, 0] > 1, np.nan, 0)])

    def of_std(std):
        inputs = [dist.Normal(0, std), dist.Normal(), dist.Normal()]
        estimator = crejax.Emulated(inputs=inputs, components=3)
        result = crejax.bootstrap(
            x, y.reshape(100, 2, 11), key=jax.random.key(0), estimator=estimator
        )
        return result.estimate.first.reshape(22, 3)[:20, 0].mean(), result

    def truth(std):
        variances = (weights.T * [std, 1, 1]) ** 2
        return 1 - np.sqrt(1 - variances / (variances.sum(axis=1, keepdims=True) + 0.09))

    slope, result = jax.jit(jax.jacfwd(of_std, has_aux=True))(0.8)
    estimate, low, high = (
        jax.tree.map(lambda part: np.reshape(part, (22, *part.shape[2:])), each)
        for each in (result.estimate, result.low, result.high)
    )
    assert np.sqrt(np.mean((estimate.first[:20] - truth(0.8)) ** 2)) < 0.02
    assert ((low.first[:20] <= truth(0.8)) & (truth(0.8) <= high.first[:20])).mean() > 0.9
    assert (high.first - low.first)[:20].mean() < 0.12
    assert estimate.r2[:20].mean() == pytest.approx(1.25 / 1.34, abs=0.02)
    assert np.isnan(estimate.first[20:]).all() and not estimate.dependent.any()
    assert slope == pytest.approx((truth(0.81) - truth(0.79))[:, 0].mean() / 0.02, rel=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": [dist.Normal()] * 2}, "2 inputs, and x has 3 columns"),
        ({"inputs": {"a": dist.Normal()}}, "Give a list"),
        ({"components": 0}, "components is 0. Give a whole number"),
        ({"components": 2, "networks": True}, "not both"),
        ({"components": 100}, "must be below 100"),
    ],
)
def test_bad_options_are_named(options, message):
    x, y = normal_table(0)
    with pytest.raises(ValueError, match=message):
        crejax.indices(x, np.outer(y, np.arange(200)), estimator=crejax.Emulated(**options))


def test_analyze_takes_distributions_by_name():
    with pytest.raises(ValueError, match="distributions="):
        crejax.analyze(*normal_table(0), estimator=crejax.Emulated(inputs=[dist.Normal()] * 3))


def summary(result):
    return result.cre + result.first[1] + result.total[0]


gradient = jax.jit(jax.grad(lambda x, y: summary(emulated(x, y)), argnums=(0, 1)))

# From normal scores and three parameters to a table.
FAMILIES = {
    "a scaled input": lambda z, w: (z * w[0], np.exp(0.1 * z @ w) + z[:, 0] ** 2),
    "a shifted long tail": lambda z, w: (z, np.exp(z[:, :2] @ w[:2] / 5) + w[2]),
    "lognormal inputs": lambda z, w: (np.exp(z * w / 6), np.exp(z @ (w * [1, 1, -1]) / 6)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_the_gradient_is_that_of_finite_differences(name):
    table = partial(FAMILIES[name], normal_table(3)[0])
    by_x, by_y = gradient(*table(WEIGHTS))
    slopes = []
    differences = []
    for step in 0.05 * np.eye(3):
        above, below = table(WEIGHTS + step), table(WEIGHTS - step)
        rise = np.sum(by_x * (above[0] - below[0])) + by_y @ (above[1] - below[1])
        slopes.append(float(rise) / 0.1)
        high, low = map(summary, of_two(above, below))
        differences.append(float(high - low) / 0.1)
    assert slopes == pytest.approx(differences, rel=0.05, abs=0.005 * max(differences))


@pytest.mark.slow
@pytest.mark.parametrize("name", TABLES)
def test_the_gradient_knows_that_origins_and_units_do_not_matter(name):
    x, y = normal_table(1, TABLES[name])
    by_x, by_y = map(np.asarray, gradient(x, y))
    cre = of_two((x, y), (x, y))[0].cre
    assert np.r_[by_x.sum(axis=0), (by_x * x).sum(axis=0), by_y.sum()] == pytest.approx(0, abs=1e-3)
    assert by_y @ y == pytest.approx(cre, rel=1e-3)


@pytest.mark.slow
def test_the_gradient_of_every_option_at_once_lowers_for_cuda():
    def width(x, y):
        options = {"categories": {2: 3}, "clusters": jnp.arange(8) // 2, "totals": True}
        result = crejax.bootstrap(
            x, y, key=jax.random.key(0), estimator=crejax.Emulated(), **options
        )
        return (result.high.total - result.low.total).sum()

    traced = jax.jit(jax.grad(width, argnums=1)).trace(jnp.ones((8, 3)), jnp.ones((8, 2)))
    lowered = traced.lower(lowering_platforms=("cuda",))
    assert (lowered.out_info.shape, lowered.out_info.dtype) == ((8, 2), np.float32)
    assert "lapack" not in lowered.as_text()


@pytest.mark.slow
def test_long_tables_can_be_batched():
    x = jax.ShapeDtypeStruct((2, 3000, 3), "float32")
    y = jax.ShapeDtypeStruct((2, 3000), "float32")
    assert jax.jit(jax.vmap(emulated)).lower(x, y).out_info.total.shape == (2, 3)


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
