"""Only placeholders are replaced, whatever the encoding and the line ends."""

import pytest

from crejax._running.external.templates import Template

VALUES = {"R1": 4700.5, "Länge": 3, "kind": "oak", "k[0]": 1e-9}
TEXT = "µ {{R1}}\r\n{{{Länge}}}\r{{1, 2}} {{}} {x} $R1 %s \\1\n{{kind}}{{R1:10.3e}}|{{k[0]}}"
FILLED = "µ 4700.5\r\n{3}\r{{1, 2}} {{}} {x} $R1 %s \\1\noak 4.700e+03|1e-09"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_text_keeps_its_encoding(encoding):
    template = Template.of_bytes(TEXT.encode(encoding), VALUES, "it")
    assert template.data(VALUES) == FILLED.encode(encoding)


@pytest.mark.parametrize("other", [bytes(range(256)), "ソ表本".encode("shift_jis"), b"\0\xd8", b""])
def test_any_other_bytes_pass_through(other):
    assert Template.of_bytes(other, VALUES, "it").data(VALUES) == other
    template = Template.of_bytes(other + b"{{R1}}" + other, VALUES, "it")
    assert template.data(VALUES) == other + b"4700.5" + other


def test_a_value_is_not_filled_again():
    template = Template.of_text("{{kind}}", VALUES, "it")
    assert template.text(VALUES | {"kind": "{{R1}}"}) == "{{R1}}"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{{r1}}", "names no input. Did you mean 'R1'"),
        ("{{R2:.3e}}", "names no input"),
        ("{{kind * 2}}", "arithmetic on a label"),
        ("{{R1:3}}", "too narrow"),
        ("{{R1:d}}", "cannot show 4700.5"),
        ("{{kind:.2f}}", "cannot show 'oak'"),
        ("{{R1:6.2f}}", "too narrow for 4700.50"),
    ],
)
def test_mistakes_are_refused(text, message):
    with pytest.raises(ValueError, match=message):
        Template.of_text(text, VALUES, "it").check([VALUES])
