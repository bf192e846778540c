"""`model_indices`: the indices of a JAX model, from the nested sample of `conditional.py`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, Float, PRNGKeyArray, UInt32

from crejax._errors import InputError, check_count
from crejax._integration.conditional import Function, trial_runs
from crejax._integration.proposal import POINT_BITS, ROUNDS
from crejax._integration.traced_sets import nested_cres, pairs_matter
from crejax._kernels.modes import tracing_modes
from crejax._measures.arguments import check_order, float_type
from crejax._measures.decomposition import Decomposition, Indices, closed_from
from crejax._records.tail import Tail, sign_of

_InverseCdf = Callable[[Float[Array, " n"]], Array]

_MIN_RUNS = 2**12
# The runs are made in blocks of at most so many, which bounds the memory. Each brings new points
# to both lists, so there are several even where one would fit, unless they would be too small.
_MAX_BLOCK_RUNS = 2**17
_MIN_BLOCK_RUNS = 2**12
_BLOCKS = 8
# Probabilities stay this far from 0 and 1, so that float32 does not round them to either.
_SMALLEST_TAIL = 2.0**-23
# A user's functions are checked on so many rows.
_PROBE_ROWS = 2**12


def model_indices(
    model: Callable[[Float[Array, "n d"]], Array],
    inputs: Sequence[Any],
    *,
    key: PRNGKeyArray,
    order: int = 2,
    totals: bool = True,
    tail: Tail = "upper",
    runs: int = 2**20,
) -> Indices:
    """The indices and total effects of a JAX model with independent inputs.

    It integrates the model itself, so it is the most accurate method where runs are cheap. It
    works under `jit`, `vmap` and `grad`, and gradients reach the parameters of the model and of
    the distributions. They miss the effect of moving a jump, and second derivatives are not
    meaningful. Each call outside `jit` compiles again.

    All outputs share their runs. A pair gets no runs, and the index 0, if either of its inputs
    has a total effect under 0.003.

    The inputs reach probabilities of 1e-7 in both tails. An output that is NaN or infinite at any
    point gets NaN results. The indices of a constant output are NaN too.

    Args:
        model: A JAX function, an Equinox module or a `Surrogate`. It maps an array of shape
            (n, d) to one of shape (n,), or (n, ...) for several outputs, row by row.
        inputs: The inverse CDF of each column: a JAX function of an array of probabilities, or an
            object with such a method `icdf`, as NumPyro's distributions have.
        key: A JAX random key, which shifts the points. Compare two keys to see the error.
        order: 1 for single inputs, or 2 for pairs as well.
        totals: Also give each input's total effect, which takes no further runs.
        tail: Which end of the output is the danger. "lower" is the same as negating the model.
        runs: The model's runs for each input and each pair: at least 4,096, and rounded down to
            a power of two. At most as many again find the tails. The default is good to about
            0.003.

    Returns:
        An `Indices`, whose arrays have the axes of one row's outputs in front.

    Example:
        In 3a + 4b with standard normal inputs, b has the index 0.4 and the total effect 0.8.

        >>> import crejax, jax
        >>> from jax.scipy.stats import norm
        >>> def model(x):
        ...     return 3 * x[:, 0] + 4 * x[:, 1]
        >>> result = crejax.model_indices(model, [norm.ppf, norm.ppf], key=jax.random.key(0))
        >>> print(f"{result.first[1]:.2f} {result.total[1]:.2f}")
        0.40 0.80
    """
    check_order(order)
    check_count("runs", runs, _MIN_RUNS)
    sign = sign_of(tail)
    rounded = 2 ** (int(runs).bit_length() - 1)
    with tracing_modes():
        inverse_cdfs = _inverse_cdfs(inputs)
        d = len(inverse_cdfs)
        output_shape = _output_shape(model, d)
        decomposition = Decomposition.up_to(order, d)

        def inputs_at(scores: Float[Array, "n d"]) -> Float[Array, "n d"]:
            u = jnp.clip(ndtr(scores), _SMALLEST_TAIL, 1 - _SMALLEST_TAIL)
            columns = [inverse_cdf(u[:, j]) for j, inverse_cdf in enumerate(inverse_cdfs)]
            return jnp.stack(columns, axis=1).astype(scores.dtype)

        def outputs_at(x: Float[Array, "n d"]) -> Float[Array, "n outputs"]:
            y = model(x)
            return sign * y.astype(float_type(y)).reshape(len(x), -1)

        # A new program for each call: a cached one would keep old values of what the model reads.
        @jax.jit
        def program(shifts: UInt32[Array, "shifts d+1"]) -> Indices:
            function = Function(inputs_at, outputs_at)
            proposal = function.proposal(shifts[:ROUNDS], trial_runs(d, runs // ROUNDS))
            cres = nested_cres(function, proposal, shifts[ROUNDS:], rounded, decomposition, totals)
            whole, given_set, given_rest = cres.reshape(3, *output_shape, -1)
            # A set's own sample gives the CRE to divide by, so that their errors mostly cancel.
            closed = closed_from(whole, given_set[..., None])[..., 0]
            total = 1 - closed_from(whole, given_rest[..., None])[..., :d, 0]
            if decomposition.pairs:
                i, j = np.array(decomposition.pairs).T
                apart = closed[..., i] + closed[..., j]
                of_pairs = jnp.where(pairs_matter(total, decomposition), closed[..., d:], apart)
                closed = jnp.concatenate([closed[..., :d], of_pairs], axis=-1)
            results = decomposition.decompose(whole[..., :d].mean(axis=-1), closed)
            return decomposition.as_indices(results, order, total if totals else None)

        blocks = max(rounded // _MAX_BLOCK_RUNS, min(rounded // _MIN_BLOCK_RUNS, _BLOCKS))
        return program(_random_shifts(key, (ROUNDS + 1 + blocks, d + 1)))


def _random_shifts(key: PRNGKeyArray, shape: tuple[int, int]) -> UInt32[Array, "shifts d+1"]:
    try:
        return jax.random.bits(key, shape, "uint32") >> np.uint32(32 - POINT_BITS)
    except (TypeError, ValueError):
        raise InputError(
            f"key must be one JAX random key, such as jax.random.key(0); not {key!r}."
        ) from None


def _inverse_cdfs(inputs: Any) -> list[_InverseCdf]:
    if isinstance(inputs, Mapping):
        raise InputError(
            "inputs is a dict. model_indices takes a list, with a JAX inverse CDF for each of the "
            "model's independent inputs. For named or correlated inputs use analyze_model."
        )
    is_list = isinstance(inputs, Iterable) and not isinstance(inputs, str | set)
    entries = list(inputs) if is_list else []
    if not entries:
        raise InputError(
            f"inputs is {inputs!r}. Give a list with an inverse CDF for each column, such as "
            "[jax.scipy.stats.norm.ppf] * 3."
        )
    return [_inverse_cdf(entry, f"inputs[{j}]") for j, entry in enumerate(entries)]


def _inverse_cdf(entry: Any, name: str) -> _InverseCdf:
    cure = (
        "Give a JAX function from probabilities to values, such as lambda u: "
        "jax.scipy.stats.norm.ppf(u, mean, std), or an object with such a method icdf."
    )
    if type(getattr(entry, "__self__", entry)).__module__.startswith("scipy."):
        raise InputError(
            f"{name} is from SciPy, which JAX cannot trace. {cure} Or use analyze_model."
        )
    function = getattr(entry, "icdf", entry)
    if not isinstance(function, Callable):
        raise InputError(f"{name} is {entry!r}. {cure}")
    values = _traced(function, (_PROBE_ROWS,), name, cure)
    if values.shape != (_PROBE_ROWS,):
        raise InputError(
            f"{name} gave shape {values.shape} for {_PROBE_ROWS} probabilities. Give a "
            "distribution of one number for each column."
        )
    return function


def _output_shape(model: Any, d: int) -> tuple[int, ...]:
    cure = (
        f"It must map an array of shape (n, {d}), with a column for each of the inputs, to shape "
        "(n,) or (n, ...). For a function of one row, pass jax.vmap(model)."
    )
    y = _traced(model, (_PROBE_ROWS, d), "The model", cure)
    if y.shape[:1] != (_PROBE_ROWS,) or y.size == 0:
        raise InputError(f"The model gave shape {y.shape} for {_PROBE_ROWS} rows. {cure}")
    return y.shape[1:]


def _traced(function: Any, shape: tuple[int, ...], name: str, cure: str) -> jax.ShapeDtypeStruct:
    """The shape and type of the real array that a user's function gives for floats of a shape."""
    argument = jax.ShapeDtypeStruct(shape, jnp.result_type(float))
    try:
        result = jax.eval_shape(lambda x: function(x), argument)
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
