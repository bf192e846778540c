"""An estimate of a traced program's working memory, made before it is compiled."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from jax.extend import core

# XLA fuses these operations into their consumers, so their results take no memory of their own.
_VIEWS = frozenset(
    {"broadcast_in_dim", "convert_element_type", "iota", "reshape", "squeeze", "stop_gradient"}
)
# XLA copies the operands of sorts, scatters and loops. On crejax's programs it needs 1 to 2.5 times
# the live values, so with this factor the estimate is within a factor of two.
_XLA_OVERHEAD = 1.5


def peak_bytes(jaxpr: Any) -> int:
    """The bytes that a program needs beyond its arguments and results."""
    return int(_XLA_OVERHEAD * _most_live_bytes(jaxpr))


def _most_live_bytes(jaxpr: Any) -> int:
    jaxpr = getattr(jaxpr, "jaxpr", jaxpr)
    results = set(_variables(jaxpr.outvars))
    readers = Counter(v for equation in jaxpr.eqns for v in _variables(equation.invars))
    held: dict[core.Var, int] = {}
    live = peak = 0
    for equation in jaxpr.eqns:
        is_view = equation.primitive.name in _VIEWS
        inner = max(map(_most_live_bytes, _jaxprs_in(tuple(equation.params.values()))), default=0)
        made = {v: _bytes(v) for v in equation.outvars if v not in results}
        peak = max(peak, live + inner + (0 if is_view else sum(made.values())))
        freed = 0
        for variable in _variables(equation.invars):
            readers[variable] -= 1
            if not readers[variable]:
                freed += held.pop(variable, 0)
        # A view keeps its operand alive.
        kept = {v: freed if is_view else size for v, size in made.items() if readers[v]}
        held.update(kept)
        live += sum(kept.values()) - freed
    return peak


def _bytes(variable: Any) -> int:
    aval = variable.aval
    return math.prod(aval.shape) * aval.dtype.itemsize if hasattr(aval, "dtype") else 0


def _variables(atoms: list[Any]) -> Iterator[core.Var]:
    return (atom for atom in atoms if not isinstance(atom, core.Literal))


def _jaxprs_in(value: Any) -> Iterator[Any]:
    if isinstance(value, tuple | list):
        for item in value:
            yield from _jaxprs_in(item)
    elif isinstance(value, core.Jaxpr | core.ClosedJaxpr):
        yield value
