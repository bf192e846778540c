from pathlib import Path

import numpy as np
import pytest

from crejax._errors import InputError
from crejax._reading.load import load_table
from crejax._reading.options import ReadOptions
from crejax._reading.selection.select import select

X = np.random.default_rng(0).normal(size=(20, 2))
Y = X.sum(axis=1)
PUBLIC = Path(__file__).parents[3] / "shared" / "data"


def names(table):
    selection = select(table, ())
    return list(selection.inputs), list(selection.outputs)


@pytest.mark.parametrize(("write", "suffix"), [(np.savetxt, "txt"), (np.save, "npy")])
def test_inputs_outputs_and_names_in_a_file_each(write, suffix, tmp_path, saved):
    paths = tmp_path / f"x.{suffix}", tmp_path / f"y.{suffix}", saved("k 0 1\nc 0 1\n", "p.txt")
    write(paths[0], X)
    write(paths[1], Y)
    table = load_table(paths[0], ReadOptions(output_file=paths[1], params=paths[2]))
    assert (names(table), table.sources, table.notices) == ((["k", "c"], ["y"]), paths, [])
    np.testing.assert_array_equal(table.columns["c"].values, X[:, 1])
    np.testing.assert_array_equal(table.columns["y"].values, Y)


def test_columns_beyond_the_parameters_are_outputs(read, saved):
    params = saved("k 0 1\nc 0 1\n", "p.txt")
    content = "".join(f"{i + 1} {a} {b} {a + b}\n" for i, (a, b) in enumerate(X))
    assert names(read(content, params=params)) == (["k", "c"], ["y"])
    with pytest.raises(InputError, match="names 2 inputs, but there are 1 columns"):
        read("1.5\n2.5\n", params=params)


def test_a_shared_identifier_is_no_output(read, saved):
    inputs = "run,a\n1,0.5\n2,0.7\n"
    table = read(inputs, output_file=saved("run,p,q\n1,5,6\n2,7,8\n", "y.csv"))
    assert names(table) == (["a"], ["p", "q"])
    assert list(select(table, "p").inputs) == ["a"]


KEYED = "job,site,a\n" + "".join(f"j{i // 2},{'ns'[i % 2]},0.{i}\n" for i in range(6))


@pytest.mark.parametrize(
    ("inputs", "outputs", "y"),
    [
        ("run,a\n1,0.5\n2,0.7\n3,0.9\n", "run,y\n3,9\n1,5\n", [5, None, 9]),
        ("run,a\n1,0.5\n2,0.7\n3,0.9\n", "run_id,y\n3,9\n1,5\n2,7\n", [5, 7, 9]),
        ("a\n0.5\n0.7\n0.9\n", "a,y\n0.9,9\n0.7,-1\n0.5,5\n", [5, None, 9]),
        (KEYED, "site,job,y\ns,j2,5\nn,j1,2\ns,j1,3\n", [None, None, 2, 3, None, 5]),
    ],
)
def test_rows_are_matched_by_shared_columns(inputs, outputs, y, read, saved, cells):
    table = read(inputs, output_file=saved(outputs, "y.csv"), missing={"y": -1})
    assert cells(table.columns["y"]) == y and "are matched by" in table.notices[-1]


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ("job,site,y\nj0,n,1\nj0,n,2\n", "'job' = 'j0' and 'site' = 'n' is twice in"),
        ("job,site,y\nj0,n,1\nj7,n,2\n", "'j7' .* but not in"),
        ("job,y\nj0,1\nj1,2\n", "Several rows .* the same 'job'"),
    ],
)
def test_keys_that_do_not_match_the_runs(outputs, message, read, saved):
    with pytest.raises(InputError, match=message):
        read(KEYED, output_file=saved(outputs, "y.csv"))


@pytest.mark.parametrize(("runs", "is_named"), [("123", False), ("312", True)])
def test_run_numbers_that_only_the_outputs_have(runs, is_named, read, saved):
    outputs = saved("run,y\n" + "".join(f"{run},{run}.5\n" for run in runs), "y.csv")
    notices = read("a\n0.5\n0.7\n0.9\n", output_file=outputs).notices
    assert any("'run' is out of order" in notice for notice in notices) == is_named


def test_an_index_that_was_reset_is_no_key(read, saved):
    def indexed(name, count):
        return f",{name}\n" + "".join(f"{i},0.{i}\n" for i in range(count))

    with pytest.raises(InputError, match="lengths differ"):
        read(indexed("a", 12), output_file=saved(indexed("y", 10), "y.csv"))


def test_failed_runs_keep_their_place_in_the_output_file(read, saved, cells):
    inputs = "a\n0.5\n0.7\n0.9\n"
    assert cells(read(inputs, output_file=saved("1.5\n\n3\n", "y")).columns["y"]) == [1.5, None, 3]
    with pytest.raises(InputError, match="3 rows in .* and 2 in"):
        read(inputs, output_file=saved("1.5\n3\n", "y"))


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public sample files are absent")
def test_the_public_sample_files():
    stress = select(load_table(PUBLIC / "simdec_stress.csv"), "delta_sig")
    assert (list(stress.inputs), stress.notices) == (["Kf", "sigma_res", "Rp0.2", "R"], [])
    truss = select(load_table(PUBLIC / "dakota_truss.out"), "Node_*")
    assert (list(truss.inputs), len(truss.outputs["Node_2_Disp_2"].values)) == (
        ["Au", "Ao", "P", "E"],
        200,
    )
    options = ReadOptions(
        output_file=PUBLIC / "salib_model_output.txt", params=PUBLIC / "salib_params.txt"
    )
    morris = load_table(PUBLIC / "salib_model_input.txt", options)
    assert (names(morris), morris.rows) == ((["x1", "x2", "x3"], ["y"]), 400)


def test_paths_in_the_home_folder_and_names_with_a_tilde(saved, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    paths = saved("1.5\n2.5\n", "~lock.csv"), saved("3\n4\n", "y"), saved("k 0 1\n", "p")
    table = load_table("~lock.csv", ReadOptions(output_file="~/y", params="~/p"))
    assert (names(table), table.sources[1:]) == ((["k"], ["y"]), paths[1:])
