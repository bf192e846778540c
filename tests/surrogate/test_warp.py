import numpy as np
import pytest

from crejax._surrogate.warp import fit_warp

Z = np.random.default_rng(0).normal(size=2000)


@pytest.mark.parametrize(
    ("values", "bent"),
    [
        (Z + 1e9, False),
        (Z * 1e-200, False),
        (np.maximum(Z - 1.5, 0), False),
        (np.exp(3 * Z), True),
        (-np.exp(3 * Z) * 1e30, True),
        (np.sinh(3 * Z), True),
    ],
)
def test_columns_come_to_order_one_and_back(values, bent):
    warp = fit_warp(values)
    warped = warp.apply(values)
    assert warp.bent == bent
    assert (warped.mean(), warped.std()) == pytest.approx((0, 1), abs=1e-6)
    assert not bent or np.abs(warped).max() < 6
    np.testing.assert_allclose(warp.undo(warped), values, atol=1e-12 * np.ptp(values), rtol=1e-12)
