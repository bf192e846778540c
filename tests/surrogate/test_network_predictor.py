import numpy as np
import pytest

from crejax._surrogate.network_predictor import choose_warping

Z = np.random.default_rng(0).normal(size=2000)


@pytest.mark.parametrize(
    ("values", "is_warped"),
    [
        (Z + 1e9, False),
        (Z * 1e-200, False),
        (np.maximum(Z - 1.5, 0), False),
        (np.exp(3 * Z), True),
        (-np.exp(3 * Z) * 1e30, True),
        (np.sinh(3 * Z), True),
    ],
)
def test_columns_come_to_order_one_and_back(values, is_warped):
    warping = choose_warping(values)
    warped = warping.apply(values)
    assert (warping.form == "asinh") == is_warped
    assert (warped.mean(), warped.std()) == pytest.approx((0, 1), abs=1e-6)
    assert not is_warped or np.abs(warped).max() < 6
    np.testing.assert_allclose(
        warping.undo(warped), values, atol=1e-12 * np.ptp(values), rtol=1e-12
    )
