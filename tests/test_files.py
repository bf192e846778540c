from pathlib import Path

import pytest

from crejax._files import write_atomic


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    target = tmp_path / "result.json"
    target.write_text("old")

    def fill_the_disk(path, data):
        path.write_text("ne")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(ValueError, match="No space left"):
        write_atomic(target, "new")
    assert target.read_text() == "old" and list(tmp_path.iterdir()) == [target]


def test_an_input_is_not_written_over_through_a_link(tmp_path):
    source, link = tmp_path / "runs.csv", tmp_path / "link.csv"
    source.write_text("runs")
    link.symlink_to(source)
    with pytest.raises(ValueError, match="is an input file"):
        write_atomic(link, "result", inputs=[source])
    assert source.read_text() == "runs"
