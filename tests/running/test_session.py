"""A simulator's runs and their table: nothing is lost, repeated or mixed up."""

import errno
import multiprocessing
import shutil
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import crejax
from crejax._distributions import families
from crejax._distributions.inputs import as_inputs
from crejax._running.run_table import RunTable
from crejax._running.session import open_session
from tests.running.scripts import (
    ECHO,
    INPUTS,
    KEY,
    is_alive,
    notices,
    rows,
    sampled,
    script,
    starts,
)

SAVED = Path(__file__).parents[1] / "saved"


def product(run):
    return run["a"] * run["b"]


def test_the_table_holds_the_design_and_its_results():
    runs = sampled(script(), 12)
    design = crejax.sample(INPUTS, 12, key=KEY)
    assert np.allclose(runs.x, np.column_stack(list(design.values())), rtol=1e-13, atol=0)
    assert [float(row["y"]) for row in rows()] == runs.x[:, 0].tolist()
    assert [(row["status"], row["chosen"]) for row in rows()] == [("ok", "0")] * 12
    assert f"echo y = {runs.x[2, 0]}; " in Path("runs.csv.runs/000003/sim.sh").read_text()


def test_a_value_is_one_argument_and_meets_no_shell():
    labels = ["two words", "$(touch x); 'y' *"]
    inputs = {"my kind": families.category(labels), "n": stats.randint(3, 5)}
    Path("show").write_text('#!/bin/sh\nprintf "%s|" "$@" > seen; echo $#\n')
    Path("show").chmod(0o755)
    command = "./show {{my kind}} -n={{n}}"
    sampled(crejax.Simulator(command, outputs={"y": r"\d"}, store="runs.csv"), 4, inputs)
    assert {row["my kind"] for row in rows()} == set(labels)
    for row in rows():
        seen = Path(f"runs.csv.runs/{int(row['run']):06d}/seen").read_text()
        assert (seen, row["y"]) == (f"{row['my kind']}|-n={row['n']}|", "2.0")
        assert row["n"] in ("3", "4")


def test_a_template_may_be_the_program_and_write_to_a_file():
    Path("case").mkdir()
    Path("case/go").write_text("#!/bin/sh\necho {{a}} {{b}} > result\n")
    Path("case/go").chmod(0o755)
    outputs = {"y": {"pattern": r"\S+$", "file": "result"}}
    runs = sampled(crejax.Simulator("case/go", templates="case/go", outputs=outputs, jobs=4), 20)
    assert np.array_equal(runs.y[:, 0], runs.x[:, 1])
    assert not list(Path().glob("crejax-runs-*"))


def test_a_larger_count_adds_runs_and_a_smaller_none():
    first = sampled(script(), 8)
    sampled(script(), 5)
    second = sampled(script(), 20)
    assert np.array_equal(second.x[:8], first.x)
    assert len(starts()) == len(set(starts())) == 20
    assert stats.kstest(second.x[:, 0], "uniform").statistic < 0.13


@pytest.mark.parametrize("jobs", [1, 3])
def test_interruptions_leave_no_trace(jobs):
    calls = []
    stops = {4, 5, 9, 17}

    def interrupted(run):
        calls.append(run["a"])
        if len(calls) in stops:
            stops.remove(len(calls))
            calls.remove(run["a"])
            raise KeyboardInterrupt
        return product(run)

    for store in ("stopped.csv", "whole.csv"):
        calls.clear()
        for count in (12, 24):
            while True:
                try:
                    sampled(crejax.Simulator(interrupted, store=store, jobs=jobs), count)
                    break
                except KeyboardInterrupt:
                    continue
        assert len(calls) == len(set(calls)) == 24
        assert len(stops) < 4
    assert Path("stopped.csv").read_bytes() == Path("whole.csv").read_bytes()


def test_a_row_that_was_cut_anywhere_is_recovered_from_its_folder():
    sampled(script(), 6)
    whole = Path("runs.csv").read_bytes()
    for cut in range(1, len(whole.splitlines()[-1]) + 2, 3):
        Path("runs.csv").write_bytes(whole[:-cut])
        assert len(sampled(script(), 6).x) == 6
        assert Path("runs.csv").read_bytes().rstrip() == whole.rstrip()
    assert len(starts()) == 6


