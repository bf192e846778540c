"""How much the importance sample of a plan's failures is worth."""

import jax
import numpy as np
import pytest
from scipy import stats

from crejax._distributions.inputs import as_inputs
from crejax._planning.evaluators.base import Adjustment
from crejax._planning.evaluators.function import FunctionEvaluator
from crejax._planning.goals.failure_probability import FailureSampler
from crejax._running.evaluator import Evaluator
from crejax._running.limits import Limit

INPUTS = as_inputs({f"x{j}": stats.norm() for j in range(8)})


def effective_share(model, high):
    evaluator = FunctionEvaluator(Evaluator(model, list(INPUTS)), INPUTS)
    today = evaluator.outputs(evaluator.design(2048, jax.random.key(0)))
    sampler = FailureSampler(evaluator, {"y": Limit(None, high)}, today, np.random.default_rng(0))
    unchanged = Adjustment.none(len(INPUTS))
    sampler.adapt(unchanged)
    return sampler.effective_share(unchanged, 8192)


def test_one_failure_mode_has_the_effective_size_of_a_shifted_normal():
    # The proposal is centred on the failures' mean. The defensive rows seldom fail.
    shift = stats.truncnorm(3, np.inf).mean()
    exact = stats.norm.sf(3) ** 2 / (np.exp(shift**2) * stats.norm.sf(3 + shift))
    share = effective_share(lambda x: x[:, 0], 3)
    assert share == pytest.approx(exact * 0.75 / 0.85, rel=0.15)


def test_sixteen_failure_modes_leave_far_less():
    assert effective_share(lambda x: np.abs(x).max(axis=1), 3.8) < 0.06
