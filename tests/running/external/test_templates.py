"""Only placeholders are replaced, whatever the encoding and the line ends."""

from pathlib import Path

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


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        ("{{R1/2}} {{ -R1 + 1e3 : .1f }}", "2350.25 -3700.5"),
        ("{{ R1 }} {{2 * Länge^2}} {{(Länge + 4) // 2:03d}}", "4700.5 18 003"),
        ("{{k[0] * 1e9:.2f}} {{sqrt(Länge**2 + 16)}} {{max(Länge, pi):.3f}}", "1.00 5.0 3.142"),
        ("{{run}} {{1000 + run}} {{run:04d}}", "7 1007 0007"),
        ("{{Länge:4}}{{Länge * 1.0:4}}{{kind:4}}|", "   3 3.0oak |"),
        ("{{1 + 2}} {{sqrt(2)}}", "{{1 + 2}} {{sqrt(2)}}"),
    ],
)
def test_arithmetic(text, filled):
    template = Template.of_text(text, VALUES, "it")
    assert (template.text(VALUES | {"run": 7}), template.unfilled) == (filled, ())


def test_names_that_python_would_not_take():
    values = {"lambda": 2, "wall size": 3, "e": 5, "exp": 0, "µ": 7, "R-1": 11, "R": 100}
    text = "{{lambda * wall size}} {{1e2 + e}} {{exp(exp)}} {{µ + R-1}} {{R - 1}}"
    assert Template.of_text(text, values, "it").text(values) == "6 105.0 1.0 18 99"


@pytest.mark.parametrize(
    "body",
    ["open('x', 'w') or R1", "R1.real", "R1 | round", "R1, 2", "R1 / R3", "[R1][0]", "R1 # 2"]
    + ["R1 if R1 else 0", "sqrt(R1, 2)", "R1 * 1j", "(" * 150 + "R1", "-" * 999 + "R1"],
)
def test_other_braces_that_name_an_input_are_noted_and_never_run(body):
    text = f"{{{{{body}}}}}"
    template = Template.of_text(text, VALUES, "it")
    assert (template.text(VALUES), template.unfilled) == (text, (text,))
    assert not Path("x").exists()


@pytest.mark.parametrize("body", ["R1 / 0", "sqrt(-R1)", "(-R1) ^ 0.5", "Länge ** 9 ** 9 ** 9"])
def test_arithmetic_without_a_value(body):
    with pytest.raises(ArithmeticError, match="has no finite value"):
        Template.of_text(f"{{{{{body}}}}}", VALUES, "it").text(VALUES)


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