@pytest.mark.parametrize("jobs", [1, 3])
def test_a_full_disk_loses_and_repeats_nothing(jobs, monkeypatch):
    append = RunTable._append

    def until_full(table, path, line):
        if len(table.rows) > 4:
            raise OSError(errno.ENOSPC, "No space left on device")
        append(table, path, line)

    with monkeypatch.context() as patch, pytest.raises(ValueError, match="No space left"):
        patch.setattr(RunTable, "_append", until_full)
        sampled(script(jobs=jobs), 6)
    assert len(rows()) == 4
    finished = {
        path.parent.name for path in Path().glob("*/*/crejax.json") if "null" in path.read_text()
    }
    before = len(starts())
    runs = sampled(script(), 6)
    assert len(finished) >= 5
    assert len(starts()) == before + 6 - len(finished)
    assert np.array_equal(runs.y[:, 0], runs.x[:, 0])


def test_deleting_the_table_starts_afresh():
    sampled(script(), 6)
    Path("runs.csv").unlink()
    sampled(script(), 6)
    assert len(starts()) == 12


def test_failures_are_recorded_and_can_be_retried():
    trouble = f"""[ -e '{Path.cwd()}/mended' ] || case {{{{a}}}} in
        0.1*) echo y = 1; echo diverged >&2; exit 3;; 0.2*) exit 0;; 0.3*) kill -9 $$;; esac
        {ECHO}"""
    runs = sampled(script(trouble), 10)
    by_tenth = {row["a"][:3]: row for row in rows()}
    assert [by_tenth[a]["status"] for a in ("0.1", "0.2", "0.3", "0.4")] == [
        "failed: exit code 3",
        "failed: no match for 'y'",
        "failed: killed by signal 9",
        "ok",
    ]
    assert np.isnan(runs.y).sum() == len(runs.failures) == 3
    log = Path(f"runs.csv.runs/{int(by_tenth['0.1']['run']):06d}/crejax.stderr")
    assert log.read_text() == "diverged\n"
    Path("mended").touch()
    assert len(sampled(script(trouble), 10).failures) == 3
    retried = sampled(script(trouble, retry_failed=True), 10)
    assert np.array_equal(retried.y[:, 0], runs.x[:, 0])
    assert (len(starts()), len(rows())) == (14, 10)  # The killed run was tried twice at first.


def test_a_time_out_ends_the_children_too():
    detached = "import os, time; os.setsid(); time.sleep(60)"
    slow = f"""case {{{{a}}}} in 0.[0-4]*)
        trap 'echo y = 1; exit 0' TERM
        (sleep 60 & echo $! >> ../pids)
        '{sys.executable}' -S -c '{detached}' & echo $! >> ../pids
        wait;; esac; {ECHO}"""
    runs = sampled(script(slow, timeout=1.5), 2)
    assert list(runs.failures.values()) == ["timed out after 1.5 s"]
    pids = Path("runs.csv.runs/pids").read_text().split()
    assert len(pids) == 2
    assert not any(map(is_alive, pids))


def test_outputs_are_parsed_again_without_running():
    sampled(script(), 6)
    outputs = {"y": r"y = (\S+)", "z": r"z = (\S+)"}
    with pytest.raises(ValueError, match="--reparse"):
        sampled(script(outputs=outputs), 6)
    runs = sampled(script(outputs=outputs, reparse=True), 6)
    assert np.array_equal(runs.y, runs.x)
    assert np.array_equal(sampled(script(outputs=outputs), 6).y, runs.x)
    assert len(starts()) == 6

    before = Path("runs.csv").read_bytes()
    with pytest.raises(ValueError, match="every run would fail"):
        sampled(script(outputs={"y": r"Y = (\S+)"}, reparse=True), 6)
    Path("runs.csv.runs/000002/crejax.stdout").unlink()
    with pytest.raises(ValueError, match="Run 2 cannot be parsed again"):
        sampled(script(outputs=outputs, reparse=True), 6)
    assert Path("runs.csv").read_bytes() == before


