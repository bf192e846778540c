"""Arithmetic on inputs within a placeholder, such as span / 2.

The text is parsed with `ast` and never passed to `eval`. Only the operations listed here can run.
"""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

# This bounds the depth of the tree, and the time that it takes.
_MAX_CHARACTERS = 400
# A float holds every whole number up to this size.
MAX_EXACT_INTEGER = 2**53


def _power(base: float, exponent: float) -> float:
    """A power, computed in floats so that 9**9**9 overflows at once. Integers stay integers."""
    power = math.pow(base, exponent)
    are_whole = isinstance(base, int) and isinstance(exponent, int) and exponent >= 0
    return round(power) if are_whole and abs(power) < MAX_EXACT_INTEGER else power


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod, ast.Pow: _power,
    ast.UAdd: operator.pos, ast.USub: operator.neg,
}  # fmt: skip
_FROM_MATH = "sqrt exp log log10 sin cos tan asin acos atan radians degrees floor ceil"
_OF_ONE: dict[str, Callable[..., Any]] = {name: getattr(math, name) for name in _FROM_MATH.split()}
_OF_ONE |= {"abs": abs, "round": round}
_OF_SEVERAL: dict[str, Callable[..., Any]] = {"min": min, "max": max}

# A number, the name of an input, or a function followed by its arguments.
_Tree = float | str | tuple[Any, ...]


@dataclass(frozen=True)
class Expression:
    """One input by itself, or arithmetic on the inputs with these `names`."""

    text: str
    names: tuple[str, ...]
    tree: _Tree = field(compare=False)

    @property
    def is_name(self) -> bool:
        return isinstance(self.tree, str)

    def value(self, values: Mapping[str, Any]) -> Any:
        """The expression's value. Raises `ArithmeticError` if that is not finite."""
        if isinstance(self.tree, str):
            return values[self.tree]
        try:
            value = _value(self.tree, values)
            if math.isfinite(value):
                return value
        except (ArithmeticError, ValueError):
            pass
        raise ArithmeticError(f"{{{{{self.text}}}}} has no finite value")


def name_pattern(names: Collection[str]) -> re.Pattern[str]:
    """A pattern that finds the names as whole words, whichever characters they have."""
    longest_first = sorted(names, key=len, reverse=True)
    return re.compile(rf"(?<![\w.])(?:{'|'.join(map(re.escape, longest_first))})(?!\w)")


def parsed(text: str, names: Collection[str], pattern: re.Pattern[str]) -> Expression | None:
    """The expression, or None unless the text is arithmetic on at least one of the `names`."""
    for name in (text, text.strip()):
        if name in names:
            return Expression(text, (name,), name)
    if len(text) > _MAX_CHARACTERS or "#" in pattern.sub("", text):
        return None
    # An input's name need not be one that Python allows, so each gets a stand-in.
    stand_ins: dict[str, str] = {}

    def replaced(match: re.Match[str]) -> str:
        if text[match.end() :].lstrip().startswith("("):
            return match[0]  # a function with the name of an input
        stand_in = f"_input_{len(stand_ins)}"
        stand_ins[stand_in] = match[0]
        return stand_in

    source = pattern.sub(replaced, text).replace("^", "**").strip()
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = _tree(ast.parse(source, mode="eval").body, stand_ins)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None
    return Expression(text, tuple(dict.fromkeys(stand_ins.values())), tree) if stand_ins else None


def _tree(node: ast.expr, stand_ins: Mapping[str, str]) -> _Tree:
    match node:
        case ast.Constant(int() | float() as number) if not isinstance(number, bool):
            return number
        case ast.Name(name) if name in stand_ins:
            return stand_ins[name]
        case ast.Name("pi"):
            return math.pi
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            function, arguments = _OPERATORS[type(sign)], [left, right]
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            function, arguments = _OPERATORS[type(sign)], [operand]
        case ast.Call(ast.Name(name), [_] as arguments, []) if name in _OF_ONE:
            function = _OF_ONE[name]
        case ast.Call(ast.Name(name), [_, _, *_] as arguments, []) if name in _OF_SEVERAL:
            function = _OF_SEVERAL[name]
        case _:
            raise ValueError("not arithmetic")
    return (function, *(_tree(argument, stand_ins) for argument in arguments))


def _value(tree: _Tree, values: Mapping[str, Any]) -> Any:
    if isinstance(tree, tuple):
        function, *arguments = tree
        return function(*(_value(argument, values) for argument in arguments))
    return values[tree] if isinstance(tree, str) else tree
