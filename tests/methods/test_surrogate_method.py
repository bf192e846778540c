"""The Gaussian process as a method: many outputs, long tables, long tails and its safeguards."""

import itertools

import numpy as np
import pytest
from scipy import integrate, special, stats

import crejax
from crejax._methods.surrogate.safeguards import disagreement
from crejax._running.limits import Limit
from tests.analysis.results import covered, normal_sum_indices, run, values

pytestmark = pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")

NORMAL_CRE = 0.9031972856
NORMALS = {f"x{j}": stats.norm() for j in (1, 2, 3)}


def normals(rows, inputs=3, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, inputs))


def lognormal_cre(sigma):
    """Of a lognormal with a mean of 1."""

    def integrand(z):
        return -special.xlogy(*[special.ndtr(-z)] * 2) * sigma * np.exp(sigma * z - sigma**2 / 2)

    return integrate.quad(integrand, -10, 14)[0]


def lognormal_indices(weights):
    sigma = np.linalg.norm(weights)
    left = [lognormal_cre(np.sqrt(sigma**2 - weight**2)) for weight in weights]
    return 1 - np.array(left) / lognormal_cre(sigma)


@pytest.mark.slow
def test_many_outputs_share_a_basis_and_the_others_are_named():
    x = normals(100)
    angles = np.linspace(0.1, 1.4, 30)
    weights = np.column_stack([np.cos(angles), np.sin(angles), np.full(30, 0.5)])
    noise = normals(100, 1, seed=1)
    y = np.column_stack([x @ weights.T, x[:, :1] + noise])
    record = crejax.analyze(x, y, distributions=NORMALS, order=1).to_dict()
    *shared, noisy = record["outputs"].values()
    for output, row in zip(shared, weights, strict=True):
        assert output["basis_components"] <= 4
        assert values(output["first"]) == pytest.approx(normal_sum_indices(row), abs=0.012)
        assert all(covered(output["first"], normal_sum_indices(row)))
        assert values(output["total"]) == pytest.approx(row / np.linalg.norm(row), abs=0.015)
    assert noisy["method"] == "surrogate" and "basis_components" not in noisy
    assert "It does not fit 'y31', which get own fits" in " ".join(record["warnings"])


def test_outputs_that_share_nothing_get_bins():
    record = crejax.analyze(normals(100), normals(100, 30, seed=1), intervals=False).to_dict()
    assert {output["method"] for output in record["outputs"].values()} == {"bins"}


@pytest.mark.slow
def test_a_long_table_gets_the_surrogate_only_if_it_fits_closely():
    x = normals(6000, 4)
    weights = np.array([0.6, 0.4, 0.2])
    exact, _ = run(x[:, :3], np.exp(x[:, :3] @ weights), order=1)
    assert exact["method"] == "surrogate" and "total" in exact
    assert values(exact["first"]) == pytest.approx(lognormal_indices(weights), abs=0.012)
    noisy, warnings = run(x[:, :3], x[:, 0] + x[:, 3], order=1, intervals=False)
    assert noisy["method"] == "bins" and warnings == ""


@pytest.mark.slow
def test_the_cre_of_a_long_tail_is_covered():
    weights = np.array([1.2, 0.8, 0.4])
    sigma = np.linalg.norm(weights)
    truth = lognormal_cre(sigma) * np.exp(sigma**2 / 2)
    tables = [normals(60, seed=seed) for seed in range(12)]
    outputs = [run(x, np.exp(x @ weights), order=1)[0] for x in tables]
    assert sum(output["cre_low"] < truth < output["cre_high"] for output in outputs) >= 10
    assert np.mean([covered(out["first"], lognormal_indices(weights)) for out in outputs]) > 0.85


@pytest.mark.slow
def test_dependence_that_only_the_fit_reveals_is_named_and_allowed_for():
    """Fifteen weak correlations, each with the sign that narrows the output."""
    signs = np.array([1, -1, 1, -1, 1, -1])
    correlation = np.where(np.eye(6), 1, -0.13 * np.outer(signs, signs))
    truth = NORMAL_CRE * np.sqrt(signs @ correlation @ signs)
    named = []
    for seed in range(3):
        x = normals(60, 6, seed) @ np.linalg.cholesky(correlation).T
        output, warnings = run(x, x @ signs, order=1)
        named.append(
            "Dependent inputs" in warnings and output["cre_low"] < truth < output["cre_high"]
        )
    assert sum(named) >= 2


