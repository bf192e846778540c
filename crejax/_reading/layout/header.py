"""Finding where a table starts, and its header among titles, comments and units."""

import re
from dataclasses import dataclass
from itertools import pairwise, takewhile

from crejax._errors import InputError, listed
from crejax._reading.layout.delimiters import Row, comment_marker, usual_width
from crejax._reading.options import ReadOptions
from crejax._reading.source import Source
from crejax._reading.table import check_size, no_rows
from crejax._reading.values.columns import tidy, tidy_name
from crejax._reading.values.numbers import is_number, is_text
from crejax._reading.values.suffixes import without_prefix

_RULE = re.compile(r"[-=_+:|~ ]*[-=_~]{3}[-=_+:|~ ]*")
_FRACTION = re.compile(r"\d[.,]\d|\de-\d", re.IGNORECASE)
_SYMBOL = r"(?:[nµμumcdhkMG]?(?:m|g|s|N|Pa|J|W|V|A|Hz|K|[lL]|mol|bar|Nm|Wh|Ω)|°[CF]?|[%$€£1-])"
_WORD = r"(?i:deg[CF]?|rad|rpm|psi|ksi|ft|in|lbf?|kip|h|hr|min|sec|t|dB|ppm|days?|years?|USD|EUR)"
_UNIT = re.compile(rf"[\[(].*[\])]|(?:(?:{_SYMBOL}|{_WORD})(?:\^?-?\d|[²³])?(?:[/*·. ]|$)){{1,4}}")
# A header may follow this many rows of numeric settings. More would risk skipping real runs.
_MAX_SETTINGS_ROWS = 5
# Where no row is clearly data, as in a table of labels, the header is among this many rows.
_MAX_HEADER_CANDIDATES = 20
# The columns' types are judged from this many rows, which outvote a few stray cells.
_MAX_PROFILE_ROWS = 40


@dataclass(frozen=True)
class Layout:
    """What the first rows say about a table.

    Attributes:
        names: The columns' names, with "" for a blank one, or None if there is no header.
        header: The header row as it was typed.
        width: The number of columns.
        numeric: The positions of the columns that hold numbers.
        data: The sample's rows, from the first row of data on.
        unfilled: Further names of the header, for which the rows have no cells.
        notices: What was skipped above the data.
    """

    names: list[str] | None
    header: list[str]
    width: int
    numeric: list[int]
    data: list[Row]
    unfilled: list[str]
    notices: list[str]


def is_rule(cells: list[str]) -> bool:
    """Whether the row is a drawn line, as under the header of a Markdown table."""
    return all(_RULE.fullmatch(cell[:200]) for cell in cells if cell) and any(cells)


def find_layout(sample: list[Row], source: Source, row_word: str, spaced: bool = False) -> Layout:
    """Find the header and the first row of data in the first rows of a table.

    `row_word` is what messages call a row. `spaced` says that blanks separate the cells.
    """
    options = source.options
    origin = source.origin
    width, _ = usual_width(row.cells for row in sample)
    check_size(1, width, origin)
    rows = [Row(row.line, [tidy(cell) for cell in row.cells]) for row in sample]
    filled = [row for row in rows if any(row.cells) and not is_rule(row.cells)]
    if not width or not filled:
        raise no_rows(origin)
    profile = _Profile(filled, width, spaced)
    first = next((i for i, row in enumerate(filled) if profile.is_data(row.cells)), None)
    above = filled[: _MAX_HEADER_CANDIDATES if first is None else first]
    if first is not None and options.skip_rows is None and options.header is not False:
        above = _below_settings(filled, first, profile) or above
    header = None
    if options.header is not False:
        unlike_settings = [row for row in above if not _may_be_settings(row.cells, profile)]
        header = (
            _choose_header(unlike_settings, profile, options)
            or _choose_header(above, profile, options)
            or _numbers_as_header(filled, profile, options)
        )
    names = None
    unfilled = []
    if (
        header is None
        and options.header is not False
        and (longer := _longer_header(above, profile))
    ):
        header = Row(longer.line, longer.cells[:width])
        unfilled = [tidy_name(name) for name in longer.cells[width:] if name]
    if header is None:
        _refuse_uneven_header(above, profile, source, row_word)
        data_rows = (row for row in filled if profile.starts_data(row.cells, options))
        start = next(data_rows, filled[-1]).line
    else:
        names = _completed_names(profile.as_names(header.cells) or header.cells, header, above)
        below = (
            row for row in filled if row.line > header.line and not profile.is_subheader(row.cells)
        )
        first_below = next(below, None)
        if first_below is None:
            raise no_rows(origin)
        start = first_below.line
        if width == 1:  # an empty line is then a missing value
            before = [row.line for row in rows if row.line < start and any(row.cells)]
            start = min(row.line for row in rows if row.line > before[-1])
    passed = [row for row in filled if row.line < start and (not header or row.line != header.line)]
    titles = [row for row in passed if not comment_marker(row.cells[0])]
    where = "above the data. If the table starts elsewhere, give --skip-rows."
    notices = skipped_notice(titles, origin, row_word, where)
    if unfilled:
        notices.append(
            f"The rows of {origin} have no cells for the last names of its header: "
            f"{listed([repr(name) for name in unfilled])}. If a name holds a delimiter, quote it."
        )
    data = [row for row in rows if row.line >= start]
    typed = header.cells if header else []
    return Layout(names, typed, width, profile.numeric, data, unfilled, notices)


