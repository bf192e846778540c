import numpy as np
import pandas as pd
import pytest

from crejax._errors import InputError
from crejax._reading.load import load_table, table_from_arrays
from crejax._reading.selection.select import resolve, select

RNG = np.random.default_rng(0)
NOISE = RNG.normal(size=200)
COUNT = np.arange(1, 201)
RANDOM_IDS = RNG.permutation(5000)[:200]


def table(**columns):
    return load_table({**columns, "a": NOISE, "y": NOISE})


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("run", COUNT),
        ("ID", RANDOM_IDS),
        ("sampleId", RANDOM_IDS),
        ("Case number", COUNT.astype(float)),
        ("seed", RANDOM_IDS),
        ("", COUNT),
        ("run", COUNT // 2),
        ("[run number]", COUNT // 40),
        ("trial_id", [f"t{i % 10}" for i in COUNT]),
        ("Unnamed: 0", COUNT % 20),
        ("__index_level_0__", NOISE),
        ("n", COUNT),
        ("solver iteration", COUNT),
        ("folder", [f"job-{i}" for i in RANDOM_IDS]),
    ],
)
def test_identifiers_are_left_out_unless_asked_for(name, values):
    runs = table(**{name: values})
    selection = select(runs, "y")
    name = name or "column 1"
    assert list(selection.inputs) == ["a"]
    assert repr(name) in selection.notices[0]
    assert list(select(runs, "y", keep=[name]).inputs) == [name, "a"]
    assert list(select(runs, "y", inputs=[name]).inputs) == [name]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("temperature", np.sort(NOISE)),
        ("year", COUNT + 1900),
        ("turns", COUNT),
        ("Reynolds number", np.sort(RANDOM_IDS)),
        ("index", NOISE),
        ("material_id", COUNT % 5),
        ("scenario", COUNT % 12),
        ("run", COUNT % 4 * 50 + 200),
        ("runs", COUNT % 4),
        ("duration", RANDOM_IDS),
        ("start", COUNT.astype("datetime64[D]")),
        ("run time", RANDOM_IDS),
        ("interface", ["bonded", "free"] * 100),
        ("day", COUNT.astype("datetime64[D]")),
    ],
)
def test_real_inputs_are_kept_however_they_are_ordered(name, values):
    assert list(select(table(**{name: values}), "y").inputs) == [name, "a"]


def test_a_scenario_number_is_left_out_beside_the_inputs_that_it_determines():
    code = COUNT % 12
    runs = table(scenario=code, material_id=code, rain=NOISE[code])
    assert list(select(runs, "y").inputs) == ["material_id", "rain", "a"]


@pytest.mark.parametrize("rows", [9, 60, 200])
@pytest.mark.parametrize("place", [0, -1])
def test_an_ensemble_with_a_base_case_loses_no_row(rows, place, read):
    names = [*map(str, range(rows))]
    names[place] = "base"
    frame = pd.DataFrame({"real_name": names, "a": NOISE[:rows], "y": NOISE[:rows]})
    selection = select(read(frame.to_csv(index=False)), "y")
    assert (list(selection.inputs), len(selection.notices)) == (["a"], 1)
    np.testing.assert_array_equal(selection.inputs["a"].values, NOISE[:rows])


def test_a_file_without_a_header_loses_its_counter(read):
    selection = select(read("".join(f"{i} {i % 7}.5 {i % 3}\n" for i in COUNT)), "x3")
    assert list(selection.inputs) == ["x2"]


def test_a_counter_under_another_name_is_pointed_out(read):
    selection = select(read("k,y\n" + "".join(f"{i},0.5\n" for i in COUNT)), "y")
    assert list(selection.inputs) == ["k"]
    assert "--ignore" in selection.notices[0]


def test_names_resolve_exactly_then_loosely():
    names = ["E", "e", "Wall thickness", "Länge [µm]"]
    assert [resolve(name, names) for name in ("e", "wallthickness", "LÄNGE [μm]")] == names[1:]
    for name, message in (("wal thickness", "'Wall thickness'"), ("Länge", "µm")):
        with pytest.raises(InputError, match=f"Did you mean .*{message}"):
            resolve(name, names)
    with pytest.raises(InputError, match="could be 'Ab' or 'aB'"):
        resolve("ab", ["Ab", "aB"])


def test_patterns_keep_the_order_of_the_table_and_yield_to_exact_names():
    steps = {f"T_{i} [K]": NOISE for i in range(200)}
    runs = table(**steps, **{"p*": NOISE, "p1": NOISE})
    assert list(select(runs, "T_* [K]").outputs) == list(steps)
    assert list(select(runs, "t_*", ignore="T_0 [K]").outputs) == list(steps)[1:]
    assert list(select(runs, "p*").outputs) == ["p*"]
    assert list(select(runs, "y", inputs="*", ignore="T_*").inputs) == ["p*", "p1", "a"]


