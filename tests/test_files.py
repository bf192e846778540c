from pathlib import Path

import pytest

from crejax._files import expanded, read_record, write_atomic


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    target = tmp_path / "result.json"
    target.write_text("old")

    def fill_the_disk(path, data):
        path.write_text("ne")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(ValueError, match="No space left"):
        write_atomic(target, "new")
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


def test_an_input_is_not_written_over_through_a_link(tmp_path):
    source = tmp_path / "runs.csv"
    link = tmp_path / "link.csv"
    source.write_text("runs")
    link.symlink_to(source)
    with pytest.raises(ValueError, match="is an input file"):
        write_atomic(link, "result", inputs=[source])
    assert source.read_text() == "runs"


def test_only_a_folder_named_by_a_tilde_is_the_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    write_atomic("~/result.json", '{"format": 1}')
    assert (tmp_path / "result.json").exists()
    assert read_record("~/result.json", kind="plan", newest=1, required=()) == {"format": 1}
    with pytest.raises(ValueError, match="is an input file"):
        write_atomic(tmp_path / "result.json", "", inputs=["~/result.json"])
    for name in ("~lock.csv", "~root", "./~/runs.csv", "~no such user/runs.csv"):
        assert expanded(name) == Path(name)
