"""The primitive through which crejax's programs see a caller's transformations.

A traced program is fixed: `vmap` and `grad` would multiply its memory, a sharded batch would be
gathered for its loops, and float64 would be lost where the caller has x64 off. So a program is one
primitive that keeps its Python function, and the modes under which it was traced. Each rule
transforms the program under those modes, and traces the function again with narrower loops if the
result exceeds the memory budget. A derivative keeps only the operands, and repeats the computation.

The program does not know the caller's mesh. Its types outside have the mesh and the varying axes of
its operands, and its types inside stay as they were first traced.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.core import ShapedArray
from jax.extend import core
from jax.interpreters import ad, batching, mlir, partial_eval
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec
from jaxtyping import Array

from crejax._kernels.devices import (
    MEMORY_BUDGET,
    free_axes,
    gathered,
    in_batches,
    loops_within,
    mesh_of,
    on_mesh,
    unless_taken,
)
from crejax._kernels.modes import standard_modes, tracing_modes
from crejax._kernels.peak_memory import peak_bytes
from crejax._kernels.platforms import SERIAL, by_form, varying_axes, varying_like

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_Function = Callable[..., Sequence[Array]]

_NO_MESH = AbstractMesh((), ())
# A program that exceeds the memory budget is traced again with smaller batches, sized to fill this
# share of the budget. It is below 1 because memory is not quite proportional to the batch size.
_AIM = 0.9
_MAX_TRACES = 4

_primitive = core.Primitive("crejax_program")
_primitive.multiple_results = True


def compiled(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """`jax.jit` for a function whose positional arguments are arrays and whose keywords are static.

    If its keyword `mesh` holds one, the function runs inside `on_mesh`.
    """

    def run(options: tuple[tuple[str, Any], ...], *operands: Any) -> _Result:
        keywords = dict(options)
        if "mesh" in keywords:
            keywords["mesh"] = unless_taken(keywords["mesh"])
        mesh = keywords.get("mesh")
        program = partial(function, **keywords)  # pyright: ignore[reportCallIssue]
        if mesh is None:
            return as_program(program, *gathered(operands))
        return on_mesh(mesh, partial(as_program, program, sees_mesh=True), *operands)

    run.__name__ = function.__name__
    jitted = jax.jit(run, static_argnums=0)

    @functools.wraps(function)
    def call(*operands: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        with tracing_modes():
            return jitted(tuple(options.items()), *operands)

    return call


def as_program(function: Callable[..., _Result], *operands: Any, **options: bool) -> _Result:
    """Call `function` as one primitive, so that `vmap` and `grad` keep to the memory budget."""
    operands = jax.tree.map(jnp.asarray, operands)
    return program_of(function, *operands, **options)(*operands)


def program_of(
    function: Callable[..., _Result],
    *examples: Any,
    x64: bool = False,
    in_turn: bool = False,
    sees_mesh: bool = False,
) -> Callable[..., _Result]:
    """Trace `function` for operands like the `examples`. It must close over no traced value.

    With `x64` it is traced with float64 on. Its operands and results must still have types that
    the caller can hold. With `in_turn`, a CPU takes the items of a `vmap` one at a time, so that
    each can skip branches and end loops by itself. With `sees_mesh` it is traced with the caller's
    own types, as collectives and a user's code need.
    """
    leaves, structure = jax.tree.flatten(examples)
    results_structure = []

    def of_leaves(*leaves: Array) -> list[Array]:
        results, *results_structure[:] = jax.tree.flatten(function(*structure.unflatten(leaves)))
        return results

    types = [jax.typeof(leaf) for leaf in leaves]
    mesh = jax.sharding.get_abstract_mesh()
    if not sees_mesh:
        mesh = _NO_MESH
        with jax.sharding.use_abstract_mesh(mesh):
            types = [ShapedArray(t.shape, t.dtype, t.weak_type) for t in types]
    x64 = x64 or jax.config.read("jax_enable_x64")
    modes = _Modes(x64, mesh, SERIAL.value, MEMORY_BUDGET.value)
    program = _Program(of_leaves, modes, types, in_turn)
    jaxpr = program.traced(of_leaves)

    def call(*operands: Any) -> _Result:
        leaves = jax.tree.leaves(operands)
        leaves = leaves if sees_mesh else varying_like(leaves, leaves)
        return results_structure[0].unflatten(
            _primitive.bind(*leaves, jaxpr=jaxpr, program=program)
        )

    return call


class _Modes(NamedTuple):
    x64: bool
    mesh: AbstractMesh
    is_serial: bool | None
    budget: int

    @contextmanager
    def entered(self) -> Iterator[None]:
        with (
            standard_modes(),
            jax.enable_x64(self.x64),
            jax.sharding.use_abstract_mesh(_NO_MESH),
            jax.sharding.use_abstract_mesh(self.mesh),
            SERIAL(self.is_serial),
            MEMORY_BUDGET(self.budget),
        ):
            yield


@dataclass(frozen=True, eq=False, repr=False)
class _Program:
    function: _Function
    modes: _Modes
    types: Sequence[Any]
    in_turn: bool

    def __repr__(self) -> str:
        return "<function>"

    def traced(self, function: _Function, room: int | None = None) -> core.ClosedJaxpr:
        """The jaxpr under the program's modes. With `room`, the loops share that many bytes."""
        with self.modes.entered(), loops_within(room):
            # A new function each time, since JAX would reuse the trace of one that it has seen.
            return jax.make_jaxpr(lambda *operands: function(*operands))(*self.types)

    @cached_property
    def footprint(self) -> int:
        """The bytes for one call, if every loop takes one item at a time."""
        return max(peak_bytes(self.traced(self.function, room=1)), 1)

    def bind(self, operands: Sequence[Any], unchanged: _Function) -> list[Array]:
        """Call the program, and trace it again with narrower loops if it exceeds the budget.

        `unchanged` gives the same results with the loops at their present width, and is tried
        first.
        """
        budget = self.modes.budget
        jaxpr = _pruned(self.traced(unchanged))
        peak = peak_bytes(jaxpr)
        room = budget
        for attempt in range(_MAX_TRACES):
            if peak <= budget:
                break
            narrower = _pruned(self.traced(self.function, room))
            narrower_peak = peak_bytes(narrower)
            if narrower_peak < peak:
                jaxpr, peak = narrower, narrower_peak
            elif attempt:  # Even the narrowest loops need more than the budget.
                break
            room = max(int(room * _AIM * budget / max(narrower_peak, 1)), 1)
        return _primitive.bind(*operands, jaxpr=jaxpr, program=self)


