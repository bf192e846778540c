"""Sorting and binning in every form, against NumPy and the oracle."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from crejax._kernels.binning import Binning, Cuts, binner
from crejax._kernels.cpu.radix_sort import _order_moving_keys
from crejax._kernels.definitions import stable_order
from crejax._kernels.ordering import order_of, sort_keys
from tests import oracle

N = 60
FORMS = (order_of, _order_moving_keys, stable_order)
order = jax.jit(lambda values: [form(sort_keys(values)) for form in FORMS])
BINNINGS = [Binning(N, "even", 4), Binning(N, "longer first", 7), Binning(N, "fixed size", 25)]
RANKS = [np.arange(N) * 4 // N, np.repeat(range(7), [9, 9, 9, 9, 8, 8, 8]), np.arange(N) // 25]
bins = jax.jit(lambda values: binner(Cuts.of(BINNINGS), N, "u1")(sort_keys(values)))


def columns(dtype):
    return arrays.arrays(dtype, N, elements=arrays.from_dtype(np.dtype(dtype), allow_nan=False))


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "i1", "i4", "i8", "u4", "u8", "?"])
@settings(max_examples=25)
@given(data=st.data())
def test_the_order_is_exact_and_stable_in_every_form(dtype, data):
    values = data.draw(columns(dtype))
    with jax.enable_x64(True):
        for actual in order(values):
            assert np.array_equal(actual, np.argsort(values, kind="stable"))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_neighbouring_floats_and_signed_zeros(dtype, x64):
    large = np.array(1e9, dtype)
    values = np.resize([0.0, -0.0, np.nextafter(large, 2 * large), large, -large], N).astype(dtype)
    assert np.array_equal(order(values)[0], np.argsort(values, kind="stable"))


def check_bins(values):
    with jax.enable_x64(True):
        for actual, ranks in zip(bins(values), RANKS, strict=True):
            assert np.array_equal(actual, oracle.bins_of(values, ranks))


@pytest.mark.parametrize("dtype", ["f4", "f8", "i4"])
@given(data=st.data())
def test_selection_gives_the_bins_of_a_full_sort(dtype, data):
    check_bins(data.draw(columns(dtype)))


@pytest.mark.parametrize("form", ["serial", "parallel"])
def test_bins_at_every_number_of_distinct_values(form, request):
    if form == "parallel":
        request.getfixturevalue("parallel_forms")
    rng = np.random.default_rng(0)
    for levels in range(1, 2 * N):
        check_bins(1e9 + rng.integers(levels, size=N) ** 2 * 1e-6)


def test_selection_on_many_rows_with_a_heavy_tail_and_an_atom():
    n = 200_000
    rng = np.random.default_rng(1)
    values = np.where(rng.random(n) < 0.3, 1.0, rng.standard_cauchy(n)).astype("f4")
    cuts = Cuts.of([Binning(n, "even", 335)])
    actual = jax.jit(lambda column: binner(cuts, n, "u2")(sort_keys(column)))(values)
    assert np.array_equal(actual[0], oracle.bins_of(values, np.arange(n) * 335 // n))