def test_changes_are_noticed():
    sampled(script(), 6)
    before = Path("runs.csv").read_bytes()
    with pytest.raises(ValueError, match="a template has changed"):
        sampled(script(ECHO + " # note"), 8)
    options = {"templates": ["sim.sh"], "outputs": {"y": r"y = (\S+)"}, "store": "runs.csv"}
    script()
    with pytest.raises(ValueError, match="a template has changed"):
        sampled(crejax.Simulator("sh -e sim.sh", **options), 8)
    with pytest.raises(ValueError, match="distributions have changed"):
        sampled(script(), 8, INPUTS | {"b": stats.norm(0, 1.01)})
    with pytest.raises(ValueError, match="differ in 'c'"):
        sampled(script(), 8, INPUTS | {"c": stats.norm()})
    with pytest.raises(ValueError, match="are a command's"):
        sampled(crejax.Simulator(product, store="runs.csv"), 8)
    assert Path("runs.csv").read_bytes() == before

    sampled(script(ECHO + " # note", accept_changes=True), 7)
    runs = sampled(script(ECHO + " # note"), 8, dict(reversed(INPUTS.items())))
    assert np.array_equal(runs.y[:, 0], runs.x[:, 1])
    assert len(starts()) == 8


def test_a_changed_function_gets_a_notice():
    sampled(crejax.Simulator(product, store="runs.csv"), 4)
    for function, count in ((product, 0), (lambda run: 1, 1)):
        simulator = crejax.Simulator(function, store="runs.csv")
        with open_session(simulator, as_inputs(INPUTS)) as session:
            assert sum("has changed" in notice for notice in session.notices) == count


def test_it_stops_early_and_goes_on_once_the_study_is_corrected():
    with pytest.raises(ValueError, match=r"(?s)first 5 runs all failed.*no licence"):
        sampled(script("echo no licence >&2; exit 1"), 50)
    assert len(starts()) == len(rows()) == 5
    with pytest.raises(ValueError, match="no match for 'y'"):
        sampled(script(outputs={"y": r"Y = (\S+)"}), 50)
    assert sampled(script(), 50).failures == {}
    assert len(starts()) == 5 + 50  # The runs with the wrong pattern were not made again.


@pytest.mark.parametrize("mistake", ["exit 1", "echo no licence"])
def test_the_first_failures_are_made_again_after_a_change_that_cannot_be_seen(mistake):
    simulator = script(f"sh '{Path.cwd()}/solver' {{{{a}}}}")
    Path("solver").write_text(mistake)
    with pytest.raises(ValueError, match="start again"):
        sampled(simulator, 8)
    Path("solver").write_text("echo y = $1")
    runs = sampled(simulator, 8)
    assert np.array_equal(runs.y[:, 0], runs.x[:, 0])


def test_exit_codes_of_a_good_run():
    ending = ECHO + "; case {{run}} in 6) exit 0;; 7) exit 2;; esac; exit 1"
    with pytest.raises(ValueError, match=r"exit_codes = \[0, 1\]"):
        sampled(script(ending), 8)
    assert sampled(script(ending, exit_codes=[0, 1]), 8).failures == {7: "exit code 2"}
    with pytest.raises(ValueError, match="--reparse"):
        sampled(script(ending, exit_codes=[1, 2]), 8)
    runs = sampled(script(ending, exit_codes=[1, 2], reparse=True), 8)
    assert (runs.failures, runs.y[6, 0], len(starts())) == ({6: "exit code 0"}, runs.x[6, 0], 8)


def test_a_series_has_a_column_for_each_match_whichever_run_ends_first():
    text = """echo z = {{b}}; echo y = {{a}}
        case {{run}} in 1) exit;; esac; echo y = {{2 * a}}
        case {{run}} in 2) exit;; esac; echo y = {{3 * a}}"""
    outputs = {"y": {"pattern": r"y = (\S+)", "match": "all"}, "z": r"z = (\S+)"}
    assert "shorter runs count as failed" in notices(script(text, outputs=outputs), 5)
    runs = sampled(script(text, outputs=outputs), 5)
    assert runs.output_names == ["y[0]", "y[1]", "y[2]", "z"]
    assert runs.failures == {1: "no value for 'y[1]' and 'y[2]'", 2: "no value for 'y[2]'"}
    assert np.allclose(runs.y[2:, :3], runs.x[2:, :1] * [1, 2, 3], rtol=1e-12)
    whole = Path("runs.csv").read_text()
    header, *lines = whole.splitlines(keepends=True)
    Path("runs.csv").write_text("".join([header, *lines[2:]]))
    sampled(script(text, outputs=outputs, reparse=True), 5)
    assert Path("runs.csv").read_text() == whole


