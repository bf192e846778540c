"""The sums over half-samples, and the random bits that choose their rows."""

import jax
import numpy as np
import pytest

from crejax import Debiased, PlugIn
from crejax._kernels.half_sums import half_sums
from crejax._kernels.hashing import random_words, seeds_from
from tests import oracle


def sums_of(estimator, y, *rows):
    rule = estimator._weight, estimator._cumulative(np.arange(len(y) + 1.0)), estimator._counted
    return jax.jit(lambda *rows: half_sums(*rule, *rows, len(y)))(y, *rows)


@pytest.mark.parametrize("form", ["serial", "parallel"])
@pytest.mark.parametrize("estimator", [Debiased(), PlugIn()])
def test_each_half_sample_is_the_estimator_on_its_rows(form, estimator, request, x64):
    if form == "parallel":
        request.getfixturevalue("parallel_forms")
    rng = np.random.default_rng(0)
    cell = np.repeat(range(6), [1, 2, 3, 30, 1, 90])
    y = rng.lognormal(size=len(cell)).round(1)
    y = y[np.lexsort((-y, cell))]
    kept = rng.integers(2**32, size=(len(y), 2), dtype=np.uint32)
    opens = np.diff(cell, prepend=-1) > 0
    total, counted = sums_of(estimator, y, opens, kept)
    for word, bit in np.ndindex(2, 32):
        rows = (kept[:, word] >> bit) & 1 == 1
        expected = oracle.conditional_cre(cell[rows], y[rows], estimator)
        assert total[word, bit] / counted[word, bit] == pytest.approx(expected, rel=1e-10)


def test_float32_holds_in_a_cell_of_millions_of_rows():
    n = 4_000_000
    y = -np.log((np.arange(n) + 0.5) / n).astype("f4")  # a unit exponential, whose CRE is 1
    every_row = np.full((n, 1), 2**32 - 1, np.uint32)
    total, counted = sums_of(Debiased(), y, np.arange(n) == 0, every_row)
    assert float(total[0, 0] / counted[0, 0]) == pytest.approx(1, abs=2e-5)


def test_random_bits_are_fair_and_unrelated_across_rows_bits_seeds_and_keys():
    n = 20_000
    seeds = np.concatenate([seeds_from(jax.random.PRNGKey(k), 3, np.uint32(0)) for k in (0, 1)])
    words = np.asarray(random_words(seeds, np.arange(n + 1, dtype=np.uint32)[:, None]))
    signs = 2.0 * np.unpackbits(words.view(np.uint8), axis=1) - 1
    columns = np.column_stack([np.ones(n), signs[1:], signs[:-1]])
    z = (columns.T @ columns / n**0.5)[np.triu_indices(columns.shape[1], 1)]
    assert np.abs(z).max() < 5.5
    assert z.std() == pytest.approx(1, abs=0.02)
