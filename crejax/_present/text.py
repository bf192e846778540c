"""Paragraphs and tables, set as plain text for terminals or as HTML for notebooks."""

import html
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

_LINE_WIDTH = 96
_BAR_WIDTH = 20
_EIGHTHS = " ▏▎▍▌▋▊▉"


class TextTable(NamedTuple):
    """Cells as they are to be shown. `align` has "<" or ">" for each column."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str


Block = str | TextTable


def printable(text: str) -> str:
    """A user's text with the characters that would steer a terminal spelled out."""
    return "".join(
        character.encode("unicode_escape").decode() if _steers(character) else character
        for character in text
    )


def _steers(character: str) -> bool:
    reorders = "\u202a" <= character <= "\u202e" or "\u2066" <= character <= "\u2069"
    return reorders or unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp")


def number(value: float | None, form: str = ".3f") -> str:
    return "n/a" if value is None else format(value, f"z{form}")


def r_squared(r2: float) -> str:
    """Never rounded up to a perfect fit."""
    return f"{min(r2, 0.9999):.4f}"


def bar(value: float | None, longest: float) -> str:
    eighths = round(8 * _BAR_WIDTH * min(max(value or 0, 0) / longest, 1))
    return ("█" * (eighths // 8) + _EIGHTHS[eighths % 8]).rstrip()


def with_plain_bars(text: str) -> str:
    """For terminals whose encoding has no block characters."""
    return text.translate(str.maketrans("█" + _EIGHTHS, "#" + " " * len(_EIGHTHS)))


def as_text(blocks: Sequence[Block]) -> str:
    return "\n\n".join(
        _paragraph(block) if isinstance(block, str) else _text_table(block) for block in blocks
    )


def as_html(blocks: Sequence[Block]) -> str:
    body = "\n".join(
        f"<p>{_escaped(block)}</p>" if isinstance(block, str) else _html_table(block)
        for block in blocks
    )
    # These classes stop a notebook from typesetting a name between dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">\n{body}\n</div>'


def _paragraph(text: str) -> str:
    return textwrap.fill(
        printable(text), _LINE_WIDTH, break_long_words=False, break_on_hyphens=False
    )


def _text_table(table: TextTable) -> str:
    rows = [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def padded(cell: str, width: int, side: str) -> str:
        space = " " * (width - _width(cell))
        return cell + space if side == "<" else space + cell

    return "\n".join(
        ("  " + "  ".join(map(padded, row, widths, table.align))).rstrip() for row in rows
    )


def _width(text: str) -> int:
    return sum(
        0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1
        for c in text
    )


def _html_table(table: TextTable) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        sides = ("left" if side == "<" else "right" for side in table.align)
        marked = (
            f'<{tag} style="text-align: {side}">{_escaped(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )
        return f"<tr>{''.join(marked)}</tr>"

    body = "\n".join(row(cells, "td") for cells in table.rows)
    return f"<table>\n<thead>{row(table.header, 'th')}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"


def _escaped(text: str) -> str:
    return html.escape(printable(text))