@pytest.mark.parametrize(
    ("simulated", "limit", "named"),
    [
        (lambda z: z, Limit(None, 1.0), None),
        (lambda z: 0.6 * z, None, "the output's CRE"),
        (lambda z: z + 0.8, None, "quantile"),
        (lambda z: np.where(z < -1.5, -1.5, z), Limit(-1.6, None), "the share of failures"),
    ],
)
def test_a_wrong_picture_of_the_output_is_noticed(simulated, limit, named):
    rng = np.random.default_rng(0)
    result = disagreement(rng.normal(size=1000), simulated(rng.normal(size=16_000)), limit, 1)
    assert result is None if named is None else named in result


def test_dependence_that_no_test_of_pairs_can_see_ends_in_bins():
    x = normals(600)
    x[:, 2] = np.abs(x[:, 2]) * np.sign(x[:, 0] * x[:, 1])
    output, warnings = run(x, x.prod(axis=1), order=1, intervals=False)
    assert output["method"] == "bins" and "not from a surrogate" in warnings


def test_a_grid_allows_for_the_guess_beyond_its_levels():
    nodes = np.polynomial.legendre.leggauss(4)[0]
    x = np.array(list(itertools.product(nodes, repeat=3)))

    def model(a, b, c):
        return 1 / (1.15 + a) + 1.5 * b + 0.5 * c

    def cre(y):
        survival = np.arange(y.shape[-1] - 1, 0, -1) / y.shape[-1]
        return np.diff(np.sort(y), axis=-1) @ -special.xlogy(survival, survival)

    fine = (np.arange(100) + 0.5) / 50 - 1
    y = model(*np.meshgrid(fine, fine, fine, indexing="ij"))
    truth = [
        1 - cre(np.moveaxis(y, j, 0).reshape(100, -1)).mean() / cre(y.ravel()) for j in range(3)
    ]
    uniforms = dict.fromkeys(NORMALS, stats.uniform(-1, 2))
    output, _ = run(x, model(*x.T), distributions=uniforms, order=1)
    assert all(covered(output["first"], truth))


def test_the_order_of_the_columns_changes_nothing():
    x = normals(60, 4)
    y = np.maximum(x @ [1, 0.7, 0.4, 0] - 0.68, 0)
    forward, backward = (run(table, y, order=1, intervals=False)[0] for table in (x, x[:, ::-1]))
    assert values(backward["first"])[::-1] == pytest.approx(values(forward["first"]), abs=1e-3)


def test_nor_does_it_for_dependent_inputs():
    x = normals(80, 3) @ [[1, 0.8, 0], [0, 0.6, 0], [0, 0, 1]]
    y = np.exp(x @ [0.3, 0.2, 0.4])
    forward, backward = (run(table, y, order=1)[0] for table in (x, x[:, [2, 0, 1]]))
    assert forward["method"] == "surrogate"
    for end in ("value", "low", "high"):
        first, second = (
            [each[end] for each in one["first"].values()] for one in (forward, backward)
        )
        assert second == pytest.approx(np.take(first, [2, 0, 1]), abs=1e-5)


@pytest.mark.slow
def test_a_rare_failure_is_sought_out():
    weights = np.array([0.8, 0.6, 0.0])
    limit = stats.norm.isf(0.003)
    z = np.linspace(-8, 8, 4001)

    def entropy(p):
        return -special.xlogy(p, p)

    given = [stats.norm.sf((limit - w * z) / np.sqrt(1 - w**2)) for w in weights]
    truth = [1 - np.trapezoid(entropy(p) * stats.norm.pdf(z), z) / entropy(0.003) for p in given]
    x = normals(1500)
    output, _ = run(x, x @ weights, limits=(None, limit), distributions=NORMALS, order=1)
    assert output["method"] == "surrogate"
    assert values(output["first"]) == pytest.approx(truth, abs=0.02)
    assert all(covered(output["first"], truth))
