"""The table of `crejax run` is read as it is, and its chosen rows never pass for a sample."""

import json
from pathlib import Path

import jax
import numpy as np
import polars
import pytest
from scipy import stats

import crejax
from crejax._dataset.checks import check_dataset
from crejax._dataset.dataset import datasets_of
from crejax._dataset.declared import Declared, declared_for
from crejax._distributions import families
from crejax._distributions.inputs import as_inputs
from crejax._reading.load import load_table
from crejax._reading.selection.select import select
from crejax._running.session import open_session

SAVED = Path(__file__).parents[2] / "saved" / "runs_format_1.csv"
INPUTS = {"a": stats.norm(), "b": stats.norm()}


def table_of_runs(path, simulate, inputs=INPUTS, counts=(60, 100), chosen=None):
    with open_session(crejax.Simulator(simulate, store=path), as_inputs(inputs)) as session:
        for count in counts:
            session.sample(count, jax.random.key(0))
        if chosen is not None:
            session.run(chosen, chosen=True)
    return path


def linear(run):
    return {"sum": 3 * run["a"] + 4 * run["b"], "difference": run["a"] - run["b"]}


@pytest.mark.parametrize("data", [SAVED, polars.read_csv(SAVED)], ids=["file", "frame"])
@pytest.mark.parametrize("outputs", [None, "z"])
def test_format_1_names_its_own_inputs_and_outputs(data, outputs):
    selection = select(load_table(data), outputs, keep=["run", "chosen"])
    assert list(selection.inputs) == ["a", "b"]
    assert list(selection.outputs) == ([outputs] if outputs else ["y", "z"])
    assert np.flatnonzero(selection.outputs["z"].missing).tolist() == [6]
    assert len(selection.inputs["a"].values) == 40
    [notice] = selection.notices
    assert notice.startswith("4 of the 44 runs were chosen")


def test_reasons_for_failures_and_inputs_like_identifiers_cause_no_notice(tmp_path):
    def simulate(run):
        if run["a"] < 0:
            raise ValueError(f'"{run["a"]}"; 1,5; a|b; # % \t x')
        return run["a"]

    inputs = {"seed": stats.randint(0, 10**6), "a": stats.norm()}
    selection = select(load_table(table_of_runs(tmp_path / "runs.csv", simulate, inputs)), None)
    assert (list(selection.inputs), selection.notices) == (["seed", "a"], [])
    assert np.array_equal(selection.outputs["y"].missing, selection.inputs["a"].values < 0)


@pytest.mark.parametrize(
    "labels",
    [["NA", "EU"], [" lead", "tin"], ["001", "002", "1"], ["-O2", "-O3"], ["1", "2", "none"]]
    + [["10k", "22k"], ["304", "316"], ["2024-01-01", "2024-07-01"], ["5%", "+5%"], ["y", "n"]],
    ids=str,
)
def test_labels_read_back_as_typed(tmp_path, labels):
    inputs = INPUTS | {"kind": families.category(labels)}
    path = tmp_path / "runs.csv"
    table = load_table(table_of_runs(path, lambda run: labels.index(run["kind"]), inputs, [24]))
    selection = select(table, None)
    declared_for(table, selection, inputs, crejax.ReadOptions())
    column = selection.inputs["kind"]
    expected = [labels[int(position)] for position in selection.outputs["y"].values]
    assert [column.labels[code] for code in column.values] == expected
    assert not column.missing.any() and selection.notices == []


def test_labels_stay_beside_the_users_notes(tmp_path):
    inputs = INPUTS | {"kind": families.category(["NA", "EU"])}
    path = table_of_runs(tmp_path / "runs.csv", lambda run: run["a"], inputs, [24])
    path.write_text("Second try\n" + path.read_text().replace("\n", ",seen\n"))
    column = select(load_table(path), None).inputs["kind"]
    assert sorted(column.labels) == ["EU", "NA"] and not column.missing.any()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda frame: frame.with_columns(crejax_format=2), "has format 2"),
        (lambda frame: frame.drop("status"), "moved or removed"),
        (lambda frame: frame.filter(chosen=1), "no random sample"),
    ],
)
def test_a_table_that_would_be_misread_is_refused(edit, message):
    with pytest.raises(ValueError, match=message):
        select(load_table(edit(polars.read_csv(SAVED))), "y")


def test_kept_chosen_rows_are_marked_and_escape_the_checks(tmp_path):
    along_a_limit = np.linspace([5, -1], [-1, 5], 80)
    path = table_of_runs(tmp_path / "runs.csv", linear, chosen=along_a_limit)
    selection = select(load_table(path), "sum", with_chosen=True)
    [dataset] = datasets_of(selection, {"a": (0,), "b": (1,)}, Declared(as_inputs(INPUTS)))
    assert np.array_equal(dataset.values[dataset.chosen], along_a_limit)
    assert np.array_equal(dataset.random_sample.values, dataset.values[:100])
    assert (check_dataset(dataset), dataset.dependent_columns) == ([], [])


@pytest.mark.slow
def test_analyze_needs_no_flag_and_is_not_moved_by_chosen_rows(command, tmp_path):
    path = table_of_runs(tmp_path / "runs.csv", linear)
    outcome = command("analyze", path, "--json")
    assert (outcome.code, outcome.err) == (0, "")
    outputs = json.loads(outcome.out)["outputs"]
    assert outputs["sum"]["first"]["b"]["value"] == pytest.approx(1 - 3 / 5, abs=0.03)
    table_of_runs(path, linear, chosen=np.linspace([5, -1], [-1, 5], 80))
    outcome = command("analyze", path, "--json")
    assert json.loads(outcome.out)["outputs"] == outputs
    assert "80 of the 180 runs were chosen" in outcome.err
