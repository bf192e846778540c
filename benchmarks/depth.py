"""How many heavy operations an accelerator would run in sequence: python benchmarks/depth.py

An accelerator launches a kernel for each, and a launch costs more than the work on a few thousand
values. This counts the operations in the traced program, so it needs no accelerator and times
nothing.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
from jax.extend.core import Jaxpr, JaxprEqn

import crejax

# Prefixes of the names of JAX primitives.
HEAVY_PRIMITIVES = ("sort", "gather", "scatter", "cum", "reduce_sum", "dot_general")


class Work(NamedTuple):
    """A call of `indices`, or of `bootstrap` if it has replicates."""

    rows: int
    inputs: int
    outputs: int = 1
    order: int = 1
    replicates: int = 0


# Each workload, with the most operations that the tests allow it.
WORK = {
    "first order; 1,000,000 rows, 7 inputs": (Work(1_000_000, 7), 100),
    "pairs; 20,000 rows, 50 inputs": (Work(20_000, 50, order=2), 300),
    "200 outputs; 20,000 rows, 10 inputs": (Work(20_000, 10, 200), 300),
    "1,000 replicates; 20,000 rows, 7 inputs": (Work(20_000, 7, replicates=1000), 400),
    "both; 5,000 rows, 10 inputs": (Work(5_000, 10, 200, replicates=1000), 15_000),
}


def depth(work: Work) -> int:
    """The number of heavy operations in the accelerator form of a workload."""

    def program(x: jax.Array, y: jax.Array) -> Any:
        if work.replicates:
            return crejax.bootstrap(x, y, key=jax.random.key(0), replicates=work.replicates)
        return crejax.indices(x, y, order=work.order)

    return depth_of(program, (work.rows, work.inputs), (work.rows, work.outputs))


def depth_of(program: Callable[..., Any], *shapes: tuple[int, ...], turns: int = 0) -> int:
    """A loop of unknown length counts as so many `turns`. Without them, it is refused."""
    operands = [jax.ShapeDtypeStruct(shape, "float32") for shape in shapes]
    return _count_in_jaxpr(jax.make_jaxpr(program)(*operands).jaxpr, turns)


def _count_in_jaxpr(jaxpr: Jaxpr, turns: int) -> int:
    return sum(_count_in_equation(equation, turns) for equation in jaxpr.eqns)


def _count_in_equation(equation: JaxprEqn, turns: int) -> int:
    name = equation.primitive.name
    options = equation.params
    if name.startswith(HEAVY_PRIMITIVES):
        return 1
    inner = list(_nested_jaxprs(tuple(options.values())))
    if platforms := options.get("branches_platforms"):
        return _count_in_jaxpr(inner[platforms.index(None)], turns)  # the branch for all but a CPU
    if name == "while" and not turns:
        raise ValueError("The accelerator form has a loop of unknown length.")
    counts = [_count_in_jaxpr(jaxpr, turns) for jaxpr in inner]
    length = turns if name == "while" else options.get("length", 1)
    return max(counts) if name == "cond" else length * sum(counts)


def _nested_jaxprs(value: Any) -> Iterator[Jaxpr]:
    if isinstance(value, tuple | list):
        for item in value:
            yield from _nested_jaxprs(item)
    elif hasattr(value, "eqns"):
        yield getattr(value, "jaxpr", value)


if __name__ == "__main__":
    from markdown_table import print_table

    print_table(
        "Heavy operations in sequence on an accelerator",
        ["work", "operations", "limit"],
        ([title, f"{depth(work):,}", f"{limit:,}"] for title, (work, limit) in WORK.items()),
    )
