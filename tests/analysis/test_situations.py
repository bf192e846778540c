"""Tables that users meet. Most share one shape, and so one compilation."""

import warnings

import numpy as np
import pytest

import crejax

pytestmark = pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")

N = 5000
TRUE = 1 - np.sqrt(1 - np.array([9, 4, 1]) / 14)


def table(seed=0, n=N, **changes):
    """y = 3a + 2b + c, after the changes to the inputs and before any to y."""
    rng = np.random.default_rng(seed)
    data = dict(zip("abc", rng.normal(size=(3, n)), strict=True))
    data["y"] = 3 * data["a"] + 2 * data["b"] + data["c"]
    for name, change in changes.items():
        data[name] = change(data, rng)
    return data


def run(data, output="y", **options):
    """The whole record, that of the output y, and the warnings as one text."""
    rows = len(next(iter(data.values())) if isinstance(data, dict) else data)
    if rows == N:  # The long table is for the tests of bins.
        options.setdefault("surrogate", False)
    record = crejax.analyze(data, output, **options).to_dict()
    return record, record["outputs"].get("y"), " ".join(record["warnings"])


def values(output):
    return [entry["value"] for entry in output["first"].values()]


@pytest.mark.parametrize("seed", range(5))
def test_a_clean_table_gets_true_indices_and_no_warning(seed):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        _, y, _ = run(table(seed))
    assert values(y) == pytest.approx(TRUE, abs=0.025)
    assert y["ranking"] == ["a", "b", "c"] and y["ties"] == []
    assert [entry["first_share"] for entry in y["first"].values()] == [1, 0, 0]
    assert all(entry["low"] < entry["value"] < entry["high"] for entry in y["first"].values())
    assert y["remainder"] == pytest.approx(1 - sum(values(y)) - sum(p["value"] for p in y["pairs"]))


@pytest.mark.slow
def test_bad_rows_are_dropped_and_counted(on_cpu):
    data = table()
    holes = np.tile([np.nan, np.inf], 125)
    padded = {name: np.concatenate([column[:250], column]) for name, column in data.items()}
    padded["y"][:200] = holes[:200]
    padded["b"][200:250] = holes[200:]
    record, y, messages = run(padded, surrogate=False)
    assert (record["rows"], record["dropped"], y["dropped"]) == (N, 250, 250)
    assert y["first"] == run(data)[1]["first"]
    assert "250 of 5,250 rows are dropped" in messages and "depend" not in messages


def test_failures_that_depend_on_an_input_and_outputs_with_their_own_rows(on_cpu):
    data = table(z=lambda data, rng: np.where(data["a"] > 1.5, np.nan, data["y"]))
    record, y, messages = run(data, ["y", "z"])
    assert (y["rows"], record["outputs"]["z"]["rows"]) == (N, (data["a"] <= 1.5).sum())
    assert y["first"] == run(table())[1]["first"]
    assert "failures depend on 'a'" in messages and "'b'" not in messages


def test_a_code_for_failed_runs():
    data = {name: np.concatenate([column, column[:40] + 1e-3]) for name, column in table().items()}
    data["y"][N:] = -9999
    assert "--missing y=-9999" in run({name: column[40:] for name, column in data.items()})[2]
    record, y, messages = run(data, read=crejax.ReadOptions(missing=[-9999]), surrogate=False)
    assert record["dropped"] == 40 and values(y) == values(run(table())[1])
    assert "--missing" not in messages


@pytest.mark.parametrize("share", [0.5, 0.05])
def test_an_inert_input_with_ties_in_a_table_sorted_by_the_output(share):
    def mostly_zero(data, rng):
        nonzero = rng.random(N) < share
        return np.where(nonzero, 1 + rng.random(N) if share < 0.5 else 1.0, 0.0)

    data = table(c=mostly_zero)
    by_output = {name: column[np.argsort(data["y"])] for name, column in data.items()}
    in_order = run(by_output)[1]
    shuffled = run(data)[1]
    assert abs(in_order["first"]["c"]["value"]) < 0.005
    for name, entry in in_order["first"].items():
        assert entry == pytest.approx(shuffled["first"][name], abs=1e-9)