def _pruned(closed: core.ClosedJaxpr) -> core.ClosedJaxpr:
    """The jaxpr without the equations that no result needs."""
    wanted = [True] * len(closed.out_avals)
    jaxpr, _ = partial_eval.dce_jaxpr(closed.jaxpr, wanted, instantiate=True)
    return core.ClosedJaxpr(jaxpr, closed.consts)


def _result_types(*operands: Any, jaxpr: core.ClosedJaxpr, program: _Program) -> tuple[Any, Any]:
    mesh = mesh_of(operands)
    hidden_axes = varying_axes(operands) - varying_axes(jaxpr.in_avals)

    def outside(inside: Any) -> Any:
        if inside.sharding.mesh != mesh:
            inside = inside.update(sharding=NamedSharding(mesh, PartitionSpec()))
        varying = inside.mat.update(varying=inside.mat.varying | hidden_axes)
        return inside.update(manual_axis_type=varying)

    return [outside(inside) for inside in jaxpr.out_avals], jaxpr.effects


def _call(*operands: Array, jaxpr: core.ClosedJaxpr, program: _Program) -> list[Array]:
    with jax.disable_jit(False):
        return jax.jit(partial(_primitive.bind, jaxpr=jaxpr, program=program))(*operands)


def _lower(context: Any, *operands: Any, jaxpr: core.ClosedJaxpr, program: _Program) -> Any:
    mesh = mesh_of(context.avals_in)
    # JAX's caches can leave a mesh in the type of an array that is on one device.
    is_alone = getattr(context.module_context.axis_context, "num_devices", None) == 1
    if free_axes(mesh) and not is_alone and mesh != mesh_of(jaxpr.in_avals, program.modes.mesh):
        # Each device runs the whole program, or XLA would try to divide its serial loops.
        whole = partial(on_mesh, mesh, partial(_primitive.bind, jaxpr=jaxpr, program=program))
        return mlir.lower_fun(whole, multiple_results=True)(context, *operands)
    inside = context.replace(avals_in=jaxpr.in_avals, avals_out=jaxpr.out_avals)
    with program.modes.entered():
        # This also expands the primitives that newer JAX keeps whole until they are lowered.
        results = mlir.lower_fun(core.jaxpr_as_fun(jaxpr), multiple_results=True)(inside, *operands)
    context.set_tokens_out(inside.tokens_out)
    return results


