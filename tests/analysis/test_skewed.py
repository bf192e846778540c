"""Skewed models against quadrature: a product of lognormals, and the highest of several."""

import jax
import numpy as np
import pytest
from scipy import special, stats

import crejax

KEY = jax.random.key(0)
SIGMAS = np.array([1.6, 1.1, 0.8, 1.4])  # The models do not read the last input.
INPUTS = {name: stats.lognorm(sigma) for name, sigma in zip("abcd", SIGMAS, strict=True)}


def product(x):
    return x[:, :3].prod(axis=1)


def lognormal_cre(variance):
    """That of a lognormal of mean 1, from the variance of its logarithm."""
    s = np.sqrt(variance)
    z = np.linspace(-10, 14, 2401)
    return np.trapezoid(special.entr(special.ndtr(-z)) * s * np.exp(s * z - s * s / 2), z)


def closed_of_product(*known):
    variances = SIGMAS[:3] ** 2
    return 1 - lognormal_cre(np.delete(variances, known).sum()) / lognormal_cre(variances.sum())


def first_order_of_highest():
    logs = np.linspace(-9, 16, 5001)
    step = logs[1] - logs[0]
    log_cdfs = special.log_ndtr(logs / SIGMAS[:3, None])

    def cre_above(log_cdf):
        terms = special.entr(-np.expm1(log_cdf)) * np.exp(logs) * step
        return np.cumsum(terms[::-1])[::-1] - terms / 2

    whole = log_cdfs.sum(axis=0)
    left = [
        step * stats.norm.pdf(logs, scale=sigma) @ cre_above(whole - own)
        for sigma, own in zip(SIGMAS, log_cdfs, strict=False)
    ]
    return [*(1 - np.array(left) / cre_above(whole)[0]), 0]


def test_two_skewed_outputs_share_a_nested_sample_within_the_budget():
    def model(x):
        return np.column_stack([product(x), x[:, :3].max(axis=1)])

    record = crejax.analyze_model(model, INPUTS, key=KEY).to_dict()
    assert record["model"]["runs"] <= (4 + 1.5) * 2**17
    firsts = [[*map(closed_of_product, range(3)), 0], first_order_of_highest()]
    for output, truth in zip(record["outputs"].values(), firsts, strict=True):
        entries = list(output["first"].values())
        assert output["method"] == "model"
        assert [entry["value"] for entry in entries] == pytest.approx(truth, abs=0.004)
        assert all(e["low"] <= true <= e["high"] for e, true in zip(entries, truth, strict=True))
        with_unread = [pair["value"] for pair in output["pairs"] if "d" in pair["inputs"]]
        unread = [entries[3]["value"], output["total"]["d"], *with_unread]
        assert unread == pytest.approx(np.zeros(5), abs=1e-6)
    [pair] = [each for each in record["outputs"]["y1"]["pairs"] if each["inputs"] == ["a", "b"]]
    true = closed_of_product(0, 1) - closed_of_product(0) - closed_of_product(1)
    assert pair["value"] == pytest.approx(true, abs=0.008)


def test_correlated_inputs_and_the_lower_tail():
    """Given a, the logarithm of ab keeps the variance of b's own part."""
    rho = 0.5
    normal = stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]])
    analysis = crejax.analyze_model(
        lambda z: -np.exp(z.sum(axis=1)), normal, key=KEY, tail="lower", groups={}
    )
    output = analysis.to_dict()["outputs"]["y"]
    left = lognormal_cre(1 - rho**2) / lognormal_cre(2 + 2 * rho)
    assert [entry["value"] for entry in output["first"].values()] == pytest.approx(
        [1 - left] * 2, abs=0.004
    )
    assert list(output["total"].values()) == pytest.approx([left] * 2, abs=0.004)


def test_a_plan_has_its_importance_and_its_cre_from_weighted_samples():
    inputs = {n: crejax.lognormal(mean=1, std=d.std() / d.mean()) for n, d in INPUTS.items()}
    prices = {"input": ["a"], "grade": ["test"], "error_factor": [3], "price": [1]}
    record = crejax.plan(product, inputs, prices=prices, budget=1, key=KEY).to_dict()
    for j, entry in enumerate(record["inputs"].values()):
        true = closed_of_product(j) if j < 3 else 0
        assert entry["importance"] == pytest.approx(true, abs=0.008)
        assert entry["importance_interval"][0] <= true <= entry["importance_interval"][1]
    today = (SIGMAS[:3] ** 2).sum()
    after = today - SIGMAS[0] ** 2 + (np.log(3) / stats.norm.ppf(0.95)) ** 2
    assert record["cre_before"] == pytest.approx(lognormal_cre(today), rel=0.005)
    left = lognormal_cre(after) / lognormal_cre(today)
    assert record["cre_left"]["value"] == pytest.approx(left, abs=0.005)
    assert record["distribution"]["before"]["mean"] == pytest.approx(1, rel=0.005)


def test_a_skewed_table_shows_neither_an_impossible_remainder_nor_biased_pairs():
    z = np.random.default_rng(0).normal(size=(5000, 8))
    with pytest.warns(crejax.CrejaxWarning) as caught:
        analysis = crejax.analyze(z, np.exp(2 * z[:, 0] + 0.3 * z[:, 1]), surrogate=False)
    assert any("remainder of 'y' is left out" in str(each.message) for each in caught)
    output = analysis.to_dict()["outputs"]["y"]
    assert output["remainder"] is None and len(output["pairs"]) == 28
    assert "No pair stands out" in str(analysis) and "Remainder" not in str(analysis)


@pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")
@pytest.mark.parametrize("seed", range(2))
def test_an_input_that_acts_in_a_narrow_regime_is_not_called_idle(seed):
    """Knowing b leaves the CRE of a standard normal."""
    p = 0.004
    inputs = {"a": stats.norm(), "b": stats.uniform()}
    analysis = crejax.analyze_model(
        lambda x: x[:, 0] + 100 * (np.abs(x[:, 1] - 0.6) < p / 2), inputs, key=jax.random.key(seed)
    )
    y = np.linspace(-8, 108, 20001)
    cre = np.trapezoid(special.entr((1 - p) * special.ndtr(-y) + p * special.ndtr(100 - y)), y)
    output = analysis.to_dict()["outputs"]["y"]
    # Bins give this index, and those at the regime's edges hold both sides of it.
    assert output["first"]["b"]["value"] == pytest.approx(1 - 0.9032 / cre, abs=0.1)
    assert output["total"]["b"] is None or output["total"]["b"] > 0.4
    assert "Knowing b exactly" in str(analysis)
