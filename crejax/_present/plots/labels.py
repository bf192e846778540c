"""Users' names as Matplotlib text: never markup, never too long, and in a font that has them."""

import functools
import os
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from crejax._present.text import printable

_WIDTH = 28


def label(name: str, width: int = _WIDTH) -> str:
    return labels([name], width)[0]


def labels(names: Sequence[str], width: int = _WIDTH) -> list[str]:
    """Long names lose their middle, unless that is where they differ."""
    whole = [printable(name) for name in names]
    short = [_shortened(name, width) for name in whole]
    for clash in [text for text, count in Counter(short).items() if count > 1]:
        places = [place for place, text in enumerate(short) if text == clash]
        shared = len(os.path.commonprefix([whole[place] for place in places]))
        for place in places:
            short[place] = _around(whole[place], shared, width)
    return [text.replace("$", r"\$") for text in short]


def _room(name: str, width: int) -> int:
    """How many characters of this name fit in the space of `width` small Latin letters."""
    taken = sum(
        2 if unicodedata.east_asian_width(one) in "WF" else 1.25 if one.isupper() else 1
        for one in name
    )
    return len(name) if taken <= width else int(width * len(name) / taken)


def _shortened(name: str, width: int) -> str:
    room = _room(name, width)
    tail = room // 3
    return name if room == len(name) else f"{name[: room - tail - 1]}…{name[-tail:]}"


def _around(name: str, place: int, width: int) -> str:
    room = _room(name, width)
    head = room // 3
    start = max(place - 4, head)
    end = start + room - head - 2
    return (
        name if room == len(name) else f"{name[:head]}…{name[start:end]}{'…' * (end < len(name))}"
    )


def keep_as_typed(texts: Iterable[Text]) -> None:
    """Make what `labels` wrote come out right, whatever the user's Matplotlib settings."""
    for text in texts:
        text.set_usetex(False)
        text.set_parse_math(True)  # or the backslash before a dollar sign would show
        if text.get_text().isascii():
            continue
        font = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
        missing = [one for one in text.get_text() if not font.get_char_index(ord(one))]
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
    for entry in sorted(entries, key=lambda one: ("Sans" not in one.name, one.name, one.fname)):
        # Matplotlib's font of last resort has every character, as a box.
        if entry.name in families or entry.style != "normal" or "Last Resort" in entry.name:
            continue
        try:
            families[entry.name] = frozenset(FT2Font(entry.fname).get_charmap())
        except (OSError, RuntimeError):  # removed or damaged since Matplotlib listed it
            continue
    return families
