"""One table, saved in many ways, must always give the same columns."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from crejax._errors import InputError
from crejax._reading.formats.delimited_polars import PolarsReader
from crejax._reading.load import load_table
from crejax._reading.selection.select import select

RNG = np.random.default_rng(0)
TRUTH = {
    "a": RNG.normal(size=60).round(4).tolist(),
    "load": RNG.integers(500, 90_000, 60).tolist(),
    "alloy": RNG.choice(["steel", "bronze", "iron"], 60).tolist(),
    "y": (RNG.normal(size=60) * 3000).round(2).tolist(),
}
FRAME = pd.DataFrame(TRUTH)


def text(sep=",", number=str, header=None, names=TRUTH):
    """The reference table as text, with `number` formatting its numbers."""
    rows = zip(*TRUTH.values(), strict=True)
    lines = [sep.join(c if isinstance(c, str) else number(c) for c in row) for row in rows]
    return "\n".join([header or sep.join(names), *lines, ""])


def inserted(line, at=30, into=None):
    lines = (into or text()).splitlines()
    return "\n".join([*lines[:at], line, *lines[at:], ""])


def swapped(value):
    """A number with points for thousands and a decimal comma."""
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


def numbered(first, sep=",", header=""):
    """The reference table with `first(row)` as an extra first column."""
    names, *lines = text(sep).splitlines()
    return "\n".join([header + names, *(f"{first(i)}{sep}{line}" for i, line in enumerate(lines))])


WITHOUT_NOTICE = {
    "clean": text(),
    "tabs": text("\t"),
    "semicolons": text(";"),
    "pipes": text("|"),
    "spaces": text(" "),
    "aligned": FRAME.to_string(index=False),
    "indented with tabs and spaces": text(" \t  ").replace("\n", "\n  "),
    "padded": text(" , "),
    "all quoted": FRAME.to_csv(index=False, quoting=1),
    "single-quoted names": text(header="'a','load','alloy','y'"),
    "windows": text().replace("\n", "\r\n"),
    "doubled return": text().replace("\n", "\r\r\n"),
    "old mac": text().replace("\n", "\r"),
    "no last line end": text().rstrip(),
    "dos end mark": text() + "\x1a",
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16": text("\t").encode("utf-16"),
    "utf-16 unmarked": text().encode("utf-16-be"),
    "utf-32": text().encode("utf-32"),
    "gzip": gzip.compress(text().encode()),
    "bzip2": bz2.compress(text().encode()),
    "xz": lzma.compress(text().encode()),
    "excel's hint": "sep=;\n" + text(";"),
    "decimal commas": text(";", lambda v: str(v).replace(".", ",")),
    "decimal commas between spaces": text(" ", lambda v: str(v).replace(".", ",")),
    "decimal commas in quotes": text(",", lambda v: f'"{v}"'.replace(".", ",")),
    "thousands commas": text(",", lambda v: f'"{v:,}"'),
    "thousands points": text(";", swapped),
    "thousands spaces": text(";", lambda v: swapped(v).replace(".", "\u202f")),
    "thousands apostrophes": text(";", lambda v: f"{v:,}".replace(",", "’")),
    "fortran": text("  ", lambda v: f"{v:.8E}".replace("E", "D")),
    "typographic minus": text(number=lambda v: str(v).replace("-", "−")),
    "accounting": text(number=lambda v: f"(${-v})" if v < 0 else f"${v}"),
    "comments above": '# made on Monday, 5" nozzle\n#\n' + text(),
    "long comment": "# a note, of sorts\n" * 500 + text(),
    "comment inside": inserted("# restarted"),
    "row commented out": inserted("#1.5,700,steel,3.5"),
    "numpy header": "# " + text(" "),
    "numpy header with commas": "# " + text(),
    "numpy header with commas over spaces": text(" ", header="# a,load,alloy,y"),
    "numpy header with spaces over commas": text(header="# a load alloy y"),
    "header listed over spaces": text(" ", header="a, load, alloy, y"),
    "header with spaces over tabs": text("\t", header="a load alloy y"),
    "matlab header": "% results\n% " + text(" "),
    "comsol": "% Model,m.mph\n% Table,Table 1\n% " + text(),
    "percent sign before the header": "%" + text(),
    "empty line": inserted(""),
    "empty row": inserted(",,,"),
    "empty rows below": text() + ",,,\n" * 20_000,
    "spaces in names": text(header=" a ,load\u00a0, alloy,y "),
    "trailing delimiter": text().replace("\n", ",\n"),
    "trailing delimiter on data": text().replace("\n", ",\n").replace("y,\n", "y\n"),
    "trailing delimiter on header": text(header="a,load,alloy,y,"),
    "markdown": inserted("|---|---|:---|---:|", 1, "|" + text("|").replace("\n", "|\n|")[:-1]),
    "ruled": inserted("----- ---- ----- ---", 1, text(" ")),
}
WITH_NOTICE = {
    "title": ("Results of the study\n\n" + text(), "line 1 "),
    "padded title": ("Results,,,\n,,,\n" + text(), "'Results'"),
    "title of as many words": ("Results of the study\n" + text(" "), "line 1 "),
    "settings": ("seed,42\nruns,60\n" + text(), "1 more"),
    "group row": ("Inputs,,,Output\n" + text(), "Inputs"),
    "units": (inserted("[m],[kN],,[MPa]", 1), "line 2 "),
    "bare units": (inserted("m kN - MPa", 1, text(" ")), "line 2 "),
    "descriptions": (inserted("gap,peak force,material,stress", 1), "line 2 "),
    "second level of names": (inserted(",0,0,0,0", 1, FRAME.to_csv()), "line 2 "),
    "named levels": (
        FRAME.set_axis(pd.MultiIndex.from_product([TRUTH, [1]], names=["run", "step"]), axis=1)
        .rename_axis("row")
        .to_csv(),
        "line 2 ",
    ),
    "more names than cells": (text(header="a,load,alloy,y,cost,hours"), "'cost' and 'hours'"),
    "repeated header": (inserted("a,load,alloy,y"), "line 31"),
    "totals": (text() + "Total,1000,,5.5\nMean,20,,0.5\n", "'Total"),
    "footer": (text() + "\nFinished in 12 s\n", "line 63 "),
    "pandas index": (FRAME.to_csv(), "'column 1'"),
    "pandas index, shuffled": (numbered(lambda i: i * 37 % 101, header=","), "'column 1'"),
    "pandas index, twice": (numbered(str, header="Unnamed: 0,"), "'Unnamed: 0'"),
    "R's write.csv": (numbered(lambda i: f'"{i + 1}"', header='"",'), "'column 1'"),
    "R's write.table": (numbered(lambda i: f'"car {i}"', " "), "'column 1'"),
    "run": (numbered(lambda i: i + 1, header="Run No.,"), "--keep"),
    "hash": (numbered(lambda i: i + 1, header="#,"), "'#'"),
    "units in cells": (text(number=lambda v: f"{v} kN"), "in the unit"),
    "percent": (numbered(lambda i: i + 1, " ", "% "), "'column 1'"),
    "percent, with tabs": (numbered(lambda i: i + 1, "\t", "%\t"), "'column 1'"),
    "percent, with commas": (numbered(lambda i: i + 1, header="% "), "'column 1'"),
    "slashes, shuffled": (numbered(lambda i: i * 37 % 101, " ", "// "), "'column 1'"),
    "Dakota's chain": (numbered(lambda i: f"{i + 1} fe", " ", "%mcmc_id interface "), "interface"),
    "settings as wide": ("xmin,xmax,ymin,ymax\n-16,16,-16,16\n" + text(), "1 more"),
    "settings and units": ("p,q,r,s\n1,2,3,4\n" + inserted("[m],[kN],,[MPa]", 1), "2 more"),
    "Dakota": (numbered(lambda i: f"{i + 1} NO_ID", " ", "%eval_id interface "), "'interface'"),
}


@pytest.mark.parametrize("form", [*WITHOUT_NOTICE, *WITH_NOTICE])
def test_every_form_gives_the_same_columns(form, read, cells, engine):
    content, notice = WITH_NOTICE.get(form) or (WITHOUT_NOTICE[form], None)
    selection = select(read(content), "y")
    assert {
        name: cells(column) for name, column in (selection.inputs | selection.outputs).items()
    } == TRUTH
    assert notice in " ".join(selection.notices) if notice else not selection.notices


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Länge [µm]", "cp1252"),
        ("Größe in °C", "cp1252"),
        ("Coût d’été €", "cp1252"),
        ("Długość", "cp1250"),
        ("Температура воды на входе", "cp1251"),
        ("入口の温度と圧力", "cp932"),
    ],
)
def test_code_pages_keep_names_whole(name, encoding, read, cells):
    names = [name, "load", "alloy", "y"]
    content = "Versuch 7\n" + text(";", lambda v: str(v).replace(".", ","), names=names)
    table = read(content.encode(encoding))
    assert cells(table.columns[name]) == TRUTH["a"]
    assert "--encoding" in table.notices[0]


def test_a_named_encoding_is_used_without_a_notice(read):
    table = read("Długość,y\n1.5,2\n".encode("cp1250"), encoding="cp1250")
    assert (list(table.columns), table.notices) == (["Długość", "y"], [])


def test_a_stray_byte_leaves_the_rest_in_utf8(read):
    assert list(read("Größe,".encode() + "é\n1,2\n".encode("cp1252")).columns) == ["Größe", "é"]


@pytest.mark.parametrize(
    ("content", "options", "names", "rows"),
    [
        ("1.5 2.5\n3.5 4.5\n", {}, ["x1", "x2"], 2),
        ("A title\n1.5,2.5,3\n3.5,4.5,5\n", {}, ["x1", "x2", "x3"], 2),
        ("0,1,2\n1.5,2.5,3\n3.5,4.5,5\n", {}, ["0", "1", "2"], 2),
        ("0,1,2\n1,2,3\n3,4,5\n", {}, ["x1", "x2", "x3"], 3),
        ("2020,2021\n1.5,2.5\n", {"header": True}, ["2020", "2021"], 1),
        ("a,b\n1.5,2.5\n3.5,4\n", {"header": False}, ["x1", "x2"], 3),
        ("a,0.1,0.2,0.3\n1.5,2,3,4\n2.5,2,3,4\n", {}, ["a", "0.1", "0.2", "0.3"], 2),
        ("a,b,y\nerror,2.5,3\n1,2,3\n4,5,6\n", {}, ["a", "b", "y"], 3),
        ("a,b,y\nNA,NA,NA\n1,2,3\n4,5,6\n", {}, ["a", "b", "y"], 3),
        ("m,s,N\n1,2,3\n4,5,6\n", {}, ["m", "s", "N"], 2),
        ("p,q,r\na,b,y\n1,2,3\n", {"skip_rows": 1}, ["a", "b", "y"], 1),
        ("id,T,,p,\n,in,out,in,out\n1,2,3,4,5\n", {}, ["id", "T in", "T out", "p in", "p out"], 1),
        ("wall thickness  y\n1.5  2\n2.5  3\n", {}, ["wall thickness", "y"], 2),
        ("t [mm] y [N]\n1.5 2\n2.5 3\n", {}, ["t [mm]", "y [N]"], 2),
        ("kind       y\ncast iron  2\ncast iron  3\n", {}, ["kind", "y"], 2),
        ("when y\n2024-01-05 10:00:00 2\n2024-01-06 11:00:00 3\n", {}, ["when", "y"], 2),
        ("peak stress\n1,5\n2,25\n", {}, ["peak stress"], 2),
        ("a,b\n1,5\n2,25\n", {}, ["a", "b"], 2),
        ("% carbon,# of bolts\n1.5,2\n", {}, ["% carbon", "# of bolts"], 1),
        ("%C,%Mn,y\n1.5,2,3\n", {}, ["%C", "%Mn", "y"], 1),
        ("% L (mm),y\n1.5,2\n", {}, ["L (mm)", "y"], 1),
        ("% Table: 1\n% L (mm)   Peak T (K)\n1.5   2\n", {}, ["L (mm)", "Peak T (K)"], 1),
        ("% note\n% C,% Mn\n1.5,2\n", {}, ["% C", "% Mn"], 1),
        ("a,y\n1,2\nerror,error\n" + "3,4\n" * 9, {}, ["a", "y"], 11),
        ("a,y\n1,2\na,y\n" + "3,4\n" * 9, {}, ["a", "y"], 10),
        ("#,a,c0: Cooling\n0,1.5,2\n1,2.5,3\n", {}, ["#", "a", "c0: Cooling"], 2),
        ("#\tp: a\tc0:\n0\t1.5\t2\n", {"header": True}, ["#", "p: a", "c0:"], 1),
        ("# a,out: y\n1.5,2\n", {}, ["a", "out: y"], 1),
        ("# seed: 7, runs: 1\n1.5,2\n", {}, ["x1", "x2"], 1),
        ("a,y\n# restarted, seed: 7\n1.5,2\n", {}, ["a", "y"], 1),
        ("%,y\n10,2\n20,3\n40,1\n80,5\n", {}, ["%", "y"], 4),
        ("10m,50m\n1.5,2\n", {}, ["10m", "50m"], 1),
        ("4.7k 100n\n4.8k 99n\n", {}, ["x1", "x2"], 2),
        ("Filter, rev B,\nR,C,y\n4.7k,100n,1u\n4.8k,99n,2u\n", {}, ["R", "C", "y"], 2),
        ("# of bolts,y\n1,2\n", {}, ["# of bolts", "y"], 1),
        ("kind,failed\nsteel,yes\niron,no\n", {}, ["kind", "failed"], 2),
        ("tags,a,y\nx;y;z,1,2\nu;v;w,3,4\n", {}, ["tags", "a", "y"], 2),
        ('"peak\nstress",y\n1,2\n', {}, ["peak stress", "y"], 1),
        ("tag,y\n#1,2\n#2,3\nb,4\nc,5\n", {}, ["tag", "y"], 4),
        ("tag,y\n#1,2\n#2,3\n#3,4\n", {}, ["tag", "y"], 3),
        ("mode,y\nmin,1\nmax,2\nmean,3\nmin,4\nmean,3\nmax,5\n", {}, ["mode", "y"], 6),
        ("y\n1.5\n\n2.5\n\n\n", {}, ["y"], 3),
        ("a~y\n1~2\n", {"delimiter": "~"}, ["a", "y"], 1),
    ],
)
def test_the_header_and_the_rows_are_found(content, options, names, rows, read):
    table = read(content, **options)
    assert (list(table.columns), table.rows) == (names, rows)


def test_a_name_is_found_with_or_without_its_percent_sign(read):
    for header in ("%E,P,y", "P,%E,y"):
        for name in ("E", "%E"):
            assert len(select(read(header + "\n1.5,2,3\n"), "y", inputs=name).inputs) == 1


def test_names_stay_as_typed(read):
    names = ["<script>x</script>", "[bold]a", r"$\frac$", "=1+1"]
    assert list(read(text(names=names)).columns) == names


def test_quoted_cells_may_hold_delimiters_quotes_and_lines(read, cells, engine):
    notes = ["one, two", 'a 5" pipe', "first\nsecond", "plain"] * 30
    y = [None if i % 7 == 0 else i + 0.5 for i in range(120)]
    table = read(pd.DataFrame({"a": range(120), "note": notes, "y": y}).to_csv(index=False))
    assert (cells(table.columns["note"]), cells(table.columns["y"])) == (notes, y)


def test_what_the_first_rows_do_not_show_is_still_read_exactly(read, cells, engine):
    lines = (
        [f"{i},{i},{i}.5," for i in range(400)] + [f"0.25,{2**62 + 1},error,7"] + ["1,1,1,"] * 50
    )
    columns = read("a,b,c,d\n" + "\n".join(lines)).columns
    assert [cells(column)[400] for column in columns.values()] == [0.25, 2**62 + 1, None, 7]
    assert "'error' (line 402)" in columns["c"].notices[0]


def test_thousands_points_late_in_a_file_of_decimal_commas(read, cells, engine):
    table = read("a;y\n" + "0,5;1,5\n" * 300 + "1.234;2,5\n" + "0,5;1,5\n" * 50)
    assert cells(table.columns["a"])[299:302] == [0.5, 1234, 0.5]


@pytest.mark.parametrize("zone", ["", "Z", "+00:00"])
def test_time_stamps_that_are_all_different(zone, read, cells, engine):
    ticks = (1_700_000_000_000_001 + np.arange(400) * 999_999).tolist()
    stamps = [f"{np.datetime64(tick, 'us')}{zone}" for tick in ticks]
    stamps[300:302] = ["", "lost"]
    ticks[300:302] = [None, None]
    column = read("t,y\n" + "".join(f"{stamp},1.5\n" for stamp in stamps)).columns["t"]
    assert (column.kind, cells(column)) == ("date", ticks)
    assert "'lost' (line 303)" in column.notices[0]


def test_an_identifier_with_more_labels_than_the_limit(read):
    table = read("job,a,y\n" + "".join(f"j{i},0.5,1.5\n" for i in range(200_000)))
    assert list(select(table, "y").inputs) == ["a"]
    with pytest.raises(InputError, match="more than 10,000 categories"):
        select(table, "y", keep="job")


def test_an_unlabelled_total_is_not_a_run(read, cells):
    table = read("run,y\n" + "".join(f"{i},{i}.5\n" for i in range(10)) + ",50\n")
    assert cells(table.columns["y"])[-2:] == [9.5, None]
    assert "sum" in table.columns["y"].notices[0]


def test_standard_input(monkeypatch, cells):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text().encode("utf-16"))))
    table = load_table("-")
    assert (cells(table.columns["y"]), table.sources) == (TRUTH["y"], ())


def test_a_large_file_is_read_exactly_and_mostly_by_polars(tmp_path, monkeypatch):
    counts = []
    add_chunk = PolarsReader.add_chunk
    monkeypatch.setattr(
        PolarsReader, "add_chunk", lambda *a: counts.append(add_chunk(*a)) or counts[-1]
    )
    values = np.random.default_rng(1).normal(size=(100_000, 7))
    np.savetxt(tmp_path / "large.txt", values)
    columns = load_table(tmp_path / "large.txt").columns.values()
    np.testing.assert_array_equal(np.column_stack([column.values for column in columns]), values)
    assert sum(counts) > 99_000


def test_small_files_and_arrays_load_no_heavy_library(saved):
    script = f"""
import sys
from crejax._reading.load import load_table, table_from_arrays
load_table({str(saved(text()))!r}), load_table({{"a": ["x", "1"]}}), table_from_arrays([1], [2])
print(*{{"polars", "fastexcel", "charset_normalizer", "pandas", "scipy"}} & set(sys.modules))
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert not result.stdout.strip()