@pytest.mark.slow
def test_inert_inputs_are_seldom_significant():
    def p_values(seed):
        data = table(
            seed,
            y=lambda data, rng: np.exp(1.5 * data["a"]),
            c=lambda data, rng: rng.integers(2, size=N),
        )
        first = run(data)[1]["first"]
        assert first["a"]["significant"]
        assert all(
            entry["significant"] == (entry["value"] > entry["threshold"])
            for entry in first.values()
        )
        return [first[name]["p_value"] for name in "bc"]

    p = np.array([p_values(seed) for seed in range(60)])
    assert (p <= 0.05).mean() <= 0.1  # 2.5 standard errors above 0.05
    assert p.mean() == pytest.approx(0.5, abs=0.08)


def test_labels_have_no_order():
    rng = np.random.default_rng(1)
    code = rng.integers(40, size=N)
    a = rng.normal(size=N)
    y = rng.normal(size=40)[code] + a

    def with_labels(labels):
        return run({"kind": [f"steel {labels[k]}" for k in code], "a": a, "y": y})[1]

    original = with_labels(range(40))
    renamed = with_labels(rng.permutation(40))
    assert values(original) == pytest.approx(values(renamed), abs=1e-12)
    assert original["pairs"][0]["value"] == pytest.approx(renamed["pairs"][0]["value"], abs=1e-12)
    assert original["first"]["kind"]["value"] == pytest.approx(
        1 - 0.9032 / original["cre"], abs=0.02
    )


def test_a_constant_output():
    data = table(z=lambda data, rng: np.full(N, 0.1))
    with pytest.raises(ValueError, match="'z' is constant"):
        run(data, "z")
    record, y, messages = run(data, ["y", "z"])
    assert values(record["outputs"]["z"]) == [None] * 3 and "'z' is constant" in messages
    assert y["ranking"][0] == "a"


def test_a_constant_input():
    with pytest.warns(crejax.CrejaxWarning, match="index is 0: 'c'"):
        _, y, _ = run(table(c=lambda data, rng: np.ones(N)))
    assert y["first"]["c"]["value"] == 0 and y["first"]["c"]["significant"] is False
    assert [pair["value"] for pair in y["pairs"] if "c" in pair["inputs"]] == [0, 0]


@pytest.mark.parametrize("of_a", [lambda a: np.maximum(0, a - 1.5), lambda a: a > 0.5, lambda a: a])
def test_an_output_that_one_input_fixes(of_a):
    _, y, messages = run(table(y=lambda data, rng: of_a(data["a"])))
    assert y["first"]["a"]["value"] > 0.85
    assert all(entry["low"] < 0 < entry["high"] for entry in (y["first"]["b"], y["first"]["c"]))
    assert "Dependent" not in messages and "--missing" not in messages


@pytest.mark.parametrize(
    "change",
    [
        {"y": lambda data, rng: data["y"] + 1e9},
        {"y": lambda data, rng: data["y"] * 1e-30},
        {"y": lambda data, rng: data["y"] * 1e300},
        {"y": lambda data, rng: (data["y"] * 1e6).astype("i8") + 2**62},
        {"a": lambda data, rng: data["a"] + 1.7e9},
        {"a": lambda data, rng: (data["a"] * 1e7).astype("i8") + 2**62},
        {"a": lambda data, rng: (data["a"] * 1e9).astype("i8").astype("datetime64[ms]")},
    ],
)
def test_offsets_and_scales_lose_nothing(change):
    assert values(run(table(**change))[1]) == pytest.approx(values(run(table())[1]), abs=1e-6)


@pytest.mark.parametrize("shape", [lambda a: a, np.square])
def test_dependent_inputs_are_named(shape):
    messages = run(table(b=lambda data, rng: shape(data["a"]) + 0.3 * rng.normal(size=N)))[2]
    assert "Dependent inputs: 'a' with 'b'." in messages and "overlaps" in messages
    assert "another output" not in messages


def test_an_input_that_is_really_an_output():
    messages = run(table(c=lambda data, rng: np.exp(data["a"] - data["b"])))[2]
    assert "'c' looks like another output" in messages


@pytest.mark.parametrize("seed", range(4))
def test_a_few_rows_dominate(seed):
    _, y, messages = run(table(seed, y=lambda data, rng: np.exp(3 * data["a"])))
    assert y["ranking"][0] == "a" and "few rows dominate 'y'" in messages


