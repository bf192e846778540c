"""The forms that inputs may take, with their correlations and groups."""

import copy
import pickle
import subprocess
import sys

import jax
import numpy as np
import numpyro.distributions as numpyro
import pandas as pd
import pytest
from scipy import stats

import crejax
from crejax._designs.sampling import unit_points
from crejax._distributions.inputs import Inputs, as_inputs, joint_of
from crejax._errors import InputError

KEY = jax.random.key(0)
DISTRIBUTIONS = {
    "a": stats.norm(1, 2),
    "b": stats.lognorm(1),
    "c": stats.uniform(),
    "d": stats.expon(),
}
RANKS = {("a", "b"): 0.6, ("d", "a"): -0.4}
MEAN = np.array([1.0, -2.0])
COVARIANCE = np.array([[4.0, -1.6], [-1.6, 1.0]])


def rows(inputs, n=8192, **options):
    return np.column_stack(list(crejax.sample(inputs, n, key=KEY, **options).values()))


@pytest.mark.parametrize("sampling", ["sobol", "lhs", "random", "one sequence"])
def test_rows_have_the_marginals_and_the_rank_correlations(sampling):
    inputs = as_inputs(Inputs(DISTRIBUTIONS, RANKS))
    x = (
        joint_of(inputs).at(unit_points(8192, len(inputs), key=KEY))
        if " " in sampling
        else rows(inputs, sampling=sampling)
    )
    expected = [[1, 0.6, 0, -0.4], [0.6, 1, 0, 0], [0, 0, 1, 0], [-0.4, 0, 0, 1]]
    # The smaller tolerance fails if a rank correlation r is not converted to 2 sin(pi r / 6).
    tolerance = 0.035 if sampling in ("lhs", "random") else 0.008
    assert stats.spearmanr(x).statistic == pytest.approx(np.array(expected), abs=tolerance)
    for column, distribution in zip(x.T, DISTRIBUTIONS.values(), strict=True):
        assert stats.kstest(column, distribution.cdf).statistic < 0.02


def test_a_matrix_or_a_frame_gives_the_pairs():
    matrix = np.eye(4)
    matrix[0, 2] = matrix[2, 0] = 0.5
    frame = pd.DataFrame([[1, 0.5], [0.5, 1]], index=["c", "a"], columns=["c", "a"])
    for source in (matrix, frame):
        assert Inputs(DISTRIBUTIONS, source).rank_correlation == {("a", "c"): 0.5}


def test_impossible_correlations_name_only_the_inputs_at_fault():
    ranks = {("a", "b"): 0.9, ("a", "d"): 0.9, ("b", "d"): -0.9, ("a", "c"): 0.1}
    with pytest.raises(InputError, match="of 'a', 'b' and 'd' cannot hold together"):
        Inputs(DISTRIBUTIONS, ranks)


@pytest.mark.parametrize(
    ("ranks", "cause"),
    [
        ({("a", "B"): 0.5}, "Did you mean 'b'"),
        ({("a", "a"): 0.5}, "not two inputs"),
        ({"ab": 0.5}, "not two inputs"),
        ({("a", "b"): 1}, "between -1 and 1"),
        ({("a", "b"): np.nan}, "between -1 and 1"),
        ({("a", "b"): "0.5"}, "between -1 and 1"),
        ({("a", "b"): 0.5, ("b", "a"): 0.4}, "0.5 and 0.4"),
        (0.5, "4 by 4"),
        (np.tril(np.ones((4, 4))), "symmetric"),
    ],
)
def test_bad_correlations_are_explained(ranks, cause):
    with pytest.raises(InputError, match=cause):
        Inputs(DISTRIBUTIONS, ranks)


@pytest.mark.parametrize(
    ("wrap", "names"),
    [
        (lambda distribution: distribution, ["x1", "x2"]),
        (lambda distribution: {"k": distribution}, ["k[0]", "k[1]"]),
        (lambda distribution: {("gain", "offset"): distribution}, ["gain", "offset"]),
    ],
)
@pytest.mark.parametrize("family", [stats.multivariate_normal, numpyro.MultivariateNormal])
def test_a_multivariate_normal_keeps_its_covariance(family, wrap, names):
    columns = crejax.sample(wrap(family(MEAN, COVARIANCE)), 8192, key=KEY)
    assert list(columns) == names
    assert np.mean(list(columns.values()), axis=1) == pytest.approx(MEAN, abs=0.01)
    assert np.cov(list(columns.values())) == pytest.approx(COVARIANCE, rel=0.01)


