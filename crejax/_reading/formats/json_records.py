"""Runs as JSON: an object for each run, or a list or an object for each column."""

import json
import re
from collections.abc import Iterator
from typing import Any

from crejax._encoding import HEAD_BYTES
from crejax._errors import InputError
from crejax._reading.layout.encoding import as_utf8
from crejax._reading.source import SAVE_AS, Source
from crejax._reading.table import Table, check_size, table_of
from crejax._reading.values.arrays import object_column
from crejax._reading.values.columns import tidy_name

# Between records there may be blanks, comments and the fences of a Markdown block.
_GAP = r"(?:\s|(?:#|//|```)[^\n]*+)*+"
_BLANKS = re.compile(_GAP)
# The start of a JSON file, after any byte-order mark. The zero bytes of UTF-16 and UTF-32 are
# removed before matching.
_START = re.compile(
    rb"(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?" + _GAP.encode() + rb'(?:\{\s*"|\[\s*[\[{])'
)


def recognises(source: Source) -> bool:
    return _START.match(source.content[:HEAD_BYTES].replace(b"\0", b"")) is not None


def read(source: Source) -> Table:
    """One row for each object, and one column for each field that any of them has."""
    origin = source.origin
    content, notices = as_utf8(source.content, source.options.encoding, origin)
    try:
        documents = list(_documents(content[:].decode("utf-8-sig")))
        records = _records(documents[0] if len(documents) == 1 else documents)
        rows = [dict(_fields(record)) for record in records]
    except json.JSONDecodeError as error:
        raise InputError(
            f"Line {error.lineno} of {origin} is not whole JSON ({error.msg}). If the file was cut "
            "off there, remove the unfinished record."
        ) from error
    except RecursionError:
        raise InputError(f"{origin} holds JSON that is nested too deeply. {SAVE_AS}") from None
    if not rows:
        raise InputError(
            f"{origin} holds JSON, but not an object for each run or a list for each column. Write "
            f'it as pandas does with orient="records". {SAVE_AS}'
        )
    names = dict.fromkeys(name for row in rows for name in row)
    check_size(len(rows), len(names), origin)
    columns = {name: [row.get(name) for row in rows] for name in names}
    # A failed run may have null in place of an object or a list, which is no column of its own.
    pairs = [
        (tidy_name(name), object_column(values, source.options))
        for name, values in columns.items()
        if any(value is not None for value in values)
        or not any(other.startswith((f"{name}.", f"{name}1")) for other in names)
    ]
    return table_of(pairs, origin, notices=notices)


def _documents(text: str) -> Iterator[Any]:
    """The JSON values that follow each other in a text, on one line each or on several."""
    decoder = json.JSONDecoder()
    end = 0
    while (blanks := _BLANKS.match(text, end)) and blanks.end() < len(text):
        document, end = decoder.raw_decode(text, blanks.end())
        yield document


def _records(document: Any) -> list[dict[str, Any]]:
    """The runs in any of the layouts that pandas writes, or none."""
    if isinstance(document, list):
        return document if all(isinstance(record, dict) for record in document) else []
    match document:
        case {"columns": list(names), "data": [list(), *_] as rows}:
            is_even = all(isinstance(row, list) and len(row) == len(names) for row in rows)
            names = list(map(str, names))
            is_table = is_even and len(set(names)) == len(names)
            return [dict(zip(names, row, strict=True)) for row in rows] if is_table else []
    parts = list(document.values())
    if all(isinstance(part, dict) for part in parts):
        labels = dict.fromkeys(label for part in parts for label in part)
        # The runs are the level whose keys are numbers, or else the level with more keys.
        outer, inner = ((all(map(str.isdecimal, keys)), len(keys)) for keys in (document, labels))
        if outer >= inner:
            return parts
        return [{name: part.get(label) for name, part in document.items()} for label in labels]
    lists = {name: part for name, part in document.items() if isinstance(part, list)}
    if len(lists) == 1 and (records := _records(*lists.values())):
        return records  # The other fields describe the study.
    if len(lists) < len(parts) or len(set(map(len, parts))) > 1:
        return []
    return [dict(zip(document, row, strict=True)) for row in zip(*parts, strict=True)]


def _fields(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A record's values by name: motor.mass for a nested object, and y1, y2 for a list."""
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{key}.")
        elif isinstance(value, list):
            names = [f"{key}{position}" for position in range(1, len(value) + 1)]
            yield from _fields(dict(zip(names, value, strict=True)), prefix)
        else:
            yield prefix + key, value
