"""Inputs as a file or another library describes them, before they are checked."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import MappingProxyType
from typing import Any, NamedTuple

from crejax._encoding import decoded
from crejax._errors import Finding, InputError
from crejax._files import PathLike, expanded

# Far more than any list of inputs needs. A larger file is data that was passed by mistake.
_MAX_INPUTS_FILE_BYTES = 50_000_000


class Description(NamedTuple):
    """What an `Inputs` is built from, with any warnings that reading it raised."""

    distributions: Mapping[Any, Any]
    rank_correlation: Mapping[tuple[str, str], float] = MappingProxyType({})
    groups: Mapping[str, Sequence[str]] = MappingProxyType({})
    notices: tuple[Finding, ...] = ()
    corners: Mapping[str, Any] = MappingProxyType({})


@contextmanager
def naming(name: object, origin: str = "") -> Iterator[None]:
    """Prefix any error in the block with the input's name, and the file that it came from."""
    about = f"Input {name!r} in {origin}" if origin else f"Input {name!r}"
    try:
        yield
    except InputError as error:
        raise InputError(f"{about}: {error}") from None
    except OverflowError:
        raise InputError(f"{about} overflows. Check its numbers.") from None


def read_text(path: PathLike) -> tuple[str, tuple[Finding, ...]]:
    """The text of a file that describes inputs, and a notice if its encoding was a guess."""
    file = repr(str(path))
    try:
        with expanded(path).open("rb") as stream:
            data = stream.read(_MAX_INPUTS_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Check the path.") from error
    text, guess = decoded(data)
    notices = ()
    if guess:
        sentence = f"{file} is not UTF-8 and is read as {guess}. "
        sentence += "If names look wrong, save it as UTF-8."
        notices = (Finding("encoding", (), sentence),)
    if len(data) > _MAX_INPUTS_FILE_BYTES or "\0" in text:
        raise InputError(f"{file} does not describe inputs. Give a TOML or SALib parameter file.")
    return text.replace("\r\n", "\n").replace("\r", "\n"), notices
