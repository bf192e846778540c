"""Checking a user's JAX functions, and tracing them with their closed-over arrays as operands."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.core import eval_jaxpr
from jaxtyping import Array, Float

from crejax._errors import InputError
from crejax._kernels.peak_memory import peak_bytes
from crejax._kernels.programs import program_of

# The shapes of a user's functions are checked on this many rows.
SHAPE_CHECK_ROWS = 2**12


def result_type(function: Any, shape: tuple[int, ...], name: str, cure: str) -> Any:
    """The shape and type of the real array that a user's function gives for floats of a shape."""
    try:
        result = jax.eval_shape(lambda x: function(x), _floats(shape))
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"{name} cannot be traced by JAX. Write it with jax.numpy, and with jnp.where in place "
            "of if. For NumPy code use analyze_model."
        ) from error
    except Exception as error:
        raise InputError(f"{name} failed on shape {shape} with {error!r}. {cure}") from error
    if not isinstance(result, jax.ShapeDtypeStruct):
        raise InputError(f"{name} gave a {type(result).__name__}, not one array. {cure}")
    if jnp.issubdtype(result.dtype, jnp.complexfloating):
        raise InputError(f"{name} gave complex numbers. Give the real part or the magnitude.")
    return result


class Traced(NamedTuple):
    """A function of an (n, d) array, which takes the arrays that it closed over as an argument.

    It can be traced again after the user's own call has returned, and shows what has changed
    between two calls.

    Attributes:
        by_rows: The function of those arrays and the rows, for each n that it was traced at.
        bytes_per_row: The function's working memory per row.
    """

    by_rows: dict[int, Callable[[list[Array], Array], Array]]
    bytes_per_row: int

    @classmethod
    def of(
        cls, function: Callable[[Array], Array], row_counts: Iterable[int], d: int, like: Array
    ) -> tuple["Traced", dict[int, list[Array]]]:
        """Trace `function` for each number of rows, and also return the arrays that it closes over.

        Inside a `shard_map`, its argument is typed as varying over the same mesh axes as `like`.
        """
        rows = jax.typeof(like).update(dtype=jnp.result_type(float))
        traces = {
            n: jax.make_jaxpr(lambda x: function(x))(rows.update(shape=(n, d))) for n in row_counts
        }
        most = max(traces)
        by_rows = {n: _of_arrays(trace) for n, trace in traces.items()}
        arrays = {n: list(filter(_is_operand, trace.consts)) for n, trace in traces.items()}
        return cls(by_rows, peak_bytes(traces[most]) // most), arrays

    def reading(self, arrays: dict[int, list[Array]]) -> Callable[[Array], Array]:
        """A function of the rows alone, as a pytree whose leaves are the arrays."""
        return jax.tree_util.Partial(
            lambda arrays, x: self.by_rows[len(x)](arrays[len(x)], x), arrays
        )

    def for_any_mesh(self, arrays: dict[int, list[Array]], d: int) -> "Traced":
        """The function as programs, callable inside a `shard_map` that it was not traced in."""
        programs = {
            n: program_of(function, arrays[n], _floats((n, d)), sees_mesh=True)
            for n, function in self.by_rows.items()
        }
        return self._replace(by_rows=programs)

    def as_text(self, arrays: dict[int, list[Array]], d: int) -> str:
        """The lowered program. Equal texts compute the same results, apart from any callbacks."""
        lowered = (jax.jit(f).lower(arrays[n], _floats((n, d))) for n, f in self.by_rows.items())
        with jax.log_compiles(False):  # JAX would log each lowering as a compilation.
            return "".join(each.as_text() for each in lowered)


def _of_arrays(trace: Any) -> Callable[[list[Array], Array], Array]:
    jaxpr = trace.jaxpr
    fixed = [None if _is_operand(constant) else constant for constant in trace.consts]

    def call(arrays: list[Array], x: Float[Array, "n d"]) -> Array:
        given = iter(arrays)
        return eval_jaxpr(jaxpr, [next(given) if c is None else c for c in fixed], x)[0]

    return call


def _is_operand(constant: Any) -> bool:
    """Whether a constant can be an operand. With x64 off, a float64 operand would be rounded."""
    if not isinstance(constant, jax.Array):
        return False
    return constant.dtype == jax.dtypes.canonicalize_dtype(
        constant.dtype, allow_extended_dtype=True
    )


def _floats(shape: tuple[int, ...]) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, jnp.result_type(float))
