import numpy as np
import pytest

from crejax._reading.load import load_table
from crejax._reading.selection.select import select

ROWS = 300
RNG = np.random.default_rng(0)
A, B, C, Y = RNG.random((4, ROWS))
MODEL = RNG.choice(["forest", "net", "svm"], ROWS)
KERNEL = RNG.choice(["linear", "poly", "rbf"], ROWS)
LAYERS = RNG.integers(1, 21, ROWS)


def only(where, values):
    return np.where(where, np.asarray(values, object), None)


def chosen(y=Y, **columns):
    return select(load_table({**columns, "y": y}), "y")


@pytest.mark.parametrize(
    ("switch", "applies", "said"),
    [
        (MODEL, MODEL == "net", "'forest' or 'svm'"),
        (A < 0.3, A < 0.3, "'False'"),
        (LAYERS, LAYERS == 20, "is not 20."),
        (LAYERS % 3, LAYERS % 3 != 1, "is 1."),
        (A, A < 0.6, "above 0.59"),
        (np.maximum(A - 0.5, 0), A > 0.5, "below 0.0"),
    ],
)
def test_blanks_that_a_switch_explains_are_one_value_below_the_rest(switch, applies, said):
    selection = chosen(switch=switch, b=only(applies, B), c=C)
    column = selection.inputs["b"]
    assert (column.applies_by, column.missing.any()) == ("switch", False)
    np.testing.assert_array_equal(column.not_applicable, ~applies)
    np.testing.assert_array_equal(column.values[applies], B[applies])
    [level] = set(column.values[~applies])
    assert level < B[applies].min()
    assert said in selection.notices[0]
    assert selection.inputs["c"].not_applicable is None


@pytest.mark.parametrize(
    "values",
    [np.zeros(ROWS), LAYERS.astype(np.uint64), LAYERS + 2**60, np.float32(1e9 + 64 * (A < 0.5))],
)
def test_the_level_is_below_numbers_of_any_type(values):
    column = chosen(model=MODEL, b=np.ma.array(values, mask=MODEL == "net")).inputs["b"]
    assert column.values[MODEL == "net"].max() < column.values[MODEL != "net"].min()


def test_nested_switches_and_labels(cells):
    svm = MODEL == "svm"
    inputs = chosen(
        degree=only(svm & (KERNEL == "poly"), LAYERS),
        shrinking=only(svm, A < 0.5),
        kernel=only(svm, KERNEL),
        model=MODEL,
    ).inputs
    assert [one.applies_by for one in inputs.values()] == ["kernel", "model", "model", None]
    assert not any(one.missing.any() for one in inputs.values())
    assert cells(inputs["kernel"]) == np.where(svm, KERNEL, "does not apply").tolist()
    assert inputs["shrinking"].labels == ("False", "True", "does not apply")


def test_two_switches_that_must_both_be_on():
    applies = (MODEL == "net") & (KERNEL != "rbf")
    column = chosen(model=MODEL, kernel=KERNEL, b=only(applies, B)).inputs["b"]
    np.testing.assert_array_equal(column.not_applicable, ~applies)


def test_the_switch_need_not_be_an_input():
    runs = load_table({"model": MODEL, "b": only(MODEL == "net", B), "y": Y})
    assert not select(runs, "y", inputs="b").inputs["b"].missing.any()


def test_other_gaps_in_the_same_column_stay_missing():
    lost, failed = A < 0.05, C < 0.1
    b = only((MODEL == "net") & ~lost & ~failed, B)
    column = chosen(only(~failed, Y), model=MODEL, b=b).inputs["b"]
    np.testing.assert_array_equal(column.missing, (MODEL == "net") & (lost | failed))


@pytest.mark.parametrize(
    ("switch", "y"),
    [
        ({"model": MODEL}, only(MODEL != "net", Y)),
        ({"outcome": np.where(MODEL == "net", "timed out", "fine")}, Y),
        ({"converged": MODEL != "net"}, Y),
    ],
)
def test_the_blanks_of_failed_runs_stay_missing(switch, y):
    column = chosen(y, **switch, b=only(MODEL != "net", B)).inputs["b"]
    np.testing.assert_array_equal(column.missing, MODEL == "net")


@pytest.mark.parametrize(("runs", "steps"), [(12, 1), (40, 1), (300, 1), (12, 25), (40, 10)])
def test_gaps_at_random_are_seldom_taken_for_a_switch(runs, steps):
    rng, taken = np.random.default_rng(runs), 0
    for share in np.linspace(0.02, 0.8, 100):
        columns = {
            "a": rng.random(runs),
            "b": np.where(rng.random(runs) < share, np.nan, rng.random(runs)),
            "c": rng.random(runs),
            "few": rng.integers(0, 3, runs),
            "many": rng.integers(0, 20, runs),
            "y": rng.random(runs),
        }
        table = load_table({name: np.repeat(one, steps) for name, one in columns.items()})
        column = select(table, "y", keep="b").inputs.get("b")
        taken += column is not None and column.not_applicable is not None
    assert taken <= 2
