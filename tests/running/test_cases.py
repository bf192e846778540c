import jax
import numpy as np
import pytest

import crejax


@pytest.mark.parametrize(
    ("case", "true_cre"), [("ishigami", 20.102), ("fault_tree", 1.2636e-4), ("bearing", 0.0065371)]
)
def test_the_cases_have_their_true_cre_and_a_gradient(case, true_cre):
    case = getattr(crejax.cases, case)
    x = np.column_stack(list(crejax.sample(case.inputs, 2**16, key=jax.random.key(0)).values()))
    assert crejax.cre(case.model(x)) == pytest.approx(true_cre, rel=0.005)
    steps = np.diag(x[0]) * 1e-6
    gradient = (case.model(x[0] + steps) - case.model(x[0] - steps)) / (2e-6 * x[0])
    assert np.asarray(jax.jit(jax.grad(case.model))(x[0])) == pytest.approx(gradient, rel=1e-3)
