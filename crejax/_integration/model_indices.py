"""`model_indices`: the indices of a JAX model, from the nested sample of `conditional.py`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jax.scipy.special import ndtr
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, UInt32

from crejax._errors import InputError, check_count
from crejax._integration.conditional import Function
from crejax._integration.inverse_cdfs import inverse_cdfs_of, listed_inputs
from crejax._integration.proposal import POINT_BITS, ROUNDS
from crejax._integration.traced_sets import Design, nested_cres, pairs_matter
from crejax._integration.user_functions import SHAPE_CHECK_ROWS, Traced, result_type
from crejax._kernels.devices import on_mesh, unless_taken
from crejax._kernels.modes import tracing_modes
from crejax._kernels.platforms import varying_like
from crejax._kernels.programs import as_program
from crejax._measures.arguments import check_order, check_static, float_type
from crejax._measures.decomposition import Indices, closed_from
from crejax._records.tail import Tail, sign_of

_MIN_RUNS = 2**12
# Probabilities stay this far from 0 and 1, so that float32 does not round them to either.
_SMALLEST_TAIL = 2.0**-23
# The number of compiled programs that are cached for later calls outside `jit`.
_KEPT_PROGRAMS = 8


def model_indices(
    model: Callable[[Float[Array, "n d"]], Array],
    inputs: Sequence[Any],
    *,
    key: PRNGKeyArray,
    order: int = 2,
    totals: bool = True,
    tail: Tail = "upper",
    runs: int = 2**20,
    rank_correlation: ArrayLike | None = None,
    mesh: Mesh | None = None,
) -> Indices:
    """The indices and total effects of a JAX model.

    It integrates the model itself, so it is the most accurate method where runs are cheap. It
    works under `jit`, `vmap` and `grad`, and gradients reach the parameters of the model and of
    the distributions. They miss the effect of moving a jump, and second derivatives are not
    meaningful. A later call outside `jit` reuses the program if only JAX arrays have changed.

    All outputs share their runs. With d independent inputs and p pairs there are at most
    (d + p + 1) * `runs` of them. A pair gets no runs, and the index 0, if either of its inputs has
    a total effect under 0.003. With correlations no pair is skipped, and totals take d * `runs`.

    The inputs reach probabilities of 1e-7 in both tails. An output that is NaN or infinite at any
    point gets NaN results. The indices of a constant output are NaN too.

    Args:
        model: A JAX function, an Equinox module or a `Surrogate`. It maps an array of shape
            (n, d) to one of shape (n,), or (n, ...) for several outputs, row by row.
        inputs: The distribution of each column: its inverse CDF as a JAX function of an array of
            probabilities, an object with such a method `icdf`, or a continuous NumPyro
            distribution that has a `cdf`.
        key: A JAX random key, which shifts the points. Compare two keys to see the error.
        order: 1 for single inputs, or 2 for pairs as well.
        totals: Also give each input's total effect.
        tail: Which end of the output is the danger. "lower" is the same as negating the model.
        runs: The model's runs for each input and each pair: at least 4,096, and rounded down to
            a power of two. At most as many again find the tails. The default is good to about
            0.003.
        rank_correlation: The inputs' Spearman correlations, of shape (d, d), for a Gaussian
            copula. It may be traced, and then gives NaN if the correlations cannot hold together.
        mesh: The devices among which to share the runs.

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
    check_static(totals=totals, runs=runs)
    check_count("runs", runs, _MIN_RUNS)
    sign = sign_of(tail)
    with tracing_modes():
        entries = listed_inputs(inputs)
        inverse_cdfs = inverse_cdfs_of(entries)
        d = len(entries)
        output_shape = _output_shape(model, d)
        correlation = _score_correlation(rank_correlation, d)
        mesh = unless_taken(mesh)
        design = Design(d, order, int(runs), bool(totals), correlation is not None, mesh)

        def inputs_at(scores: Float[Array, "n d"]) -> Float[Array, "n d"]:
            u = jnp.clip(ndtr(scores), _SMALLEST_TAIL, 1 - _SMALLEST_TAIL)
            columns = [inverse_cdf(u[:, j]) for j, inverse_cdf in enumerate(inverse_cdfs)]
            return jnp.stack(columns, axis=1).astype(scores.dtype)

        def outputs_at(x: Float[Array, "n d"]) -> Float[Array, "n outputs"]:
            y = model(x)
            return sign * y.astype(float_type(y)).reshape(len(x), -1)

        shifts = _random_shifts(key, (ROUNDS + 1 + design.blocks, d + 1))
        if jax.sharding.get_abstract_mesh().manual_axes:
            # The points adapt to the model, so they vary over every axis that its outputs do.
            outputs = jax.eval_shape(
                lambda: outputs_at(inputs_at(jnp.zeros((SHAPE_CHECK_ROWS, d))))
            )
            shifts = varying_like(shifts, outputs, correlation)
        of_inputs, input_arrays = Traced.of(inputs_at, design.rows_of_inputs, d, shifts)
        of_model, model_arrays = Traced.of(outputs_at, design.rows_of_model, d, shifts)
        operands = _Operands(shifts, correlation, input_arrays, model_arrays)
        program = partial(_program, design, output_shape, of_inputs, of_model)
        if any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(operands)):
            return jax.jit(program)(operands)
        # The cache key is the lowered text, since the model's identity would not show that a value
        # which it reads has changed.
        text = of_inputs.as_text(input_arrays, d) + of_model.as_text(model_arrays, d)
        owners = (model, *entries) if "callback" in text else ()
        key_of_program = design, output_shape, text, tuple(map(id, owners))
        return _kept(_Keyed(key_of_program, program, owners))(operands)


