"""The NumPy form of the CRE, which skips failed runs."""

import jax
import numpy as np
import pytest

from crejax import cre
from crejax._measures.entropy import sample_cre, sample_cre_gradient


def test_value_and_gradient_are_those_of_the_estimator_on_the_good_runs():
    y = np.random.default_rng(0).lognormal(size=50)
    with jax.enable_x64(True):
        value, gradient = map(np.asarray, jax.value_and_grad(cre)(y))
    with_failures = np.insert(y, [0, 7], [np.nan, np.inf])
    assert sample_cre(with_failures) == pytest.approx(value)
    assert sample_cre_gradient(with_failures) == pytest.approx(np.insert(gradient, [0, 7], 0))


def test_one_good_run_has_no_cre():
    assert np.isnan(sample_cre(np.array([1.0, np.nan])))
