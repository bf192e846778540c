import jax
import numpy as np
import pytest

from crejax import Cost
from crejax._errors import InputError

SIGMA_OVER_MEAN = np.array([0.015 / 0.39, 0.08 / 0.75, 0.01 / 0.28, 0.6 / 11.5])
BEARING_COSTS = [23.55, 0.748, 25.39, 16.24]


def test_cre_version_prices_the_bearing():
    assert Cost()(0.9031972856 * SIGMA_OVER_MEAN) == pytest.approx(BEARING_COSTS, abs=0.006)


def test_variance_version_charges_the_same_for_normal_inputs():
    assert Cost(measure="variance")(SIGMA_OVER_MEAN) == pytest.approx(BEARING_COSTS, abs=0.01)


def test_a_given_reference_is_kept_and_costs_nothing():
    assert Cost(reference=0.1, measure="variance")(0.1) == 0


def test_curve_goes_on_above_the_reference():
    assert Cost(10, 0.1, 1)([0.05, 0.2]) == pytest.approx([10, -5])


def test_cost_is_differentiable():
    assert jax.grad(Cost(10, 0.1, 1))(0.5) == pytest.approx(-10 * 0.1 / 0.5**2)


@pytest.mark.parametrize("name", ["base", "reference", "exponent"])
@pytest.mark.parametrize("value", [0, -1, float("nan"), float("inf"), "1"])
def test_impossible_parameter_is_named(name, value):
    with pytest.raises(InputError, match=name):
        Cost(**{name: value})


def test_unknown_measure_and_impossible_uncertainty():
    with pytest.raises(InputError, match="'cre' or 'variance'"):
        Cost(measure="entropy")
    with pytest.raises(InputError, match="-0.2 has no cost"):
        Cost()([0.1, -0.2])
