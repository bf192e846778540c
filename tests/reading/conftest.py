import pytest

from crejax._reading.formats import delimited
from crejax._reading.load import load_table
from crejax._reading.options import ReadOptions


@pytest.fixture
def saved(tmp_path):
    def save(content, name="runs.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(saved):
    return lambda content, **options: load_table(saved(content), ReadOptions(**options))


@pytest.fixture(params=["row by row", "polars"])
def engine(request, monkeypatch):
    """Runs a test twice: as a small file is read, and in tiny blocks as a large one is."""
    if request.param == "polars":
        monkeypatch.setattr(delimited, "POLARS_ABOVE_BYTES", 0)
        monkeypatch.setattr(delimited, "CHUNK_BYTES", 300)
        monkeypatch.setattr(delimited, "_TAIL_BYTES", 100)


@pytest.fixture
def cells():
    """A column as a list, with labels for codes and None where it is missing."""

    def listed(column):
        values = column.values.tolist()
        if column.kind == "category":
            values = [column.labels[code] if column.labels else None for code in values]
        return [None if gap else value for value, gap in zip(values, column.missing, strict=True)]

    return listed