def test_trouble_in_an_unused_column_does_not_matter():
    runs = table(when=["01/02/2024", "02/01/2024"] * 100, z=NOISE * 1j, b=["error", *NOISE[1:]])
    assert select(runs, "y", inputs="a").notices == []
    assert select(runs, "y", ignore=["when", "z", "b"]).notices == []


def test_empty_columns_are_left_out_and_many_notices_are_counted():
    selection = select(table(**{f"spare {i}": [None] * 200 for i in range(30)}), "y")
    assert list(selection.inputs) == ["a"]
    assert selection.notices[0] == "Column 'spare 0' is empty and is left out."
    assert selection.notices[-1] == "22 more columns are left out."


def test_a_column_of_remarks_does_not_cost_the_rows_without_one():
    runs = table(remark=["checked", *[None] * 199])
    assert list(select(runs, "y").inputs) == ["a"]
    assert "only 1 of 200 rows" in select(runs, "y").notices[0]
    assert "remark" in select(runs, "y", keep="remark").inputs


@pytest.mark.parametrize("values", [[True, False], ["yes", "no"], ["TRUE", "false"]])
def test_booleans_are_categories_as_inputs_and_numbers_as_outputs(values):
    runs = table(failed=values * 100)
    assert select(runs, "y").inputs["failed"].kind == "category"
    output = select(runs, "failed").outputs["failed"]
    assert (output.kind, output.values.tolist()) == ("number", [1, 0] * 100)


def test_numbers_can_be_declared_categories(cells):
    column = select(table(code=[30, 4, None, 4] * 50), "y", categorical="code").inputs["code"]
    assert (column.labels, cells(column)[:4]) == (("4", "30"), ["30", "4", None, "4"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"outputs": ()}, "--output. The columns are 'kind', 'day', 'a', 'y'"),
        ({"outputs": "kind"}, "holds text, such as 'iron'"),
        ({"outputs": "day"}, "holds dates"),
        ({"outputs": "y", "inputs": ["a", "Y"]}, "both an output and an input"),
        ({"outputs": "y", "ignore": "*"}, "No input columns"),
        ({"outputs": "y", "ignore": "knd"}, "Did you mean 'kind'"),
        ({"outputs": "z*"}, r"no column 'z\*'"),
    ],
)
def test_bad_choices(arguments, message):
    runs = table(kind=["iron", "steel", "tin", "tin"] * 50, day=COUNT.astype("datetime64[D]"))
    with pytest.raises(InputError, match=message):
        select(runs, **arguments)


def test_too_many_categories():
    runs = load_table({"k": [f"k{i % 10_001}" for i in range(30_003)], "y": np.ones(30_003)})
    with pytest.raises(InputError, match="10,001 categories.*--ignore"):
        select(runs, "y")


@pytest.mark.parametrize("source", ["file", "frame", "arrays"])
def test_of_two_words_the_rarer_is_one(source, read, cells):
    words = ["accept", "reject", "Accept", None, "accept"] * 40
    frame = pd.DataFrame({"a": NOISE, "y": words})
    runs = {
        "file": lambda: read(frame.to_csv(index=False)),
        "frame": lambda: load_table(frame.astype({"y": "category"})),
        "arrays": lambda: table_from_arrays(NOISE, words),
    }[source]()
    selection = select(runs, "y")
    assert cells(selection.outputs["y"]) == [0, 1, 0, None, 0] * 40
    assert "'reject' as 1 and 'Accept' as 0" in selection.notices[0]


def test_a_number_and_a_word_are_not_two_outcomes():
    with pytest.raises(InputError, match="holds text, such as 'crashed'"):
        select(table(z=["0", "crashed"] * 100), "z")


def test_the_cluster_column_is_an_input_only_if_kept(cells):
    runs = table(run=COUNT // 20, site=COUNT % 7)
    selection = select(runs, "y", unit="Site")
    assert (list(selection.inputs), selection.cluster[0], selection.identifiers) == (
        ["a"],
        "site",
        {},
    )
    assert list(select(runs, "y", unit="site", keep="site").inputs) == ["site", "a"]
    selection = select(runs, "y", unit="run")
    assert (cells(selection.cluster[1]), selection.notices) == ((COUNT // 20).tolist(), [])
    for unit, message in (("y", "both an output and --unit"), ("sight", "Did you mean 'site'")):
        with pytest.raises(InputError, match=message):
            select(runs, "y", unit=unit)


@pytest.mark.parametrize("choice", [{}, {"inputs": "a"}, {"ignore": "run"}])
def test_identifiers_are_handed_on_however_they_were_left_out(choice):
    assert list(select(table(run=COUNT // 20), "y", **choice).identifiers) == ["run"]