class _Profile:
    """What the rows of data look like, judged by the later rows of the sample."""

    def __init__(self, rows: list[Row], width: int, spaced: bool) -> None:
        full = [row.cells for row in rows if len(row.cells) == width]
        full = [cells for cells in full if not comment_marker(cells[0])]
        self.width = width
        self.spaced = spaced
        self.columns = list(zip(*full[len(full) // 2 :][:_MAX_PROFILE_ROWS], strict=True))
        self.used = [i for i, column in enumerate(self.columns) if any(column)]
        bare = [tuple(map(without_prefix, column)) for column in self.columns]
        self.numeric = [i for i in self.used if _mostly_numbers(bare[i])]
        self._prefixed = {i for i in self.numeric if bare[i] != self.columns[i]}

    def numeric_cells(self, cells: list[str]) -> list[str]:
        """The cells in numeric columns, without prefixes. Over plain numbers, 10m is a name."""
        return [
            without_prefix(cells[i]) if i in self._prefixed or "." in cells[i] else cells[i]
            for i in self.numeric
            if i < len(cells)
        ]

    def is_data(self, cells: list[str]) -> bool:
        """Whether the row is clearly data: mostly filled, with no text in a numeric column."""
        if len(cells) != self.width or comment_marker(cells[0]):
            return False
        values = self.numeric_cells(cells)
        dense = 2 * sum(map(bool, cells)) > len(self.used)
        return dense and any(map(is_number, values)) and not any(map(is_text, values))

    def starts_data(self, cells: list[str], options: ReadOptions) -> bool:
        """Whether the row can be the first of a table that has no header."""
        if comment_marker(cells[0]):
            return False
        if options.header is False and len(cells) == self.width:
            return 2 * sum(map(bool, cells)) > len(self.used)
        filled = [cell for cell in cells if cell]
        return self.is_data(cells) or 2 * sum(map(is_text, filled)) < len(filled)

    def is_subheader(self, cells: list[str]) -> bool:
        """Whether a row under the header holds units, descriptions or a second level of names."""
        if self._is_level_of_names(cells):
            return True
        values = [cell for cell in self.numeric_cells(cells) if cell]
        if all(map(is_number, values)) or (self.width == 1 and not is_text(cells[0])):
            return False
        if all_units([cell for cell in cells if cell]):
            return True
        texts = {cell for cell in values if is_text(cell)}
        return len(texts) > 1 and not any(map(is_number, values))

    def _is_level_of_names(self, cells: list[str]) -> bool:
        """Whether the row has no run number, and no fraction in any column, though the runs have.

        pandas writes such rows for the levels of its column names, and for the name of its index.
        """
        if cells[0].isdecimal() or any(_FRACTION.search(cell) for cell in cells):
            return False
        # A word followed by numbers of several digits is more likely a run, such as one called
        # "base".
        if cells[0] and any(is_number(cell) and len(cell) > 1 for cell in cells[1:]):
            return False
        has_fractions = any(_FRACTION.search(column[0]) for column in self.columns)
        return len(cells) == self.width and has_fractions and self._has_row_numbers()

    def as_names(self, cells: list[str]) -> list[str] | None:
        """The row as one name for each column, if it has the right number of them."""
        if marker := comment_marker(cells[0]):
            rest = cells[0].removeprefix(marker).strip()
            is_full = len(cells) == self.width
            if not rest and is_full and marker != "#" and self._has_row_numbers():
                cells = ["", *cells[1:]]  # The marker stands over the run numbers.
            elif not rest and (self.spaced or len(cells) > self.width):
                is_name = marker == "#" and is_full and self._has_row_names()
                cells = cells if is_name else cells[1:]
            elif rest and 1 < len(cells) == self.width - 1 and self._has_row_numbers():
                cells = ["", rest, *cells[1:]]
            elif rest and not _starts_a_name(marker, cells):
                cells = [rest, *cells[1:]]
            if (rest or self.spaced) and _are_settings(cells):
                return None
        if self.width > 1 and (self.spaced or len(cells) == 1):
            cells = self._split_again(cells)
        count = max((i + 1 for i, cell in enumerate(cells) if cell), default=0)
        if count > self.width:
            return None
        if len(cells) >= self.width or count > max(self.used, default=0):
            return (cells + [""] * self.width)[: self.width]
        if len(cells) == self.width - 1 and not marker and self._has_row_names():
            return ["", *cells]
        return None

    def _split_again(self, cells: list[str]) -> list[str]:
        """A header typed as one string need not use the delimiter of the rows."""
        line = " ".join(cells)
        names = [name.strip() for name in re.split("[,;]", line)]
        if len(names) == self.width and all(map(is_text, names)):
            return names
        return line.split() if len(cells) == 1 and len(line.split()) == self.width else cells

    def _has_row_names(self) -> bool:
        """Whether the first column labels the rows. R writes no name above such a column."""
        first = self.columns[0] if self.columns else ()
        return len(set(first)) == len(first) and all(c.isdecimal() or is_text(c) for c in first)

    def _has_row_numbers(self) -> bool:
        """Whether the first column counts the runs, of which some may be absent or reordered."""
        first = self.columns[0] if self.columns else ()
        if not first or not all(cell.isdecimal() and len(cell) < 20 for cell in first):
            return False
        # Between delimiters a lone % may name a column of percentages, so ask for more.
        steps_by_one = 2 * sum(int(b) - int(a) == 1 for a, b in pairwise(first)) >= len(first) - 1
        return steps_by_one or (self.spaced and self._has_row_names())


def _starts_a_name(marker: str, cells: list[str]) -> bool:
    """Whether the sign is part of a name: "# of bolts", "% carbon", or "%C" beside "%Mn"."""
    if marker != "%":
        return cells[0].removeprefix(marker).strip().startswith("of ")
    is_glued = cells[0][1].isalpha()
    return not is_glued or any(cell[:1] == "%" or cell == cells[0][1:] for cell in cells[1:])


def _are_settings(cells: list[str]) -> bool:
    """Whether a comment's cells are keys and values, as in "seed: 7, runs: 60"."""
    is_split = any(cell.endswith(":") or cell == "=" for cell in cells)
    return is_split or all(": " in cell for cell in cells if cell)


def _may_be_settings(cells: list[str], profile: _Profile) -> bool:
    """Whether the row is a comment with a colon, which is the header only if no other row is."""
    marker = comment_marker(cells[0])
    is_own_cell = marker == cells[0] and not profile.spaced
    return marker is not None and not is_own_cell and any(": " in cell for cell in cells)


def _mostly_numbers(cells: tuple[str, ...]) -> bool:
    others = [cell for cell in cells if not is_number(cell)]
    return len(cells) - len(others) >= max(1, sum(map(is_text, others)))


def all_units(cells: list[str]) -> bool:
    return not all(map(is_number, cells)) and all(_UNIT.fullmatch(cell[:40]) for cell in cells)


def _below_settings(rows: list[Row], first: int, profile: _Profile) -> list[Row]:
    """The candidates for a header below a few rows of settings as wide as the table.

    `first` is the first row that looks like data. The result is empty unless a row of new names
    follows it closely, with many more rows below that than above.
    """
    seen = [row.cells for row in rows[:first]]
    for start in range(first + 1, min(first + 1 + _MAX_SETTINGS_ROWS, len(rows) - 1)):
        cells = rows[start].cells
        words = profile.numeric_cells(cells)
        named = len(set(filter(is_text, words))) == len(words) > 1 and not all_units(words)
        is_new_row = len(cells) == profile.width and cells not in seen
        if named and is_new_row and not comment_marker(cells[0]):
            header = list(takewhile(lambda row: not profile.is_data(row.cells), rows[start:]))
            return header if len(rows) - start - len(header) > 2 * (start - first) else []
    return []


def _choose_header(above: list[Row], profile: _Profile, options: ReadOptions) -> Row | None:
    """The row with the most words above the numeric columns."""
    best = None
    best_score = (0, 0)
    for row in above:
        if (names := profile.as_names(row.cells)) is None:
            continue
        filled = [name for name in names if name]
        if 2 * len(filled) <= len(profile.used) and len(filled) < 2:
            continue
        first_wins = not profile.numeric or (options.skip_rows is not None and row is above[0])
        if first_wins and not comment_marker(row.cells[0]) and any(map(is_text, filled)):
            return row
        words = [name for name in profile.numeric_cells(names) if is_text(name)]
        score = (len(words) if len(set(words)) > 1 else len(set(words)), len(set(words)))
        if best is not None and all(best.cells[1:]):
            # A title rarely fills a wide table, so a second full row describes the first.
            describes = profile.width > 2 and not profile.spaced and row.line == best.line + 1
            describes &= score == best_score and not comment_marker(best.cells[0])
            if describes or all_units(filled):
                continue
        if words and score >= best_score:
            best = row
            best_score = score
    return best


def _numbers_as_header(rows: list[Row], profile: _Profile, options: ReadOptions) -> Row | None:
    """A header that is all numbers: pandas's 0, 1, 2, or any if --header was given."""
    candidates = (
        row for row in rows if profile.as_names(row.cells) and not comment_marker(row.cells[0])
    )
    row = next(
        (row for row in candidates if 2 * sum(map(bool, row.cells)) >= len(profile.used)), None
    )
    if row is None or options.header:
        return row
    labels = row.cells[1:] if row.cells[0] == "" else row.cells
    counts_up = labels == [str(i) for i in range(len(labels))]
    has_fractions = any(
        not cell.lstrip("-").isdecimal() for cell in profile.numeric_cells(rows[-1].cells)
    )
    blank_corner = len(labels) < len(row.cells)
    return row if counts_up and (blank_corner or (has_fractions and len(labels) > 1)) else None


def _longer_header(above: list[Row], profile: _Profile) -> Row | None:
    """The row just above the data, if it names more columns than the rows fill."""
    if not above or profile.spaced or not profile.numeric:
        return None
    cells = above[-1].cells
    is_comment = comment_marker(cells[0]) not in (None, cells[0])
    # An open bracket shows a name that was split at a delimiter, as in "load [kN, peak]".
    is_split = any(
        cell.count("(") + cell.count("[") > cell.count(")") + cell.count("]") for cell in cells
    )
    are_names = all(map(is_text, cells[1 : profile.width + 1]))
    is_longer = len(cells) > profile.width > 1
    return above[-1] if is_longer and are_names and not (is_comment or is_split) else None


def _refuse_uneven_header(
    above: list[Row], profile: _Profile, source: Source, row_word: str
) -> None:
    """Raise if a row looks like a header but has the wrong number of names."""
    if source.options.header is False or source.options.params is not None:
        return
    for line, cells in reversed(above):
        count = sum(map(bool, cells))
        if not comment_marker(cells[0]) and count > 1 and 2 * sum(map(is_text, cells)) > count:
            cure = "quotes around names with spaces" if profile.spaced else "--delimiter"
            raise InputError(
                f"{row_word.capitalize()} {line} of {source.origin} has {count:,} names, but the "
                f"rows below have {profile.width:,} cells. Give each column one name (check "
                f"{cure}), or pass over a title with --skip-rows {line}."
            )


def _completed_names(names: list[str], header: Row, above: list[Row]) -> list[str]:
    """Tidy the names. A blank or repeated one takes its group's name from the row above."""
    names = [tidy_name(name[1:-1] if re.fullmatch("'.+'", name) else name) for name in names]
    # A % may start a name, as in "% carbon", but not under comments or before a unit of its own.
    commented = any(row.cells[0][:1] == "%" and row.line < header.line for row in above)
    if [name[:1] for name in names].count("%") == 1 and (
        commented or re.fullmatch(r"% .+ [\[(].+[\])]", names[0])
    ):
        names[0] = names[0].lstrip("% ") or names[0]
    upper = next((row.cells for row in above if row.line == header.line - 1), [])
    if len(upper) != len(names) or sum(map(bool, upper)) < 2:
        return names
    group = ""
    joined = []
    for name, over in zip(names, upper, strict=True):
        group = over or group
        joined.append(
            tidy_name(f"{group} {name}" if name and names.count(name) > 1 else name or over)
        )
    return joined


def skipped_notice(rows: list[Row], origin: str, row_word: str, where: str) -> list[str]:
    """One notice that quotes the first skipped row, or none if no row was skipped."""
    if not rows:
        return []
    text = " ".join(filter(None, rows[0].cells))[:40]
    more = f" and {len(rows) - 1} more" if len(rows) > 1 else ""
    return [f"Skipped {row_word} {rows[0].line} of {origin} ({text!r}){more}, {where}"]
