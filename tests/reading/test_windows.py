"""What Windows does differently, imitated."""

import io
import sys
from types import SimpleNamespace

from crejax._cli import app
from crejax._reading import source
from crejax._reading.load import load_table


class WindowsPipe(io.BytesIO):
    """It claims to be seekable, and seeking does nothing."""

    def seek(self, *_):
        return 0


def test_a_long_pipe_is_read_once(monkeypatch):
    monkeypatch.setattr(source, "_MEASURE_ABOVE_BYTES", 100)
    pipe = WindowsPipe(b"a,y\n" + b"0.5,1.5\n" * 100)
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=pipe, isatty=lambda: False))
    assert load_table("-").rows == 100


def test_patterns_are_not_matched_against_files(monkeypatch):
    options = {}
    monkeypatch.setattr(app, "app", options.update)
    monkeypatch.setattr(app, "compilation_cache", io.BytesIO)
    monkeypatch.setattr(app, "gc", SimpleNamespace(set_threshold=int, freeze=int))
    app.main()
    assert options["windows_expand_args"] is False
