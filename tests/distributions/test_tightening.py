"""Tightened inputs, and the files that they are written to."""

from types import SimpleNamespace

import numpy as np
import numpyro.distributions as numpyro
import pytest
from scipy import stats

import crejax
from crejax._distributions.empirical import Empirical
from crejax._distributions.input_files import inputs_to_toml
from crejax._distributions.inputs import Inputs, as_inputs, joint_of
from crejax._distributions.marginals import rigidity
from crejax._distributions.tightening import tightened
from crejax._errors import InputError

U = np.array([0.001, 0.13, 0.52, 0.77, 0.999])
BY_PARAMETERS = [
    stats.norm(1e9, 2),
    stats.Normal(mu=1, sigma=2),
    stats.uniform(190e9, 20e9),
    stats.truncnorm(-1, np.inf, 5, 2),
    stats.triang(0.2, 1, 4),
    stats.weibull_min(2, scale=3e-20),
    crejax.lognormal(mean=10, error_factor=3),
    stats.loguniform(1, 100),
    numpyro.Gamma(2.0, 3.0),
    stats.poisson(3),
    stats.rv_discrete(values=([0.5, 2, 2.5], [0.5, 1e-5, 0.5 - 1e-5])),
    4.5,
]
BY_QUANTILES = [
    SimpleNamespace(ppf=stats.lognorm(1).ppf),
    SimpleNamespace(ppf=lambda u: np.maximum(0, np.log(0.4 / (1 - u)))),
    stats.rv_histogram(([1, 0, 3], [0, 1, 2, 5]), density=False),
    Empirical(np.random.default_rng(0).lognormal(size=150)),
]


@pytest.fixture
def reread(tmp_path):
    def through_a_file(inputs):
        (tmp_path / "inputs.toml").write_text(inputs_to_toml(inputs), encoding="utf-8")
        return as_inputs(crejax.load_inputs(tmp_path / "inputs.toml"))

    return through_a_file


@pytest.mark.parametrize("scale", [1, 0.25, 0])
@pytest.mark.parametrize(
    "distribution",
    BY_PARAMETERS + BY_QUANTILES,
    ids=lambda distribution: type(distribution).__name__,
)
def test_a_tightened_distribution_survives_its_file(distribution, scale, reread):
    (before,) = joint_of({"x": distribution}).marginals
    inputs = tightened({"x": distribution}, {"x": scale})
    (after,) = joint_of(inputs).marginals
    (read,) = joint_of(reread(inputs)).marginals
    expected = before.mean + scale * (before.quantile(U) - before.mean)
    assert after.quantile(U) == pytest.approx(expected, rel=1e-12, abs=0)
    if any(distribution is exact for exact in BY_PARAMETERS):
        assert read.quantile(U) == pytest.approx(expected, rel=1e-12, abs=0)
    else:
        assert read.quantile(U) == pytest.approx(expected, abs=0.01 * before.std)
        assert (read.mean, read.cre()) == pytest.approx((before.mean, scale * before.cre()), 0.003)
    assert rigidity(read) == (rigidity(before) if scale else "constant")


def test_a_normal_stays_a_normal():
    text = inputs_to_toml(tightened({"load": stats.norm(10, 2)}, {"load": 0.25}))
    assert text == 'format = 2\n\n[inputs.load]\ndistribution = "normal"\nmean = 10\nstd = 0.5\n'


def test_names_labels_correlations_and_groups_are_kept(reread):
    odd = 'a "b".\\c\n\x7f µ😀'
    distributions = {
        odd: stats.norm(),
        "k": stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]]),
        "wood": Empirical(np.array([0.0, 1, 1, 1]), ["oak", odd, "unused"]),
    }
    inputs = Inputs(distributions, {(odd, "k[1]"): -0.2}, groups={odd: [odd, "k"]})
    read = reread(tightened(inputs, {"k[0]": 0.5}))
    assert list(read) == [odd, "k[0]", "k[1]", "wood"]
    ranks = {("k[0]", "k[1]"): 6 / np.pi * np.arcsin(0.25), (odd, "k[1]"): -0.2}
    assert dict(read.rank_correlation) == pytest.approx(ranks)
    assert read.groups == {odd: (odd, "k[0]", "k[1]")}
    assert (read["wood"].labels, read["wood"].mean()) == (("oak", odd, "unused"), 0.75)


@pytest.mark.parametrize(
    ("scales", "cause"),
    [({"wide": 0.5}, "no mean"), ({"Load": 0.5}, "'load'"), ({"load": -1}, "from 0 up")],
)
def test_what_cannot_be_tightened_is_named(scales, cause):
    with pytest.raises(InputError, match=cause):
        tightened({"wide": stats.cauchy(), "load": stats.norm()}, scales)
