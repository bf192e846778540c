"""Text with {{name}} placeholders, and files of it. All else passes through unchanged."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from crejax._errors import InputError, did_you_mean

Value = float | int | str
Values = Mapping[str, Value]

BRACES = re.compile(r"\{\{([^{}\r\n]+)\}\}")
# Braces around anything else, such as C's {{1, 2}}, belong to the user's own language.
_LOOKS_LIKE_A_NAME = re.compile(r"[^\W\d]\w*(\[[\d, ]+\])?")
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?([1-9]\d*)")
# Each of these gives back the very bytes that it decoded. Latin-1 does so for any file.
_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8", "latin-1")


class _Placeholder(NamedTuple):
    name: str
    format: str


@dataclass(frozen=True)
class Template:
    """A text, split into literal parts and the placeholders of known inputs.

    Attributes:
        origin: What messages call it.
        parts: In the order of the text.
        encoding: The encoding that the filled text gets.
    """

    origin: str
    parts: tuple[str | _Placeholder, ...]
    encoding: str = "utf-8"

    @classmethod
    def of_text(
        cls, text: str, names: Collection[str], origin: str, encoding: str = "utf-8"
    ) -> "Template":
        """Find the placeholders, and refuse one that names no input."""
        return cls(origin, tuple(_parts(text, names, origin)), encoding)

    @classmethod
    def of_bytes(cls, data: bytes, names: Collection[str], origin: str) -> "Template":
        """The same for a file, in whichever encoding shows its braces."""
        for encoding in _ENCODINGS:
            try:
                text = data.decode(encoding, "surrogatepass")
            except UnicodeDecodeError:
                continue
            if "{{" in text:
                return cls.of_text(text, names, origin, encoding)
        return cls(origin, (data.decode("latin-1"),), "latin-1")

    @property
    def placeholders(self) -> list[_Placeholder]:
        return [part for part in self.parts if isinstance(part, _Placeholder)]

    def text(self, values: Values) -> str:
        return "".join(
            part if isinstance(part, str) else format(values[part.name], part.format)
            for part in self.parts
        )

    def data(self, values: Values) -> bytes:
        return self.text(values).encode(self.encoding, "surrogatepass")

    def check(self, points: Sequence[Values]) -> None:
        """Refuse a format that does not suit its values, or a width that one of them overflows."""
        for name, spec in dict.fromkeys(self.placeholders):
            about = f"{{{{{name}{':' * bool(spec)}{spec}}}}} in {self.origin}"
            width = _WIDTH.match(spec)
            for value in {point[name] for point in points}:
                try:
                    text = format(value, spec)
                    text.encode(self.encoding)
                except UnicodeEncodeError:
                    raise InputError(
                        f"{about} cannot hold {value!r} in its encoding. Save the file as UTF-8."
                    ) from None
                except ValueError as error:
                    raise InputError(
                        f"{about} cannot show {value!r}: {error}. Give a format of Python's, such "
                        "as 10.3e, or none."
                    ) from None
                if width and len(text) > int(width[1]):
                    raise InputError(
                        f"{about} is too narrow for {text}, which would shift what follows it. "
                        "Give it a larger width or fewer digits."
                    )


def _parts(text: str, names: Collection[str], origin: str) -> Iterator[str | _Placeholder]:
    end = 0
    for match in BRACES.finditer(text):
        name, spec = match[1], ""
        if name not in names and ":" in name:
            name, spec = name.rsplit(":", 1)
        if name in names:
            yield text[end : match.start()]
            yield _Placeholder(name, spec)
            end = match.end()
        elif _LOOKS_LIKE_A_NAME.fullmatch(name) or name.strip() in names:
            raise InputError(
                f"{match[0]} in {origin} names no input. {did_you_mean(name.strip(), names)}"
            )
    yield text[end:]


class SourceFile(NamedTuple):
    """A template as it was read: its path within a run's folder, bytes, and permission to run."""

    name: str
    data: bytes
    executable: bool


def read_source(path: Path, name: str) -> SourceFile:
    try:
        return SourceFile(name, path.read_bytes(), bool(path.stat().st_mode & 0o100))
    except OSError as error:
        raise InputError(
            f"Cannot read the template {str(path)!r}: {error.strerror}. Give the path of a file."
        ) from None