def test_the_lower_tail_is_the_upper_tail_of_the_negative():
    data = table(y=lambda data, rng: np.exp(data["a"]) + data["b"])
    lower = run(data, tail="lower")[1]
    assert lower["first"] == run(data | {"y": -data["y"]})[1]["first"]
    assert lower["given"]["overall"][2] == pytest.approx(np.median(data["y"]), abs=0.01)


def test_equal_inputs_cannot_be_told_apart():
    data = table()
    a = data["a"][:2500]
    b = data["b"][:2500]
    data |= {"a": np.r_[a, b], "b": np.r_[b, a]}
    y = run(data | {"y": data["a"] + data["b"]})[1]
    assert [sorted(pair) for pair in y["ties"]] == [["a", "b"]]
    assert y["first"]["a"]["first_share"] == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize(("n", "d"), [(8, 2), (60, 100)])
@pytest.mark.slow
def test_a_small_table(n, d):
    x = np.random.default_rng(0).normal(size=(n, d))
    record, y, messages = run(x, x[:, 0] + x[:, 1], surrogate=False)
    assert y["pairs"] == [] and len(record["warnings"]) == 1
    assert "Too few rows" in messages and "rows would give" in messages
    assert min(entry["high"] - entry["low"] for entry in y["first"].values()) > 0.1
    with pytest.raises(ValueError, match="at least 8"):
        run(x[:7], x[:7, 0])


@pytest.mark.slow
def test_repeated_input_rows_are_resampled_and_permuted_together():
    def covered_and_false_alarm(seed):
        data = table(seed, n=250, c=lambda data, rng: rng.normal(size=250))
        data = {name: np.repeat(column, 20) for name, column in data.items()}
        data["y"] += 0.5 * np.random.default_rng(seed).normal(size=N)
        _, y, messages = run(data, surrogate=False)
        assert "only 250 of the 5,000 rows differ" in messages and "Dependent" not in messages
        truth = 1 - np.sqrt(1 - 9 / 14.25)
        first = y["first"]
        return first["a"]["low"] < truth < first["a"]["high"], first["c"]["significant"]

    coverage, false_alarms = np.mean([covered_and_false_alarm(seed) for seed in range(30)], axis=0)
    assert coverage >= 0.85 and false_alarms <= 0.15


def test_a_saltelli_design_is_recognised():
    a, b = np.random.default_rng(0).normal(size=(2, 1000, 3))
    x = np.concatenate([a, b, *(np.where(np.arange(3) == j, b, a) for j in range(3))])
    assert "Saltelli" in run(x, x @ [3, 2, 1], surrogate=False)[2]


def test_few_levels_repeat_by_chance():
    rng = np.random.default_rng(0)
    x = rng.integers(4, size=(N, 3)).astype(float)
    assert run(x, x.sum(axis=1) + rng.normal(size=N))[2] == ""
    assert "Repeated input rows" in run(x, x.sum(axis=1))[2]


@pytest.mark.slow
def test_many_outputs_are_each_ranked():
    x = np.random.default_rng(0).normal(size=(300, 2))
    angle = np.linspace(0, np.pi / 2, 200)
    outputs = run(x, x @ [np.cos(angle), np.sin(angle)], replicates=64)[0]["outputs"]
    assert [outputs[name]["ranking"][0] for name in ("y1", "y200")] == ["x1", "x2"]


def test_dependent_inputs_with_few_levels_are_not_taken_for_repeated_runs():
    level = (8 * table()["a"]).round()
    _, y, messages = run(
        table(a=lambda *_: level, b=lambda *_: level // 2, c=lambda data, _: data["c"] > 0)
    )
    assert len(y["pairs"]) == 3 and "resampled" not in messages and "Too few" not in messages


def test_an_input_whose_cells_are_too_small_or_too_few():
    data = table(n=300, c=lambda data, rng: [f"lot {i}" for i in rng.integers(100, size=300)])
    messages = run(data, intervals=False, order=1, estimator=crejax.PlugIn())[2]
    assert "fewer than 8 rows to a label" in messages and "only 1 bin here" in messages
