"""The pure functions under jit, vmap, grad and export, and on bad values."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crejax
from crejax import Debiased, PlugIn
from tests import oracle
from tests.pure import KEY, PURE, N, flat, rounds_products, table


def loops_over_rows(text):
    return any("dense<1237>" in condition for condition in re.findall(r"cond {[^}]*}", text))


def test_the_cpu_takes_the_serial_forms(on_cpu):
    text = jax.jit(crejax.indices).lower(np.zeros((1237, 3)), np.zeros(1237)).as_text()
    assert loops_over_rows(text) and "stablehlo.sort" not in text


@pytest.mark.parametrize("name", PURE)
@pytest.mark.slow
def test_lowers_for_accelerators_without_a_loop_over_rows(name):
    x = jax.ShapeDtypeStruct((1237, 3), "f4")
    y = jax.ShapeDtypeStruct((1237,), "f4")
    function = jax.jit(lambda x, y: jax.tree.leaves(PURE[name](x, y)))
    text = jax.export.export(function, platforms=["cuda", "tpu"])(x, y).mlir_module()
    assert "stablehlo.sort" in text
    assert "custom_call" not in text
    assert not rounds_products(text)
    assert not loops_over_rows(text)


@pytest.mark.slow
def test_both_forms_agree(request):
    def everything():  # between them, these two use every kernel
        return flat([PURE[name](*table(0, 1)) for name in ("bootstrap", "delta")])

    serial = everything()
    request.getfixturevalue("parallel_forms")
    assert everything() == pytest.approx(serial, abs=3e-5)


@pytest.mark.parametrize("name", ["indices", "bootstrap"])
@pytest.mark.slow
def test_vmap_over_data_sets_equals_a_loop(name):
    x, y = map(np.stack, zip(*map(table, range(3)), strict=True))
    batched = jax.jit(jax.vmap(PURE[name]))(x, y)
    last = jax.tree.map(lambda leaf: leaf[2], batched)
    assert flat(last) == pytest.approx(flat(PURE[name](x[2], y[2])), abs=2e-5)


@pytest.mark.parametrize("name", ["indices", "conditional_cre", "bootstrap"])
@pytest.mark.slow
def test_the_lower_tail_is_the_upper_tail_of_the_negated_output(name):
    x, y = table(0)
    skewed = np.exp(y / 4)
    options = {"key": KEY, "order": 2, "replicates": 64} if name == "bootstrap" else {}
    lower = flat(getattr(crejax, name)(x, skewed, tail="lower", **options))
    assert lower == pytest.approx(flat(PURE[name](x, -skewed)))
    assert lower != pytest.approx(flat(PURE[name](x, skewed)), rel=0.05)


@pytest.mark.slow
def test_vmap_over_inputs_and_outputs_equals_several_outputs():
    x, y = table(1)
    y = np.stack([y, -y, y**2, np.abs(y)], axis=1)
    over_outputs = jax.vmap(crejax.conditional_cre, (None, 1))
    conditional = jax.vmap(over_outputs, (1, None), out_axes=1)(x, y)
    actual = crejax.indices(x, y.reshape(N, 2, 2), order=1)
    assert actual.pair is None and actual.first.shape == (2, 2, 3) and actual.cre.shape == (2, 2)
    assert flat(1 - conditional / crejax.cre(y)[:, None]) == pytest.approx(
        flat(actual.first), abs=1e-5
    )


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.slow
def test_the_gradient_equals_finite_differences_of_the_oracle(dtype):
    x, y = table(2)
    direction = np.random.default_rng(0).normal(size=N)
    ahead, behind = (oracle.indices(x, y + h * direction, Debiased()) for h in (1e-7, -1e-7))
    expected = (ahead[0][0] + ahead[1][0, 1] - behind[0][0] - behind[1][0, 1]) / 2e-7

    def target(y):
        actual = crejax.indices(x, y)
        return actual.first[0] + actual.pair[0, 1]

    with jax.enable_x64(dtype == "f8"):
        gradient = np.asarray(jax.vmap(jax.grad(target))(y.astype(dtype)[None])[0])
    assert gradient @ direction == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("name", ["bootstrap", "sobol", "differential_entropy"])
@pytest.mark.slow
def test_other_gradients_follow_scaling(name):
    x, y = table(3)

    def total(scale):
        result = PURE[name](x, scale * y)
        return result.high.cre / result.estimate.cre if name == "bootstrap" else jnp.sum(result)

    expected = 1 / 2 if name == "differential_entropy" else 0
    assert jax.jit(jax.grad(total))(2.0) == pytest.approx(expected, abs=1e-4)


def test_float32_stays_float32_under_x64(x64):
    shapes = jax.eval_shape(lambda x, y: {k: f(x, y) for k, f in PURE.items()}, *table(0))
    assert {str(leaf.dtype) for leaf in jax.tree.leaves(shapes)} == {"float32"}


def test_the_program_does_not_grow_with_the_inputs():
    def operations(d):
        x = jax.ShapeDtypeStruct((N, d), "f4")
        y = jax.ShapeDtypeStruct((N,), "f4")
        return jax.jit(crejax.indices).lower(x, y).as_text().count("stablehlo.")

    assert operations(50) < 1.05 * operations(7)


SEEDS = st.integers(0, 2**31)
DECIMALS = st.sampled_from([0, 1, 3])


def all_indices(x, y):
    actual = crejax.indices(x, y)
    return flat([actual.first, actual.pair])


@settings(max_examples=30)
@given(SEEDS, DECIMALS)
def test_row_order_changes_nothing(seed, decimals):
    x, y = table(seed, decimals)
    for rows in (np.argsort(y), np.random.default_rng(seed).permutation(N)):
        assert all_indices(x[rows], y[rows]) == pytest.approx(all_indices(x, y), abs=1e-5)


@settings(max_examples=30)
@given(SEEDS, DECIMALS, st.sampled_from([np.exp, np.arctan, np.cbrt, lambda x: 1e30 * x]))
def test_an_increasing_transform_of_the_inputs_changes_nothing(seed, decimals, transform):
    x, y = table(seed, decimals)
    assert np.array_equal(all_indices(transform(x), y), all_indices(x, y))


@settings(max_examples=30)
@given(SEEDS, st.floats(-100, 100), st.integers(-30, 30))
def test_a_shift_or_scaling_of_the_output_changes_nothing(seed, shift, power):
    x, y = table(seed)
    moved = ((y + shift) * 10.0**power).astype("f4")
    assert all_indices(x, moved) == pytest.approx(all_indices(x, y), abs=2e-5)


@pytest.mark.parametrize("bad", [np.nan, -np.nan, np.inf, -np.inf])
def test_a_bad_value_spoils_exactly_what_depends_on_it(bad):
    x, y = table(4)
    clean = PURE["bootstrap"](x, y)
    spoilt = x.copy()
    spoilt[17, 1] = bad
    actual = PURE["bootstrap"](spoilt, y)
    for field in ("estimate", "low", "high", "stderr"):
        after = getattr(actual, field)
        before = getattr(clean, field)
        assert np.isnan([after.first[1], after.pair[0, 1], after.pair[2, 1], after.remainder]).all()
        assert (after.first[2], after.pair[0, 2], after.cre) == (
            before.first[2],
            before.pair[0, 2],
            before.cre,
        )
    assert np.isnan(crejax.delta(spoilt, y)).tolist() == [False, True, False]
    y[5] = bad
    for name in ("cre", "delta", "differential_entropy"):
        assert np.isnan(PURE[name](x, y)).all()
    assert np.isnan(crejax.indices(x, y).first).all()


def test_a_constant_output_has_no_cre_and_no_indices():
    x, _ = table(5)
    y = np.full(N, 0.1, "f4")
    actual = crejax.indices(x, y)
    assert actual.cre == 0
    assert np.isnan(flat([actual.first, actual.remainder, crejax.delta(x, y)])).all()


def test_a_value_that_is_not_a_category_gives_nan():
    x, y = table(6)
    x = np.column_stack([x[:, 0] > 0, x[:, 1].round(), np.abs(x[:, 2]) % 2])
    actual = crejax.indices(x, y, order=1, categories={0: 2, 1: 9, 2: 2})
    assert np.isnan(actual.first).tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x, y: crejax.indices(x, y[1:]), "200 rows and y has 199"),
        (lambda x, y: crejax.indices(x[:7], y[:7]), "at least 8 rows"),
        (lambda x, y: crejax.indices(x[..., None], y), "x has shape"),
        (lambda x, y: crejax.indices(x, y, where=y), "Give booleans"),
        (lambda x, y: crejax.cre(y, where=x > 0), r"in shape \(200,\)"),
        (lambda x, y: crejax.indices(x, y, order=3), "order must be 1 or 2"),
        (lambda x, y: crejax.indices(x, y * 1j), "complex"),
        (lambda x, y: crejax.indices(x, ["a"] * N), "array of numbers"),
        (lambda x, y: crejax.indices(x, y, estimator=PlugIn), "estimator must be"),
        (lambda x, y: crejax.indices(x, y, categories={7: 2}), "from 0 to 2"),
        (lambda x, y: crejax.closed_index(x, y, (0, 0)), "different column numbers"),
        (lambda x, y: crejax.closed_index(x, y, 1), "such as"),
        (lambda x, y: crejax.conditional_cre(np.tile(x, 2), y), "cannot support a grid over 6"),
        (lambda x, y: Debiased(bins=0), "bins is "),
        (lambda x, y: PlugIn(bin_size=2.5), "bin_size is "),
        (lambda x, y: crejax.bootstrap(x, y, key=KEY, level=95), "between 0 and 1"),
        (lambda x, y: crejax.bootstrap(x, y, key=KEY, replicates=1), "at least 10"),
        (lambda x, y: crejax.bootstrap(x, y, key=KEY, replicates=20.5), "at least 10"),
        (lambda x, y: crejax.bootstrap(x, y, key=0), "random key"),
        (lambda x, y: crejax.bootstrap(x, y, key=KEY, clusters=y), "one integer for each"),
    ],
)
def test_wrong_shapes_and_options_raise(call, message):
    with pytest.raises(ValueError, match=message):
        call(*table(0))


@pytest.mark.parametrize(("name", "value"), [("order", 1), ("level", 0.9), ("replicates", 100)])
def test_a_traced_option_is_told_to_be_static(name, value):
    def with_option(option):
        return crejax.bootstrap(*table(0), key=jax.random.key(0), **{name: option})

    with pytest.raises(ValueError, match=f"{name} is traced.* must be static"):
        jax.jit(with_option)(value)