@pytest.mark.parametrize(
    ("text", "old", "failure"),
    [
        ("echo no licence", "y = 42\n", "no match for 'y' in what the program wrote"),
        ("echo no licence >> out", "y = 42", "no match for 'y' in what the program wrote"),
        ("echo y = {{a}} >> out", "y = 42\n", None),
        ("echo {{a}} >> out", "y = ", None),
        ("echo y = {{a}} > out", "y = {{a}}\n", None),
    ],
)
def test_an_output_must_be_written_by_the_run(text, old, failure):
    Path("out").write_text(old)
    outputs = {"y": {"pattern": r"y = ([\d.]+)", "file": "out", "match": "first"}}
    simulator = script(text, templates=["*"], outputs=outputs)
    if failure:
        with pytest.raises(ValueError, match=failure):
            sampled(simulator, 2)
    else:
        runs = sampled(simulator, 2)
        assert np.array_equal(runs.y[:, 0], runs.x[:, 0])


def test_quick_failures_do_not_stop_a_slow_success():
    first = crejax.sample(INPUTS, 12, key=KEY)["a"][0]

    def mostly_failing(run):
        time.sleep(0.3 * (run["a"] == first))
        return 1 if run["a"] == first else np.nan

    assert len(sampled(crejax.Simulator(mostly_failing, jobs=2), 12).failures) == 11


def test_a_script_that_was_not_copied_is_pointed_out():
    Path("sim.sh").write_text("echo 1")
    with pytest.raises(ValueError, match="'sim.sh' is not in it. List it in templates"):
        sampled(crejax.Simulator("sh sim.sh {{a}}", outputs={"y": r"\d"}), 8)


def test_a_functions_results_and_exceptions():
    def simulate(run):
        tenth = int(10 * run["a"])
        if tenth == 0:
            raise ArithmeticError("diverged,\nbadly")
        return {1: {"p": 1}, 2: {"p": np.inf, "q": 2}, 3: {"p": [1, 2], "q": "3"}}.get(
            tenth, {"p": np.float32(0.5), "q": np.array([run["b"]])}
        )

    runs = sampled(crejax.Simulator(simulate, store="runs.csv"), 10)
    ordered = sorted(rows(), key=lambda row: float(row["a"]))
    assert [(row["status"], row["p"], row["q"]) for row in ordered[:3]] == [
        ("failed: ArithmeticError: diverged, badly", "", ""),
        ("failed: no value for 'q'", "1.0", ""),
        ("failed: 'p' is inf and not one finite number", "", "2.0"),
    ]
    assert len(runs.failures) == 4
    assert all((row["p"], row["q"]) == ("0.5", row["b"]) for row in ordered[4:])
    [log] = Path("runs.csv.runs").glob("*/crejax.stderr")
    assert "in simulate" in log.read_text()


def test_chosen_points_are_marked_and_are_no_part_of_the_sample():
    with open_session(script(), as_inputs(INPUTS)) as session:
        session.sample(4, KEY)
        assert session.run(np.array([[7.0, 0], [8, 0]]), chosen=True).tolist() == [[7], [8]]
    runs = sampled(script(), 6)
    assert runs.chosen.tolist() == [False] * 4 + [True] * 2 + [False] * 2
    assert [row["chosen"] for row in rows()] == list("00001100")


@pytest.mark.parametrize("lost", [[5], [6, 7], [5, 7, 8], [8]])
def test_a_batch_with_gaps_is_completed_under_its_own_numbers(lost):
    calls = []

    def batch():
        simulator = crejax.Simulator(lambda run: calls.append(run) or run["a"], store="runs.csv")
        with open_session(simulator, as_inputs(INPUTS)) as session:
            session.sample(4, KEY)
            session.run(np.arange(8.0).reshape(4, 2) / 7, chosen=True, after=4)
        return Path("runs.csv").read_text().splitlines(keepends=True)

    whole = batch()
    Path("runs.csv").write_text("".join(line for i, line in enumerate(whole) if i not in lost))
    assert batch() == whole
    assert len(calls) == 8 + len(lost)


