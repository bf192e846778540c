"""Finding numbers in what a program wrote."""

import tracemalloc

import pytest

from crejax._running.external import outputs
from crejax._running.external.outputs import checked_output, extract


def outcome_of(tmp_path, data, pattern=r"^y = (\S+)$", **options):
    (tmp_path / "out.txt").write_bytes(data)
    output = checked_output("y", {"pattern": pattern, "file": "out.txt", **options})
    return extract([output], tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end(tmp_path, encoding, end):
    data = f"start{end}y = 4.7µ{end}end".encode(encoding)
    assert outcome_of(tmp_path, data) == ({"y": 4.7e-6}, None, ())


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-1.5E+03", -1500),
        ("1.005k", 1005),
        ("2meg", 2e6),
        ("7", 7),
        ("1.234", 1.234),
        ("0.25D+02", 25),
        ("0.1234-105", 0.1234e-105),
        ("1,234.5", 1234.5),
        ("12%", 0.12),
        ("2.500,", 2.5),
        ("2.500.", 2.5),
        ("-3e2);", -300),
        ("1.0-100", 1e-100),
        ("2.155+11", 2.155e11),
        ("1.5MEG", 1.5e6),
    ],
)
def test_spellings_of_numbers(tmp_path, text, value):
    assert outcome_of(tmp_path, f"y = {text}\n".encode()) == ({"y": value}, None, ())


@pytest.mark.parametrize(
    ("text", "value", "guess"), [("1,5", 1.5, "decimal mark"), ("301.5K", 301_500, "SI prefix")]
)
def test_a_guess_gets_a_notice(tmp_path, text, value, guess):
    outcome = outcome_of(tmp_path, f"y = {text}".encode())
    assert outcome.outputs == {"y": value}
    assert guess in outcome.notices[0]


@pytest.mark.parametrize(
    "text", ["nan", "inf", "*****", "failed", "2M", "1,234", "(2)", "1e999", "1.5-2"]
)
def test_what_is_no_number_fails_the_run(tmp_path, text):
    outcome = outcome_of(tmp_path, f"y = 1\ny = {text}\n".encode())
    assert (outcome.outputs, outcome.failure) == ({}, f"'y' is '{text}' and not a number")


@pytest.mark.parametrize(
    "pattern", [r"y = ([-+.\d]+)", r"(?i)^Y\s*=\s*(?P<y>\d+\.\d+)$", r"(?x) y \s = \s (\d\.\d)"]
)
@pytest.mark.parametrize(
    "text", ["NaN", "-nan(ind)", "+Infinity", "-inf", "1.#QNAN0", "******", "failed", "DIVERGED"]
)
def test_a_pattern_cannot_skip_an_iterate_that_diverged(tmp_path, pattern, text):
    outcome = outcome_of(tmp_path, f"y = 1.5\ny = {text}\n".encode(), pattern, match="last")
    assert (outcome.outputs, outcome.failure) == ({}, f"'y' is '{text}' and not a number")


@pytest.mark.parametrize(
    "pattern",
    [r"^ *\d+ +[\d.E-]+ +([\d.E-]+)", r"([\d.E-]+) +[\d.E-]+$", r"^ *\d+ +\d\S+ +(\d\.\d+)"],
)
@pytest.mark.parametrize("text", ["NaN", "-inf", "*******"])
def test_nor_a_row_of_iterations_that_diverged_in_every_column(tmp_path, pattern, text):
    table = f" 1 1.0E-02 2.5E-01 3.0\n 2 {text} {text} {text}\n*******\nThe end\n"
    outcome = outcome_of(tmp_path, table.encode(), pattern, match="last")
    assert (outcome.outputs, outcome.failure) == ({}, f"'y' is '{text}' and not a number")


@pytest.mark.parametrize(
    ("text", "pattern", "value"),
    [
        ("y = 1.5\nz = NaN\ninf norm 3\n", r"y = ([\d.]+)", 1.5),
        ("y 1.5 rate 2\ny 1.25 rate inf\n", r"y ([\d.]+) rate \d", 1.25),
        ("y = 1.5\ny = -2.5\n", r"y = ([\d.]+)", -2.5),
        ("y = 1.5E-03 m\n", r"y = ([-\d.]+)", 0.0015),
        ("y = 1.5\ny = information\ny = nanometres\n", r"y = ([\d.]+)", 1.5),
        ("1.5\n*******\n", r"^([\d.]+)$", 1.5),
        ("1.5\nfailed\n", r"^([\d.]+)$", 1.5),
        ("case-7\n", r"(\d+)", 7),
        ("E -1.2345-6.78901\n", r"E (.{7})", -1.2345),
        ("(y) [(] 4\n", r"\(y\) \[[(]] (\d)", 4),
    ],
)
def test_the_whole_number_is_read_and_nothing_else(tmp_path, text, pattern, value):
    assert outcome_of(tmp_path, text.encode(), pattern, match="last") == ({"y": value}, None, ())


def test_a_series_has_a_greatest_length(tmp_path, monkeypatch):
    monkeypatch.setattr(outputs, "MAX_SERIES_LENGTH", 2)
    assert outcome_of(tmp_path, b"y = 1\ny = 5", match="all").outputs == {"y[0]": 1, "y[1]": 5}
    assert outcome_of(tmp_path, b"y = 1\n" * 9, match="all").failure == "over 2 matches for 'y'"


def test_several_matches(tmp_path):
    data = b"y = 1\ny = 2\ny = 3\n"
    values, _, [notice] = outcome_of(tmp_path, data)
    assert values == {"y": 3}
    assert "several different values" in notice
    assert outcome_of(tmp_path, data, match="last") == ({"y": 3}, None, ())
    assert outcome_of(tmp_path, data, match="first") == ({"y": 1}, None, ())


def test_a_match_is_whole_wherever_the_chunks_end(tmp_path, monkeypatch):
    monkeypatch.setattr(outputs, "_CHUNK_CHARACTERS", 64)
    monkeypatch.setattr(outputs, "_OVERLAP_CHARACTERS", 16)
    for offset in range(140):
        # The decoy would match if a chunk's start were taken for a line's.
        data = b"." * offset + b"\ny = 1.2345e3\n" + b"." * 70 + b"y = 9\n" + b"." * 60
        assert outcome_of(tmp_path, data) == ({"y": 1234.5}, None, ())
        assert outcome_of(tmp_path, b"." * offset + b"\n12345", r"\d+") == ({"y": 12345}, None, ())


def test_a_huge_line_does_not_fill_the_memory(tmp_path):
    with (tmp_path / "crejax.stdout").open("wb") as stream:
        stream.seek(2**28)
        stream.write(b"y = 5")
    tracemalloc.start()
    outcome = extract([checked_output("y", r"y = (\S+)")], tmp_path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert outcome.outputs == {"y": 5}
    assert peak < 2**25


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("(", "bad pattern"),
        ("(a)(b)", "2 groups"),
        ({}, "no pattern"),
        ({"pattern": "a", "file": "../shared.txt"}, "within the run's own folder"),
        ({"pattern": "a", "file": "/shared.txt"}, "within the run's own folder"),
        ({"pattern": "a", "match": 2}, "'first', 'last' or 'all'"),
        ({"patern": "a"}, "Did you mean 'pattern'"),
    ],
)
def test_mistakes_are_refused(given, message):
    with pytest.raises(ValueError, match=message):
        checked_output("y", given)
