"""A speed ratio means something only if the baseline computes the same estimator."""

import numpy as np
import pytest

from benchmarks import numpy_baseline
from crejax import Debiased
from tests import oracle


def test_the_numpy_baseline_is_the_default_estimator():
    x = np.random.default_rng(0).normal(size=(700, 3))
    x[:, 1] += 2 * x[:, 0]  # This leaves some cells empty and some with one row.
    y = np.exp(x[:, 0]) + x[:, 2]
    first, pair = oracle.indices(x, y, Debiased())
    baseline_first, closed = numpy_baseline.with_pairs(x, y)
    assert baseline_first == pytest.approx(first, abs=1e-10)
    assert closed == pytest.approx(np.triu(pair + first + first[:, None], 1), abs=1e-10)
    two_outputs = numpy_baseline.first_order(x, np.column_stack([-y, y]))
    assert two_outputs[1] == pytest.approx(first, abs=1e-10)
