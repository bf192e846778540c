"""How many heavy operations an accelerator would run in sequence: python benchmarks/depth.py

An accelerator pays a launch for each, and is idle on a few thousand values. This counts them in
the traced program, so it needs no accelerator, and it is no timing.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
from jax.extend.core import Jaxpr, JaxprEqn

import crejax

HEAVY = ("sort", "gather", "scatter", "cum", "reduce_sum", "dot_general")


class Work(NamedTuple):
    rows: int
    inputs: int
    outputs: int = 1
    order: int = 1
    replicates: int = 0


WORK = {
    "first order; 1,000,000 rows, 7 inputs": (Work(1_000_000, 7), 100),
    "pairs; 20,000 rows, 50 inputs": (Work(20_000, 50, order=2), 300),
    "200 outputs; 20,000 rows, 10 inputs": (Work(20_000, 10, 200), 300),
    "1,000 replicates; 20,000 rows, 7 inputs": (Work(20_000, 7, replicates=1000), 400),
    "both; 5,000 rows, 10 inputs": (Work(5_000, 10, 200, replicates=1000), 15_000),
}


def depth(work: Work) -> int:
    def program(x: jax.Array, y: jax.Array) -> Any:
        if work.replicates:
            return crejax.bootstrap(x, y, key=jax.random.key(0), replicates=work.replicates)
        return crejax.indices(x, y, order=work.order)

    x, y = (jax.ShapeDtypeStruct((work.rows, one), "f4") for one in (work.inputs, work.outputs))
    return _in_program(jax.make_jaxpr(program)(x, y).jaxpr)


def _in_program(program: Jaxpr) -> int:
    return sum(map(_in_equation, program.eqns))


def _in_equation(equation: JaxprEqn) -> int:
    name, options = equation.primitive.name, equation.params
    if name.startswith(HEAVY):
        return 1
    inner = list(_programs_in(tuple(options.values())))
    if platforms := options.get("branches_platforms"):
        return _in_program(inner[platforms.index(None)])  # the branch for all but a CPU
    if name == "while":
        raise ValueError("The accelerator form has a loop of unknown length.")
    counts = [_in_program(one) for one in inner]
    return max(counts) if name == "cond" else options.get("length", 1) * sum(counts)


def _programs_in(value: Any) -> Iterator[Jaxpr]:
    if isinstance(value, tuple | list):
        for item in value:
            yield from _programs_in(item)
    elif hasattr(value, "eqns"):
        yield getattr(value, "jaxpr", value)


if __name__ == "__main__":
    from markdown_table import print_table

    print_table(
        "Heavy operations in sequence on an accelerator",
        ["work", "operations", "limit"],
        ([title, f"{depth(work):,}", f"{limit:,}"] for title, (work, limit) in WORK.items()),
    )
