import bz2
import gzip
import io
import tarfile
import tracemalloc
import zipfile

import pytest

from crejax._errors import InputError
from crejax._reading import source

SHORT, LONG = (b"a,y\n" + b"0.5,1.5\n" * rows for rows in (3, 30))


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(members):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        for name, content in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return buffer.getvalue()


@pytest.fixture(params=[zipped, tarred])
def packed(request):
    return request.param


@pytest.mark.parametrize("level", [1, 5, 9])
def test_bzip2_at_any_level(level, read):
    assert read(bz2.compress(LONG, level)).rows == 30


def test_the_only_table_is_read_without_a_notice(packed, read):
    clutter = dict.fromkeys(["README.txt", "__MACOSX/._a.csv", "run.py"], b"#" * 999)
    table = read(packed({**clutter, "./study/runs.csv.gz": gzip.compress(LONG)}))
    assert (table.rows, table.notices) == (30, [])


def test_choosing_among_tables(packed, read):
    archive = packed({"study/pilot.csv": SHORT, "study/full.csv": LONG})
    assert read(archive).rows == 30
    assert "holds 'study/pilot.csv'. Choose another with --member" in read(archive).notices[0]
    assert [read(archive, member=name).rows for name in ("pilot.csv", "study/pilot.csv")] == [3, 3]
    with pytest.raises(InputError, match="Did you mean 'study/pilot.csv'"):
        read(archive, member="study/pilt.csv")
    with pytest.raises(InputError, match="Leave out --member"):
        read(LONG, member="pilot.csv")


def test_archives_without_a_whole_table(packed, read):
    for content, message in (
        (packed({"README": b"none"}), "no table in it"),
        (packed({"inner": packed({"runs.csv": LONG})}), "archive inside an archive"),
        (packed({"runs.csv": LONG})[:-30], "cut off at byte"),
        (packed({"runs.csv": LONG + b"1\n" + LONG}), "Line 32 of 'runs.csv' in "),
    ):
        with pytest.raises(InputError, match=message):
            read(content)


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"runs.csv": content})])
def test_too_much_is_refused_without_being_held(pack, read, monkeypatch):
    monkeypatch.setattr(source, "MAX_STREAM_BYTES", 20_000_000)
    monkeypatch.setattr(source, "_MEASURE_ABOVE_BYTES", 1000)
    monkeypatch.setattr(source, "_MMAP_ABOVE_BYTES", 100_000)
    assert read(pack(LONG + b"0.5,1.5\n" * 970)).rows == 1000
    content = pack(b"0.5,1.5\n" * 3_000_000)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="more than 20,000,000 bytes"):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < 2_000_000
    finally:
        tracemalloc.stop()


def test_too_little_memory_is_not_called_damage(read, monkeypatch):
    def exhaust(*_):
        raise MemoryError

    monkeypatch.setattr(gzip.GzipFile, "read", exhaust)
    with pytest.raises(InputError, match="too little memory"):
        read(gzip.compress(LONG))
