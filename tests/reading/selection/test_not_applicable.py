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


def blank_unless(where, values):
    return np.where(where, np.asarray(values, object), None)


def select_from(y=Y, **columns):
    return select(load_table({**columns, "y": y}), "y")


@pytest.mark.parametrize(
    ("switch", "applies", "notice"),
    [
        (MODEL, MODEL == "net", "'forest' or 'svm'"),
        (A < 0.3, A < 0.3, "'False'"),
        (LAYERS, LAYERS == 20, "is not 20."),
        (LAYERS % 3, LAYERS % 3 != 1, "is 1."),
        (A, A < 0.6, "above 0.59"),
        (np.maximum(A - 0.5, 0), A > 0.5, "below 0.0"),
    ],
)
def test_blanks_that_a_switch_explains_are_one_value_below_the_rest(switch, applies, notice):
    selection = select_from(switch=switch, b=blank_unless(applies, B), c=C)
    column = selection.inputs["b"]
    assert (column.applies_by, column.missing.any()) == ("switch", False)
    np.testing.assert_array_equal(column.not_applicable, ~applies)
    np.testing.assert_array_equal(column.values[applies], B[applies])
    [level] = set(column.values[~applies])
    assert level < B[applies].min()
    assert notice in selection.notices[0]
    assert selection.inputs["c"].not_applicable is None


@pytest.mark.parametrize(
    "values",
    [np.zeros(ROWS), LAYERS.astype(np.uint64), LAYERS + 2**60, np.float32(1e9 + 64 * (A < 0.5))],
)
def test_the_level_is_below_numbers_of_any_type(values):
    column = select_from(model=MODEL, b=np.ma.array(values, mask=MODEL == "net")).inputs["b"]
    assert column.values[MODEL == "net"].max() < column.values[MODEL != "net"].min()


def test_nested_switches_and_labels(cells):
    svm = MODEL == "svm"
    inputs = select_from(
        degree=blank_unless(svm & (KERNEL == "poly"), LAYERS),
        shrinking=blank_unless(svm, A < 0.5),
        kernel=blank_unless(svm, KERNEL),
        model=MODEL,
    ).inputs
    assert [column.applies_by for column in inputs.values()] == ["kernel", "model", "model", None]
    assert not any(column.missing.any() for column in inputs.values())
    assert cells(inputs["kernel"]) == np.where(svm, KERNEL, "does not apply").tolist()
    assert inputs["shrinking"].labels == ("False", "True", "does not apply")


def test_two_switches_that_must_both_be_on():
    applies = (MODEL == "net") & (KERNEL != "rbf")
    column = select_from(model=MODEL, kernel=KERNEL, b=blank_unless(applies, B)).inputs["b"]
    np.testing.assert_array_equal(column.not_applicable, ~applies)


def test_the_switch_need_not_be_an_input():
    runs = load_table({"model": MODEL, "b": blank_unless(MODEL == "net", B), "y": Y})
    assert not select(runs, "y", inputs="b").inputs["b"].missing.any()


def test_other_gaps_in_the_same_column_stay_missing():
    lost = A < 0.05
    failed = C < 0.1
    b = blank_unless((MODEL == "net") & ~lost & ~failed, B)
    column = select_from(blank_unless(~failed, Y), model=MODEL, b=b).inputs["b"]
    np.testing.assert_array_equal(column.missing, (MODEL == "net") & (lost | failed))


@pytest.mark.parametrize(
    ("switch", "y"),
    [
        ({"model": MODEL}, blank_unless(MODEL != "net", Y)),
        ({"outcome": np.where(MODEL == "net", "timed out", "fine")}, Y),
        ({"converged": MODEL != "net"}, Y),
    ],
)
def test_the_blanks_of_failed_runs_stay_missing(switch, y):
    column = select_from(y, **switch, b=blank_unless(MODEL != "net", B)).inputs["b"]
    np.testing.assert_array_equal(column.missing, MODEL == "net")


@pytest.mark.parametrize(("runs", "steps"), [(12, 1), (40, 1), (300, 1), (12, 25), (40, 10)])
def test_gaps_at_random_are_seldom_taken_for_a_switch(runs, steps):
    rng = np.random.default_rng(runs)
    false_switches = 0
    for share in np.linspace(0.02, 0.8, 100):
        columns = {
            "a": rng.random(runs),
            "b": np.where(rng.random(runs) < share, np.nan, rng.random(runs)),
            "c": rng.random(runs),
            "few": rng.integers(0, 3, runs),
            "many": rng.integers(0, 20, runs),
            "y": rng.random(runs),
        }
        table = load_table({name: np.repeat(values, steps) for name, values in columns.items()})
        column = select(table, "y", keep="b").inputs.get("b")
        false_switches += column is not None and column.not_applicable is not None
    assert false_switches <= 2
