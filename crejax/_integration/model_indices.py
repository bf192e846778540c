"""`model_indices`: the indices of a JAX model, from a nested sample of the model itself.

As in `integration.py`, a set of inputs takes its values from a short list of Sobol points, the
other inputs take theirs from a long list, and the output is needed at all the combinations. A model
has longer tails than a fit to a table, so these points are weighted: each list is turned to put its
first coordinate along the output's steepest direction, and that coordinate is stretched.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any
from jax import lax
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt32

from crejax._errors import InputError, check_count
from crejax._fitting.control import map_items, when
from crejax._kernels.modes import tracing_modes
from crejax._measures.arguments import check_order, float_type
from crejax._measures.decomposition import Decomposition, Indices, closed_from
from crejax._measures.discrete import histogram_cre
from crejax._records.tail import Tail, sign_of

_InverseCdf = Callable[[Float[Array, " n"]], Array]

# The runs are made in blocks of at most 128 by 1,024 points, which bounds the memory. Each block
# takes the next part of both Sobol sequences, so that their errors cancel.
_BLOCK_BITS = 17
_MIN_RUNS = 2**12
# The direction only has to be roughly right: an error in it adds variance, and no bias.
_DIRECTION_RUNS = 2**12
# A trend much weaker than this may be noise. The points then stay along the inputs' own axes.
_WEAK_TREND = 0.01
# Outputs share their points if the cosine between their directions is at least this. Each further
# group of outputs takes all the runs again, so their number is limited.
_SAME_DIRECTION = 0.98
_MAX_GROUPS = 16
# The standard deviation of the stretched coordinate. It takes 128 points out to 5 standard
# deviations, and costs a third of the effective sample size.
_STRETCH = 2.0
# The other coordinates share this much stretching, for tails that lie in several directions.
_SIDE_STRETCH = 0.5
# Probabilities stay this far from 0 and 1, so that float32 does not round them to either.
_SMALLEST_TAIL = 2.0**-23
# A point has this many bits, which float32 holds exactly with one more for the middle of its cell.
_POINT_BITS = 23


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

    Outputs that rise in much the same direction of the inputs share their runs. Each other
    direction takes them again, up to 16. Beyond that, a long-tailed output is less accurate than
    in a call of its own.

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
            a power of two. The default is good to about 0.003.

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
    with tracing_modes():
        inverse_cdfs = _inverse_cdfs(inputs)
        d = len(inverse_cdfs)
        output_shape = _output_shape(model, d)
        decomposition = Decomposition.up_to(order, d)

        def inputs_at(scores: Float[Array, "n d"]) -> Float[Array, "n d"]:
            u = jnp.clip(ndtr(scores), _SMALLEST_TAIL, 1 - _SMALLEST_TAIL)
            columns = [inverse_cdf(u[:, j]) for j, inverse_cdf in enumerate(inverse_cdfs)]
            return jnp.stack(columns, axis=1).astype(scores.dtype)

        def outputs_at(x: Float[Array, "n d"]) -> Float[Array, "outputs n"]:
            y = model(x)
            return sign * y.astype(float_type(y)).reshape(len(x), -1).T

        # A new program for each call: a cached one would keep old values of what the model reads.
        @jax.jit
        def program(shifts: UInt32[Array, "2 d"]) -> Indices:
            cres = _nested_cres(inputs_at, outputs_at, decomposition.sets, shifts, runs, totals)
            whole, given_set, given_rest = cres.reshape(3, *output_shape, -1)
            # A set's own sample gives the CRE to divide by, so that their errors mostly cancel.
            closed = closed_from(whole, given_set[..., None])[..., 0]
            results = decomposition.decompose(whole[..., :d].mean(axis=-1), closed)
            total = 1 - closed_from(whole, given_rest[..., None])[..., :d, 0] if totals else None
            return decomposition.as_indices(results, order, total)

        return program(_random_shifts(key, d))


def _nested_cres(
    inputs_at: Callable[[Array], Array],
    outputs_at: Callable[[Array], Array],
    sets: Sequence[tuple[int, ...]],
    shifts: UInt32[Array, "2 d"],
    runs: int,
    totals: bool,
) -> Float[Array, "3 outputs sets"]:
    """The CRE, that given each set and, for the totals, that given all the inputs but one."""
    d = shifts.shape[1]
    bits = int(runs).bit_length() - 1
    block_bits = min(bits, _BLOCK_BITS)
    blocks = 2 ** (bits - block_bits)
    short = 2 ** ((block_bits - 3) // 2)
    long = 2**block_bits // short
    short_lists = _normal_points(blocks * short, shifts[0]).reshape(blocks, short, d)
    long_lists = _normal_points(blocks * long, shifts[1]).reshape(blocks, long, d)
    trial_scores = _normal_points(_DIRECTION_RUNS, shifts[1])
    trial_outputs = lax.stop_gradient(outputs_at(inputs_at(trial_scores)))
    directions, groups = _grouped(_trends(trial_scores, trial_outputs))
    bytes_per_column = trial_scores.dtype.itemsize * short * long

    def of_block(direction: Array, members: Array, item: tuple) -> Float[Array, "outputs 3"]:
        in_set, block = item
        short_scores, short_masses = _stretched(short_lists[block], in_set, direction)
        long_scores, long_masses = _stretched(long_lists[block], ~in_set, direction)
        x = inputs_at(jnp.concatenate([short_scores, long_scores]))
        y = outputs_at(jnp.where(in_set, x[:short, None], x[short:]).reshape(-1, d))
        of_short = short_masses.astype(y.dtype)
        of_long = long_masses.astype(y.dtype)

        def of_output(y: Float[Array, "short long"]) -> Float[Array, " 3"]:
            whole = histogram_cre(y.ravel(), jnp.outer(of_short, of_long).ravel())
            given_set = (jax.vmap(histogram_cre, (0, None))(y, of_long) * of_short).sum()

            def given_rest() -> Array:
                return (jax.vmap(histogram_cre, (0, None))(y.T, of_short) * of_long).sum()

            is_wanted = totals and in_set.sum() == 1
            return jnp.stack([whole, given_set, when(is_wanted, given_rest, whole)])

        def of_member(output: tuple[Array, Array]) -> Float[Array, " 3"]:
            y, is_member = output
            return _if_needed(is_member, lambda: of_output(y), jnp.zeros(3, y.dtype))

        if len(y) == 1:
            return of_output(y.reshape(short, long))[None]
        return map_items(of_member, (y.reshape(-1, short, long), members), 16 * bytes_per_column)

    in_sets = np.array([np.isin(np.arange(d), columns) for columns in sets])
    items = jnp.repeat(in_sets, blocks, axis=0), jnp.tile(jnp.arange(blocks), len(sets))
    # The model's own working memory is unknown. This allows for a network of a few hundred units.
    footprint = (256 + d + 2 * len(trial_outputs)) * bytes_per_column

    def of_group(group: Array) -> Float[Array, "3 outputs sets"]:
        cres = map_items(partial(of_block, directions[group], groups == group), items, footprint)
        return cres.reshape(len(sets), blocks, -1, 3).mean(axis=1).T

    if len(directions) == 1:
        return of_group(groups[0])
    zeros = jnp.zeros((3, len(groups), len(sets)), trial_outputs.dtype)

    def if_used(group: Array) -> Float[Array, "3 outputs sets"]:
        return _if_needed((groups == group).any(), lambda: of_group(group), zeros)

    return lax.map(if_used, jnp.arange(len(directions))).sum(axis=0)


def _if_needed(is_needed: Bool[Array, ""], compute: Callable[[], Array], zeros: Array) -> Array:
    """Unlike `lax.cond`, it also saves the work under `vmap`, if no item of the batch needs it."""
    return jnp.where(is_needed, when(unvmap_any(is_needed), compute, zeros), zeros)


@lru_cache(maxsize=16)
def _sobol_cells(count: int, d: int) -> UInt32[np.ndarray, "count d"]:
    from scipy.stats import qmc

    return (qmc.Sobol(d, scramble=False).random(count) * 2**_POINT_BITS).astype(np.uint32)


def _normal_points(count: int, shift: UInt32[Array, " d"]) -> Float[Array, "count d"]:
    """Sobol points with a digital shift, as normal scores."""
    cells = jnp.asarray(_sobol_cells(count, len(shift))) ^ shift
    return ndtri((cells.astype(float) + 0.5) / 2**_POINT_BITS)


def _trends(scores: Float[Array, "n d"], y: Float[Array, "outputs n"]) -> Float[Array, "outputs d"]:
    """Each output's steepest direction in the normal scores."""
    # The arctangent keeps a few extreme runs from deciding. Unlike ranks, it changes smoothly with
    # a parameter, and so do the results.
    centred = y - y.mean(axis=1, keepdims=True)
    bounded = jnp.arctan(centred / jnp.abs(centred).mean(axis=1, keepdims=True))
    return jnp.nan_to_num(bounded).astype(scores.dtype) @ scores / len(scores)


