"""Paragraphs and tables, set as plain text for terminals or as HTML for notebooks."""

import html
import textwrap
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

LINE_WIDTH = 96  # characters; fits a terminal of 100 columns
_BAR_WIDTH = 20  # characters; about as wide as the verdicts that share its column
_EIGHTHS = " ▏▎▍▌▋▊▉"


class TextTable(NamedTuple):
    """Cells as they are to be shown. `align` has "<" or ">" for each column."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str


Block = str | TextTable  # a paragraph or a table


def table_of(*columns: tuple[str, str, Sequence[str]]) -> TextTable:
    """A table from each column's title, alignment and cells. Blank columns are left out."""
    titles, sides, cells = zip(*(column for column in columns if any(column[2])), strict=True)
    return TextTable(titles, list(zip(*cells, strict=True)), "".join(sides))


def printable(text: str) -> str:
    """A user's text with its control characters escaped, so that a terminal cannot obey them."""
    return "".join(
        character.encode("unicode_escape").decode() if _is_control(character) else character
        for character in text
    )


def _is_control(character: str) -> bool:
    sets_direction = "\u202a" <= character <= "\u202e" or "\u2066" <= character <= "\u2069"
    return sets_direction or unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp")


def number(value: float | None, form: str = ".3f", *, missing: str = "n/a") -> str:
    """A formatted number, with no minus sign if it rounds to zero."""
    return missing if value is None else format(value, f"z{form}")


def span(interval: Mapping[str, Any], form: str = ".3f") -> str:
    """An interval's "low" and "high" as in "0.1 to 0.2", or nothing if either is undefined."""
    ends = [interval["low"], interval["high"]]
    return "" if None in ends else " to ".join(number(end, form) for end in ends)


def with_span(estimate: str, interval: str) -> str:
    """An estimate, followed by its interval in brackets if it has one."""
    return f"{estimate} ({interval})" if interval else estimate


def r_squared(r2: float) -> str:
    """R² to four decimals, never rounded up to a perfect fit."""
    return f"{min(r2, 0.9999):.4f}"


def bar(value: float | None, longest: float) -> str:
    """A bar of block characters, which has its full width when `value` is `longest`."""
    eighths = round(8 * _BAR_WIDTH * min(max(value or 0, 0) / longest, 1))
    return ("█" * (eighths // 8) + _EIGHTHS[eighths % 8]).rstrip()


def with_plain_bars(text: str) -> str:
    """The text with its bars drawn in #, for terminals that have no block characters."""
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
        printable(text), LINE_WIDTH, break_long_words=False, break_on_hyphens=False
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


def is_wide(character: str) -> bool:
    """Whether a character takes the room of two, as Chinese characters do."""
    return unicodedata.east_asian_width(character) in "WF"


def _width(text: str) -> int:
    """The columns that the text takes in a terminal. Combining accents take none."""
    return sum(2 if is_wide(c) else 1 for c in text if not unicodedata.combining(c))


def _html_table(table: TextTable) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        sides = ("left" if side == "<" else "right" for side in table.align)
        elements = (
            f'<{tag} style="text-align: {side}">{_escaped(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )
        return f"<tr>{''.join(elements)}</tr>"

    body = "\n".join(row(cells, "td") for cells in table.rows)
    return f"<table>\n<thead>{row(table.header, 'th')}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"


def _escaped(text: str) -> str:
    return html.escape(printable(text))
