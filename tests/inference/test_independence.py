"""The false alarms and the power of the pure test of independence."""

import jax
import numpy as np
import pytest

from crejax._inference.independence import are_dependent

share_flagged = jax.jit(lambda x, used: jax.vmap(are_dependent, (0, None))(x, used).mean())
Z = np.random.default_rng(0).normal(size=(500, 100, 8)).astype("f4")
ALL = np.ones(100, bool)


def with_first(column):
    return np.concatenate([column[..., None], Z[..., 1:]], axis=-1)


@pytest.mark.parametrize(
    "x",
    [Z, np.exp(3 * Z), Z.round(), (Z > 1.5).astype("f4"), with_first(0 * Z[..., 0])],
    ids=["normal", "skewed", "tied", "rare labels", "a constant"],
)
def test_independent_tables_are_rarely_flagged(x):
    assert share_flagged(x, ALL) <= 0.04


@pytest.mark.parametrize(
    "x",
    [
        with_first(0.8 * Z[..., 0] + 0.6 * Z[..., 1]),
        with_first(Z[..., 0] + Z[..., 1] ** 2),
        Z + 0.2 * Z.sum(axis=-1, keepdims=True) / 2,
    ],
    ids=["one correlation", "a parabola", "many weak correlations"],
)
def test_dependent_tables_are_flagged(x):
    assert share_flagged(x, ALL) >= 0.9


def test_unused_rows_do_not_count():
    used = np.arange(100) < 60
    assert share_flagged(np.where(used[:, None], Z, Z[..., :1]), used) <= 0.04