def _grouped(
    trends: Float[Array, "outputs d"],
) -> tuple[Float[Array, "groups d"], Int[Array, " outputs"]]:
    """A few directions, and the nearest of them for each output. The last ones may be unused."""
    groups = jnp.zeros(len(trends), int)
    if len(trends) == 1:
        return trends, groups
    units = jax.vmap(_unit)(trends)

    # The output that is served worst starts the next group.
    def add_group(state: tuple[Array, Array], group: Array) -> tuple[tuple[Array, Array], Array]:
        groups, cosines = state
        worst = jnp.argmin(cosines)
        to_worst = jnp.abs(units @ units[worst])
        moves = (cosines[worst] < _SAME_DIRECTION) & (to_worst > cosines)
        return (jnp.where(moves, group, groups), jnp.where(moves, to_worst, cosines)), trends[worst]

    # Any direction serves an output that has no trend.
    cosines = (jnp.linalg.norm(trends, axis=1) < _WEAK_TREND).astype(trends.dtype)
    numbers = jnp.arange(min(len(trends), _MAX_GROUPS))
    (groups, _), directions = lax.scan(add_group, (groups, cosines), numbers)
    return directions, groups


def _stretched(
    points: Float[Array, "n d"], columns: Bool[Array, " d"], direction: Float[Array, " d"]
) -> tuple[Float[Array, "n d"], Float[Array, " n"]]:
    """Normal scores for these columns, stretched along the direction, and their probabilities."""
    # Sobol's first coordinates are the most even, so the columns take those.
    coordinate = jnp.cumsum(columns) - 1
    count = columns.sum()
    numbers = jnp.arange(len(columns))
    sideways = 1 + _SIDE_STRETCH / jnp.maximum(count - 1, 1).astype(points.dtype)
    stretch = jnp.where(numbers < count, jnp.where(numbers == 0, _STRETCH, sideways), 1)
    masses = jax.nn.softmax(((1 - stretch**2) / 2 * points**2).sum(axis=1))
    scores = (points * stretch)[:, coordinate]
    # A Householder reflection takes the first column's axis onto the direction.
    axis = (columns & (coordinate == 0)).astype(points.dtype)
    axis = jnp.where((axis * direction).sum() < 0, -axis, axis)
    normal = _unit(_unit(jnp.where(columns, direction, 0) + _WEAK_TREND * axis) + axis)
    return scores - 2 * (scores * normal).sum(axis=1, keepdims=True) * normal, masses


def _unit(vector: Float[Array, " d"]) -> Float[Array, " d"]:
    length = jnp.linalg.norm(vector)
    return vector / jnp.where(length > 0, length, 1)


def _random_shifts(key: PRNGKeyArray, d: int) -> UInt32[Array, "2 d"]:
    try:
        return jax.random.bits(key, (2, d), "uint32") >> np.uint32(32 - _POINT_BITS)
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
    values = _traced(function, (_DIRECTION_RUNS,), name, cure)
    if values.shape != (_DIRECTION_RUNS,):
        raise InputError(
            f"{name} gave shape {values.shape} for {_DIRECTION_RUNS} probabilities. Give a "
            "distribution of one number for each column."
        )
    return function


def _output_shape(model: Any, d: int) -> tuple[int, ...]:
    cure = (
        f"It must map an array of shape (n, {d}), with a column for each of the inputs, to shape "
        "(n,) or (n, ...). For a function of one row, pass jax.vmap(model)."
    )
    y = _traced(model, (_DIRECTION_RUNS, d), "The model", cure)
    if y.shape[:1] != (_DIRECTION_RUNS,) or y.size == 0:
        raise InputError(f"The model gave shape {y.shape} for {_DIRECTION_RUNS} rows. {cure}")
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
