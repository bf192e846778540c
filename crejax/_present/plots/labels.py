"""Preparing users' names for Matplotlib: shortened, escaped, and in a font that can draw them."""

import functools
import os
from collections import Counter
from collections.abc import Iterable, Sequence

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from crejax._present.text import is_wide, printable

_LABEL_WIDTH = 28  # characters; leaves about two thirds of a figure for the data


def label(name: str, width: int = _LABEL_WIDTH) -> str:
    return labels([name], width)[0]


def labels(names: Sequence[str], width: int = _LABEL_WIDTH) -> list[str]:
    """The names as labels. Long ones lose their middle, unless that is where they differ."""
    whole = [printable(name) for name in names]
    short = [_shortened(name, width) for name in whole]
    for clash in [text for text, count in Counter(short).items() if count > 1]:
        clashing = [i for i, text in enumerate(short) if text == clash]
        shared = len(os.path.commonprefix([whole[i] for i in clashing]))
        for i in clashing:
            short[i] = _shortened_around(whole[i], shared, width)
    return [text.replace("$", r"\$") for text in short]


def _room(name: str, width: int) -> int:
    """How many characters of this name fit in the space of `width` small Latin letters."""
    taken = sum(map(_character_width, name))
    return len(name) if taken <= width else int(width * len(name) / taken)


def _character_width(character: str) -> float:
    if is_wide(character):
        return 2
    return 1.25 if character.isupper() else 1


def _shortened(name: str, width: int) -> str:
    room = _room(name, width)
    tail = room // 3
    return name if room == len(name) else f"{name[: room - tail - 1]}…{name[-tail:]}"


def _shortened_around(name: str, position: int, width: int) -> str:
    """The start of a name, and the part around `position`."""
    room = _room(name, width)
    if room == len(name):
        return name
    head = room // 3
    start = max(position - 4, head)
    end = start + room - head - 2
    return f"{name[:head]}…{name[start:end]}{'…' if end < len(name) else ''}"


def keep_as_typed(texts: Iterable[Text]) -> None:
    """Draw the texts literally, whatever the user's settings, adding fonts for missing glyphs."""
    for text in texts:
        text.set_usetex(False)
        text.set_parse_math(True)  # or the backslash before a dollar sign would show
        if text.get_text().isascii():
            continue
        font = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
        missing = [char for char in text.get_text() if not font.get_char_index(ord(char))]
        if others := list(dict.fromkeys(filter(None, map(_family_with, missing)))):
            text.set_fontfamily([*text.get_fontfamily(), *others])


@functools.cache
def _family_with(character: str) -> str | None:
    return next((name for name, codes in _installed().items() if ord(character) in codes), None)


@functools.cache
def _installed() -> dict[str, frozenset[int]]:
    """The characters of each upright font, sans-serif families first."""
    families = {}
    entries = font_manager.fontManager.ttflist
    for entry in sorted(entries, key=lambda font: ("Sans" not in font.name, font.name, font.fname)):
        # Matplotlib's font of last resort has every character, as a box.
        if entry.name in families or entry.style != "normal" or "Last Resort" in entry.name:
            continue
        try:
            families[entry.name] = frozenset(FT2Font(entry.fname).get_charmap())
        except (OSError, RuntimeError):  # removed or damaged since Matplotlib listed it
            continue
    return families