def test_vectors_and_constants_become_scalar_columns():
    source = {
        "g": 9.81,
        "k": stats.norm([1, 2], scale=0.1),
        "m": numpyro.Gamma(np.array([[2.0], [4.0]]), 2.0),
        "mixed": [stats.expon(), 3],
        "new": stats.Normal(mu=[5, 6], sigma=1),
        "fixed": np.array([7, 8]),
    }
    inputs = as_inputs(source)
    assert " ".join(inputs) == (
        "g k[0] k[1] m[0,0] m[1,0] mixed[0] mixed[1] new[0] new[1] fixed[0] fixed[1]"
    )
    means = [9.81, 1, 2, 1, 2, 1, 3, 5, 6, 7, 8]
    assert rows(source, 4096).mean(axis=0) == pytest.approx(means, abs=0.01)
    assert as_inputs(inputs) is inputs
    assert Inputs(source) == source


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"k": (0, 1)}, "'k'.*uniform"),
        ({"k": np.nan}, "'k'.*finite"),
        ({"k": np.zeros(1000)}, "'k'.*1,000 numbers"),
        ({"k": "normal"}, "'k' is a str"),
        ({"k": stats.norm([0, 1], [1, 2, 3])}, "'k'"),
        ({"k": stats.norm([0, 1]), "k[0]": stats.norm()}, r"named 'k\[0\]'"),
        ({("a", "b", "c"): stats.multivariate_normal(MEAN)}, "2 numbers"),
        ({"k": stats.multivariate_normal(MEAN, np.ones((2, 2)), True)}, r"'k\[0\]' and 'k\[1\]'"),
        ({"k": numpyro.Dirichlet(np.ones(3))}, "'k'.*Gammas"),
        ({"k": stats.dirichlet([1, 2])}, "'k'.*no inverse CDF"),
        ({"k": numpyro.Gamma}, "'k'.*all its parameters"),
        ({}, "name"),
        ([stats.norm()], "name"),
        (stats.norm(), "name"),
        ({0: stats.norm()}, "name"),
        ({" ": stats.norm()}, "name"),
    ],
)
def test_bad_inputs_are_explained(bad, cause):
    with pytest.raises(InputError, match=cause):
        as_inputs(bad)


def test_a_series_of_samples_is_a_distribution_by_its_quantiles():
    assert rows({"a": pd.Series(np.arange(1001.0))}).mean() == pytest.approx(500, abs=0.1)


def test_it_is_a_dict_whose_changes_are_followed():
    inputs = Inputs(DISTRIBUTIONS, RANKS, groups={"g": ["a", "d"]})
    other = {"b": stats.norm(50)}
    for changed in (inputs | other, other | inputs, inputs.copy(), copy.deepcopy(inputs)):
        assert sorted(changed.rank_correlation.values()) == [-0.4, 0.6]
    assert rows(inputs | other)[:, 1].mean() == pytest.approx(50, abs=0.01)
    inputs["c"] = 4
    del inputs["d"]
    inputs = pickle.loads(pickle.dumps(inputs))
    assert (inputs.rank_correlation, inputs.groups) == ({("a", "b"): 0.6}, {"g": ("a",)})
    assert (rows(inputs, 10)[:, 2:] == 4).all()


def test_groups_may_name_a_vector_and_are_checked():
    distributions = {"k": stats.norm([0, 1]), "c": stats.norm()}
    assert Inputs(distributions, groups={"rates": "k"}).groups == {"rates": ("k[0]", "k[1]")}
    with pytest.raises(InputError, match="'g' names 'C'.*'c'"):
        Inputs(distributions, groups={"g": ["C"]})
    with pytest.raises(InputError, match=r"'k\[1\]' is in the group 'g' and again in 'h'"):
        Inputs(distributions, groups={"g": ["k"], "h": ["c", "k[1]"]})


@pytest.mark.slow
def test_importing_leaves_scipy_alone():
    modules = (
        "_distributions.inputs",
        "_distributions.files.salib_files",
        "_distributions.tightening",
        "_designs.sampling",
        "_running.evaluator",
    )
    imports = "".join(f"import crejax.{module}; " for module in modules)
    code = f"import sys; {imports}sys.exit('scipy.special' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("values", [np.linspace(80, 120, 30), jax.numpy.arange(8.0)[:, None]])
def test_an_array_that_may_be_measurements_gets_one_notice(values):
    inputs = Inputs({"load": values, "gravity": np.array([0, 0, -9.81]), "a": stats.norm()})
    with pytest.warns(crejax.CrejaxWarning, match=f"'load'.* {len(values)} constant") as caught:
        crejax.sample(inputs, 16, key=KEY)
    assert len(caught) == 1
