"""Text with {{name}} placeholders, and files of it. All else passes through unchanged."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from crejax._errors import InputError, did_you_mean
from crejax._running.external.arithmetic import Expression, name_pattern, parsed
from crejax._running.external.fields import Value, width_of, written

Values = Mapping[str, Value]

# The placeholder for a run's number, and its column in the table. No input may have this name.
RUN = "run"
BRACES = re.compile(r"\{\{([^{}\r\n]+)\}\}")
# Braces around anything else, such as C's {{1, 2}}, belong to the user's own language.
_LOOKS_LIKE_A_NAME = re.compile(r"[^\W\d]\w*(\[[\d, ]+\])?")
# Each of these gives back the very bytes that it decoded. Latin-1 does so for any file.
_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8", "latin-1")


class Placeholder(NamedTuple):
    expression: Expression
    format: str

    def __str__(self) -> str:
        return f"{{{{{self.expression.text}{':' * bool(self.format)}{self.format}}}}}"

    @property
    def is_input(self) -> bool:
        """False for arithmetic, and for the run's number."""
        return self.expression.is_name and self.expression.names != (RUN,)

    def text(self, values: Values) -> str:
        return written(self.expression.value(values), self.format)


@dataclass(frozen=True)
class Template:
    """A text, split into literal parts and placeholders.

    Attributes:
        origin: The template's name in messages.
        parts: The literal parts and the placeholders, in order.
        encoding: The encoding that the filled text gets.
        unfilled: Braces that name an input, but are no placeholder.
    """

    origin: str
    parts: tuple[str | Placeholder, ...]
    encoding: str = "utf-8"
    unfilled: tuple[str, ...] = ()

    @classmethod
    def of_text(
        cls, text: str, names: Collection[str], origin: str, encoding: str = "utf-8"
    ) -> "Template":
        """Find the placeholders, and refuse one that names no input."""
        known = {*names, RUN}
        pattern = name_pattern(known)
        is_binary = "\0" in text  # A binary file may have braces by chance.
        parts: list[str | Placeholder] = []
        unfilled = []
        end = 0
        for match in BRACES.finditer(text):
            body, spec = match[1], ""
            if (expression := parsed(body, known, pattern)) is None and ":" in body:
                body, spec = body.rsplit(":", 1)
                expression = parsed(body, known, pattern)
            if expression is not None and (expression.is_name or not is_binary):
                parts += [text[end : match.start()], Placeholder(expression, spec.rstrip())]
                end = match.end()
            elif is_binary:
                continue
            elif _LOOKS_LIKE_A_NAME.fullmatch(body):
                raise InputError(
                    f"{match[0]} in {origin} names no input. {did_you_mean(body, names)}"
                )
            elif pattern.search(match[1]):
                unfilled.append(match[0])
        return cls(origin, (*parts, text[end:]), encoding, tuple(unfilled))

    @classmethod
    def of_bytes(cls, data: bytes, names: Collection[str], origin: str) -> "Template":
        """The same for a file, in whichever encoding shows its braces."""
        for encoding in _ENCODINGS:
            try:
                text = data.decode(encoding, "surrogatepass") if b"{" in data else ""
            except UnicodeDecodeError:
                continue
            if "{{" in text:
                return cls.of_text(text, names, origin, encoding)
        return cls(origin, (data.decode("latin-1"),), "latin-1")

    @property
    def placeholders(self) -> list[Placeholder]:
        """The distinct placeholders."""
        return list(dict.fromkeys(part for part in self.parts if isinstance(part, Placeholder)))

    def text(self, values: Values) -> str:
        """The filled text. Raises `ArithmeticError` if a placeholder has no value here."""
        return "".join(part if isinstance(part, str) else part.text(values) for part in self.parts)

    def data(self, values: Values) -> bytes:
        return self.text(values).encode(self.encoding, "surrogatepass")

    def check(self, points: Sequence[Values]) -> None:
        """Refuse a placeholder that does not suit its values, or a width that one overflows."""
        for placeholder in self.placeholders:
            expression, spec = placeholder
            about = f"{placeholder} in {self.origin}"
            width = width_of(spec)
            for point in points:
                has_labels = any(isinstance(point[name], str) for name in expression.names)
                if has_labels and not expression.is_name:
                    raise InputError(f"{about} does arithmetic on a label. Use numbers only.")
                if not spec and not has_labels:
                    break  # Any number can be written without a format.
                try:
                    value = expression.value(point)
                except ArithmeticError:
                    continue  # That run will fail when it is made.
                try:
                    text = written(value, spec)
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
                if width and len(text) > width:
                    raise InputError(
                        f"{about} is too narrow for {text}, which would shift what follows it. "
                        "Give it a larger width or fewer digits."
                    )