def test_any_executor_gives_the_same_table():
    sampled(script(store="serial.csv"), 12)
    spawn = multiprocessing.get_context("spawn")
    for name, pool in (("t.csv", ThreadPoolExecutor(3)), ("p.csv", ProcessPoolExecutor(1, spawn))):
        with pool:
            sampled(script(store=name, executor=pool), 12)
        assert Path(name).read_bytes() == Path("serial.csv").read_bytes()
    with pytest.raises(ValueError, match="The executor could not make run 13"):
        sampled(script(store="p.csv", executor=pool), 14)
    assert len(rows("p.csv")) == 12


def test_a_second_session_on_a_table_is_refused():
    Path("link.csv").symlink_to("runs.csv")
    with open_session(script(), as_inputs(INPUTS)), pytest.raises(ValueError, match="Another"):
        sampled(script(store="link.csv"), 4)
    assert len(sampled(script(), 4).x) == 4


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: "a,b,y\n1,2,3\n", "is not a table of runs"),
        (lambda text: "notes", "is not a table of runs"),
        (str.upper, "header was changed"),
        (lambda text: "My runs\n" + text, "header was changed"),
        (lambda text: text.replace(",1\n", ",2\n"), "has format 2"),
        (lambda text: text.replace("\n", ",note\n"), "added or removed"),
        (lambda text: text.replace("\n2,", "\n1,"), "Line 3"),
        (lambda text: text.replace("\n2,", "\n2,x"), "Run 2 .* not a value"),
    ],
)
def test_a_file_that_cannot_be_continued_is_left_alone(edit, message):
    sampled(script(), 3)
    edited = edit(Path("runs.csv").read_text())
    Path("runs.csv").write_text(edited)
    with pytest.raises(ValueError, match=message):
        sampled(script(), 5)
    assert Path("runs.csv").read_text() == edited


def test_a_saved_table_of_format_1_is_continued():
    shutil.copy(SAVED / "runs_format_1.csv", "runs.csv")
    outputs = {"y": r"y=(\S+)", "z": r"z=(\S+)"}
    simulator = crejax.Simulator("echo y={{a}} z={{b}}", outputs=outputs, store="runs.csv")
    runs = sampled(simulator, 42)
    assert (len(runs.x), runs.chosen.sum(), runs.failures) == (46, 4, {7: "exit code 1"})
    assert Path("runs.csv").read_bytes().startswith((SAVED / "runs_format_1.csv").read_bytes())


@pytest.mark.parametrize(
    ("run", "options", "message"),
    [
        ("no-such-program {{a}}", {}, "was not found"),
        ("./plain {{a}}", {}, "not executable"),
        ("echo {{A}}", {}, "Did you mean 'a'"),
        ("echo 1", {}, "No input reaches"),
        ("echo {{a}} > out", {}, "without a shell"),
        ("echo '{{a}}", {}, "quotes"),
        (["echo", 3], {}, "all text"),
        ("", {}, "The command is"),
        ("echo {{a:3.5f}}", {}, "too narrow"),
        ("echo {{a}}", {"templates": ["absent"]}, "Cannot read the template"),
        ("echo {{a}}", {"exit_codes": ["1"]}, "exit_codes is"),
        ("echo {{a}}", {"outputs": None}, "needs outputs"),
        ("echo {{a}}", {"outputs": {"a": "x"}}, "taken"),
        ("echo {{a}}", {"outputs": {"status": "x"}}, "taken"),
        ("echo {{a}}", {"outputs": {"=1+1": "x"}}, "formula"),
        ("echo {{a}}", {"timeout": 0}, "above 0"),
        ("echo {{a}}", {"jobs": 0}, "jobs is 0"),
        ("echo {{a}}", {"executor": "dask"}, "Executor"),
        ("echo {{a}}", {"store": "absent/runs.csv"}, "does not exist"),
        (product, {"outputs": None, "timeout": 5}, "for a command"),
    ],
)
def test_a_bad_study_is_refused_before_anything_is_written(run, options, message):
    Path("plain").touch()
    with pytest.raises(ValueError, match=message):
        sampled(crejax.Simulator(run, **{"outputs": {"y": "x"}, "store": "runs.csv"} | options), 4)
    assert [path.name for path in Path().iterdir()] == ["plain"]