class _Operands(NamedTuple):
    shifts: UInt32[Array, "shifts d+1"]
    correlation: Float[Array, "d d"] | None
    input_arrays: dict[int, list[Array]]
    model_arrays: dict[int, list[Array]]


@dataclass(frozen=True)
class _Keyed:
    """A program compared by its key. `owners` keeps alive the objects whose ids are in the key."""

    key: tuple[Any, ...]
    program: Callable[[_Operands], Indices] = field(compare=False)
    owners: tuple[Any, ...] = field(compare=False)


@lru_cache(maxsize=_KEPT_PROGRAMS)
def _kept(keyed: _Keyed) -> Callable[[_Operands], Indices]:
    return jax.jit(keyed.program)


def _program(
    design: Design,
    output_shape: tuple[int, ...],
    of_inputs: Traced,
    of_model: Traced,
    operands: _Operands,
) -> Indices:
    if design.mesh is not None:
        of_inputs = of_inputs.for_any_mesh(operands.input_arrays, design.d)
        of_model = of_model.for_any_mesh(operands.model_arrays, design.d)
    indices = partial(_indices, design, output_shape, of_inputs, of_model)
    return indices(operands) if design.mesh is None else on_mesh(design.mesh, indices, operands)


def _indices(
    design: Design,
    output_shape: tuple[int, ...],
    of_inputs: Traced,
    of_model: Traced,
    operands: _Operands,
) -> Indices:
    shifts, correlation, input_arrays, model_arrays = operands
    function = Function(
        of_inputs.reading(input_arrays), of_model.reading(model_arrays), correlation
    )
    cres = nested_cres(function, shifts, design, of_model.bytes_per_row)
    return as_program(partial(_from_cres, design), cres.reshape(3, *output_shape, -1))


def _from_cres(design: Design, cres: Float[Array, "3 ... sets"]) -> Indices:
    d = design.d
    decomposition = design.decomposition
    whole, given_set, given_rest = cres
    # A set's own sample gives the CRE to divide by, so that their errors mostly cancel.
    closed = closed_from(whole, given_set[..., None])[..., 0]
    total = 1 - closed_from(whole, given_rest[..., None])[..., :d, 0]
    if decomposition.pairs and not design.is_correlated:
        i, j = np.array(decomposition.pairs).T
        apart = closed[..., i] + closed[..., j]
        of_pairs = jnp.where(pairs_matter(total, decomposition), closed[..., d:], apart)
        closed = jnp.concatenate([closed[..., :d], of_pairs], axis=-1)
    results = decomposition.decompose(whole[..., :d].mean(axis=-1), closed)
    return decomposition.as_indices(results, design.order, total if design.totals else None)


def _score_correlation(rank_correlation: Any, d: int) -> Float[Array, "d d"] | None:
    """The correlation of the normal scores that gives these rank correlations."""
    if rank_correlation is None:
        return None
    advice = f"Give a symmetric {d} by {d} matrix with ones on its diagonal."
    is_traced = any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(rank_correlation))
    xp = jnp if is_traced else np
    try:
        ranks = xp.asarray(rank_correlation, float)
    except (TypeError, ValueError):
        raise InputError(f"rank_correlation is not an array of numbers. {advice}") from None
    if ranks.shape != (d, d):
        raise InputError(f"rank_correlation has shape {ranks.shape}. {advice}")
    scores = xp.where(np.eye(d, dtype=bool), 1, 2 * xp.sin(np.pi / 6 * ranks))
    if is_traced:
        return jnp.asarray(scores)
    is_matrix = np.allclose(ranks, ranks.T, atol=1e-6) and np.allclose(np.diag(ranks), 1)
    if not is_matrix or np.abs(ranks).max() > 1 + 1e-6:
        raise InputError(f"rank_correlation is no matrix of correlations. {advice}")
    if np.linalg.eigvalsh(scores)[0] < d * np.finfo(jnp.result_type(float)).eps:
        raise InputError(
            "The rank correlations cannot hold together, or they make one input a function of the "
            "others. Weaken them, or compute that input in the model."
        )
    return jax.device_put(scores) if np.count_nonzero(scores) > d else None


def _random_shifts(key: PRNGKeyArray, shape: tuple[int, int]) -> UInt32[Array, "shifts d+1"]:
    try:
        return jax.random.bits(key, shape, "uint32") >> np.uint32(32 - POINT_BITS)
    except (TypeError, ValueError):
        raise InputError(
            f"key must be one JAX random key, such as jax.random.key(0); not {key!r}."
        ) from None


def _output_shape(model: Any, d: int) -> tuple[int, ...]:
    cure = (
        f"It must map an array of shape (n, {d}), with a column for each of the inputs, to shape "
        "(n,) or (n, ...). For a function of one row, pass jax.vmap(model)."
    )
    y = result_type(model, (SHAPE_CHECK_ROWS, d), "The model", cure)
    if y.shape[:1] != (SHAPE_CHECK_ROWS,) or y.size == 0:
        raise InputError(f"The model gave shape {y.shape} for {SHAPE_CHECK_ROWS} rows. {cure}")
    return y.shape[1:]
