"""The joint distribution, against the closed forms of normal and uniform marginals."""

import numpy as np
import pytest
from scipy import stats

from crejax._distributions.empirical import Empirical
from crejax._distributions.inputs import Inputs, joint_of
from crejax._distributions.joint import JointDistribution

NORMALS = {"a": stats.norm(1, 2), "b": stats.norm(), "c": stats.uniform(0, 10)}
# This rank correlation gives the normal scores a correlation of 0.6.
JOINT = joint_of(Inputs(NORMALS, {("a", "b"): 6 / np.pi * np.arcsin(0.3)}))
U = np.array([[stats.norm.cdf(1), stats.norm.cdf(2), 0.3]])


def test_quantiles_ignore_the_correlation():
    assert JOINT.quantiles(U)[0] == pytest.approx([3, 2, 3])


def test_a_sample_mixes_the_scores_of_correlated_columns_only():
    assert JOINT.at(U)[0] == pytest.approx([3, 0.6 * 1 + 0.8 * 2, 3])


def test_tabulated_values_are_within_half_a_step_and_stop_at_the_tables_ends():
    scores = np.array([-100, -1.5, 0, 2, 100])
    x = JOINT.at_scores(np.tile(scores, (3, 1)))
    clipped = np.clip(scores, -7, 7)
    assert x[:, 0] == pytest.approx(1 + 2 * clipped, abs=1e-3)
    assert x[:, 1] == pytest.approx(clipped, abs=5e-4)
    assert x[:, 2] == pytest.approx(10 * stats.norm.cdf(scores), abs=2e-3)


def test_stated_and_empirical_marginals_mix_under_any_leading_shape():
    joint = JointDistribution([JOINT.marginals[2], Empirical(np.array([7.0, 5.0]))])
    u = np.array([[[0.1, 0.4]], [[0.5, 0.6]]])
    assert joint.at(u) == pytest.approx(np.array([[[1, 5]], [[5, 7]]]))
