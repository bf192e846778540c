"""Checking a loaded record against the types of its fields."""

import json
from collections.abc import Iterator
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints, is_typeddict

_KINDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    list: "a list",
    dict: "an object",
    NoneType: "null",
}
_MAX_CHARACTERS_QUOTED = 30
_fields = cache(get_type_hints)


def faults(value: Any, expected: Any, path: str = "") -> Iterator[str]:
    """A clause for each place at which a JSON value is not of the `expected` type.

    Unknown fields pass, because a later release may add some within a format.
    """
    choices = get_args(expected) if get_origin(expected) in (Union, UnionType) else (expected,)
    matches = [choice for choice in choices if _fits(value, choice)]
    if not matches:
        found = json.dumps(value)[:_MAX_CHARACTERS_QUOTED]
        yield f"{path!r} is {found}, and should be {' or '.join(map(_described, choices))}"
        return
    expected = matches[0]
    prefix = f"{path}." if path else ""
    if is_typeddict(expected):
        for name, field in _fields(expected).items():
            if name in value:
                yield from faults(value[name], field, prefix + name)
            elif name in expected.__required_keys__:
                yield f"{prefix + name!r} is missing"
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from faults(item, get_args(expected)[1], prefix + name)
    elif isinstance(value, list):
        for position, item in enumerate(value):
            yield from faults(item, get_args(expected)[0], f"{path}[{position}]")


def _kind(expected: Any) -> type:
    return dict if is_typeddict(expected) else get_origin(expected) or expected


def _fits(value: Any, expected: Any) -> bool:
    """Whether the value is of this kind, whatever it holds. JSON may write 1.0 as 1."""
    if get_origin(expected) is Literal:
        return value in get_args(expected)
    return type(value) is _kind(expected) or (expected is float and type(value) is int)


def _described(expected: Any) -> str:
    if get_origin(expected) is Literal:
        return " or ".join(map(json.dumps, get_args(expected)))
    return _KINDS[_kind(expected)]