def _batch(
    batch: Any,
    operands: Sequence[Array],
    axes: Sequence[Any],
    *,
    jaxpr: core.ClosedJaxpr,
    program: _Program,
) -> tuple[list[Array], list[int | None]]:
    mapped = [i for i, axis in enumerate(axes) if axis is not None]
    if not mapped:
        results = _primitive.bind(*operands, jaxpr=jaxpr, program=program)
        return results, [None] * len(results)
    operands = _replaced(operands, mapped, [jnp.moveaxis(operands[i], axes[i], 0) for i in mapped])

    def over_items(loop: Callable[..., Any], function: _Function, *operands: Array) -> Any:
        def of_item(item: list[Array]) -> Sequence[Array]:
            return function(*_replaced(operands, mapped, item))

        return loop(of_item, [operands[i] for i in mapped])

    def at_once(of_item: Callable[..., Any], items: Any) -> Any:
        return jax.vmap(of_item, axis_name=batch.name)(items)

    def within_budget(of_item: Callable[..., Any], items: Any) -> Any:
        return in_batches(of_item, program.footprint, items)

    def batched(loop: Callable[..., Any], function: _Function) -> _Function:
        def by_device(of_item: Callable[..., Any], items: Any) -> Any:
            return by_form(partial(lax.map, of_item), partial(loop, of_item), items)

        return partial(over_items, by_device if program.in_turn else loop, function)

    def of_own_items(*operands: Array) -> list[Array]:
        size = len(operands[mapped[0]])
        types = [core.unmapped_aval(size, 0, program.types[i]) for i in mapped]
        types = _replaced(program.types, mapped, types)
        whole = replace(program, function=batched(within_budget, program.function), types=types)
        return whole.bind(operands, batched(at_once, core.jaxpr_as_fun(jaxpr)))

    mesh = mesh_of(map(jax.typeof, operands))
    names = [n for n in batch.explicit_mesh_axis or batch.spmd_name or () if n in free_axes(mesh)]
    if not names:
        return of_own_items(*operands), [0] * len(jaxpr.out_avals)

    def on_device(*operands: Array) -> list[Array]:
        # The operands that all the devices share get a gradient that is summed over them.
        shared = partial(lax.pcast, axis_name=tuple(names), to="varying")
        return of_own_items(*(o if i in mapped else shared(o) for i, o in enumerate(operands)))

    by_item = PartitionSpec(tuple(names))
    specs = tuple(by_item if i in mapped else PartitionSpec() for i in range(len(operands)))
    sharded = jax.shard_map(
        on_device,
        mesh=mesh,
        axis_names=set(names),
        in_specs=specs,
        out_specs=by_item,
        check_vma=bool(mesh.manual_axes),
    )
    return sharded(*operands), [0] * len(jaxpr.out_avals)


def _jvp(
    primals: Sequence[Array], tangents: Sequence[Any], *, jaxpr: core.ClosedJaxpr, program: _Program
) -> tuple[list[Array], list[Any]]:
    results = _primitive.bind(*primals, jaxpr=jaxpr, program=program)
    varied = [i for i in _floats(primals) if not isinstance(tangents[i], ad.Zero)]
    floats = _floats(results)

    def push_forward(function: _Function, *operands: Array) -> list[Array]:
        at = operands[: len(program.types)]

        def of_varied(*values: Array) -> list[Array]:
            results = function(*_replaced(at, varied, values))
            return [results[i] for i in floats]

        return jax.jvp(of_varied, [at[i] for i in varied], list(operands[len(at) :]))[1]

    types = [*program.types, *(program.types[i] for i in varied)]
    tangent = replace(program, function=partial(push_forward, program.function), types=types)
    operands = [*primals, *(tangents[i] for i in varied)]
    pushed = tangent.bind(operands, partial(push_forward, core.jaxpr_as_fun(jaxpr)))
    zeros = [ad.Zero(jax.typeof(result).to_tangent_aval()) for result in results]
    return results, _replaced(zeros, floats, pushed)


def _transpose(
    cotangents: Sequence[Any], *operands: Any, jaxpr: core.ClosedJaxpr, program: _Program
) -> list[Any]:
    linear = [i for i, operand in enumerate(operands) if ad.is_undefined_primal(operand)]
    known = [i for i in range(len(operands)) if i not in linear]
    # Unused results are left out, or a NaN in their derivatives would spoil the others.
    used = [i for i, cotangent in enumerate(cotangents) if not isinstance(cotangent, ad.Zero)]
    nothing = [None] * len(operands)
    if not used:
        return nothing

    def pull_back(function: _Function, *values: Array) -> list[Array]:
        at = _replaced(nothing, known, values[: len(known)])

        def of_linear(*tangents: Array) -> list[Array]:
            results = function(*_replaced(at, linear, tangents))
            return [results[i] for i in used]

        transposed = jax.linear_transpose(of_linear, *(program.types[i] for i in linear))
        return list(transposed(list(values[len(known) :])))

    types = [*(program.types[i] for i in known), *(jaxpr.out_avals[i] for i in used)]
    adjoint = replace(program, function=partial(pull_back, program.function), types=types)
    values = [*(operands[i] for i in known), *(cotangents[i] for i in used)]
    pulled = adjoint.bind(values, partial(pull_back, core.jaxpr_as_fun(jaxpr)))
    return _replaced(nothing, linear, pulled)


def _floats(arrays: Sequence[Array]) -> list[int]:
    return [i for i, a in enumerate(arrays) if jnp.issubdtype(jax.typeof(a).dtype, jnp.inexact)]


def _replaced(values: Sequence[Any], positions: Sequence[int], new: Sequence[Any]) -> list[Any]:
    by_position = dict(zip(positions, new, strict=True))
    return [by_position.get(position, value) for position, value in enumerate(values)]


# Newer JAX asks whether a primitive must be expanded before it is lowered.
_primitive.is_high = lambda *_, **__: False  # pyright: ignore[reportAttributeAccessIssue]
_primitive.def_impl(_call)
_primitive.def_effectful_abstract_eval(_result_types)
mlir.register_lowering(_primitive, _lower)
batching.fancy_primitive_batchers[_primitive] = _batch
ad.primitive_jvps[_primitive] = _jvp
ad.primitive_transposes[_primitive] = _transpose
