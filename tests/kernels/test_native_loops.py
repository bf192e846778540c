"""A CPU's long loops must stay small enough for XLA to compile each as one native loop."""

import re

import jax
import pytest

import crejax

MAX_OPERATIONS = 8


def operations_in_long_loops(program):
    """For each loop of 1,000 steps or more, the fused operations and copies in its body."""
    bodies = dict(re.findall(r"^%(\S+) \((.*?)^}", program, re.DOTALL | re.MULTILINE))
    loops = re.findall(r' while\(.*body=%([\w.-]+).*"known_trip_count":{"n":"(\d+)"', program)
    long = [bodies[name] for name, steps in loops if int(steps) >= 1000]
    return [len(re.findall(r" (?:fusion|copy)\(", body)) for body in long]


@pytest.mark.slow
@pytest.mark.skipif(jax.__version_info__ < (0, 12), reason="Earlier versions allow larger bodies.")
@pytest.mark.parametrize(("rows", "outputs"), [(20_000, (24,)), (1_000_000, ())])
def test_long_loops_have_small_bodies(rows, outputs, on_cpu):
    shapes = jax.ShapeDtypeStruct((rows, 10), "f4"), jax.ShapeDtypeStruct((rows, *outputs), "f4")
    program = jax.jit(lambda x, y: crejax.indices(x, y, order=1)).lower(*shapes).compile()
    assert max(operations_in_long_loops(program.as_text())) <= MAX_OPERATIONS
