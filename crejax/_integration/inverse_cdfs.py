"""The inputs' distributions for the pure functions: a JAX inverse CDF for each column.

Many of NumPyro's distributions have a CDF and no inverse. Their CDF is inverted once, into a table
of quantiles, since inverting it at every point would cost more than most models do.
"""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, DTypeLike, Float

from crejax._errors import InputError
from crejax._integration.user_functions import SHAPE_CHECK_ROWS, result_type
from crejax._kernels.modes import tracing_modes
from crejax._kernels.programs import as_program, compiled

InverseCdf = Callable[[Float[Array, " n"]], Array]

# A quantile table has evenly spaced normal scores. Linear interpolation is then good to 0.01%, even
# for a lognormal with an error factor of 100. The size is even to avoid the median, where Student's
# CDF has no derivative.
_TABLE_SIZE = 1024
_LARGEST_SCORE = 5.2
_BISECTIONS = 56  # Enough for a relative error of 2e-14 over the whole range of float64.
# Every probability in the lists of `nested.py` is a multiple of 1 / _GRID_STEPS.
_GRID_STEPS = 10 * 1024
_CURE = (
    "Give a JAX function from probabilities to values, such as lambda u: "
    "jax.scipy.stats.norm.ppf(u, mean, std), or an object with such a method icdf."
)


def listed_inputs(inputs: Any) -> list[Any]:
    if isinstance(inputs, Mapping):
        raise InputError(
            "inputs is a dict. Give a list, with a JAX inverse CDF or a NumPyro distribution for "
            "each column. For named inputs use analyze_model, or analyze with distributions=."
        )
    is_list = isinstance(inputs, Iterable) and not isinstance(inputs, str | set)
    entries = list(inputs) if is_list else []
    if not entries:
        raise InputError(
            f"inputs is {inputs!r}. Give a list with an inverse CDF for each column, such as "
            "[jax.scipy.stats.norm.ppf] * 3."
        )
    return entries


def inverse_cdfs_of(inputs: Any) -> list[InverseCdf]:
    """An inverse CDF for each entry of a user's list. Repeats of one object share theirs."""
    entries = listed_inputs(inputs)
    by_identity: dict[int, InverseCdf] = {}
    for j, entry in enumerate(entries):
        if id(entry) not in by_identity:
            by_identity[id(entry)] = _inverse_cdf(entry, f"inputs[{j}]")
    return [by_identity[id(entry)] for entry in entries]


def quantile_grid(inputs: Any) -> Float[Array, "grid d"]:
    """Each input's quantiles, for `tabulated_quantiles`."""
    with tracing_modes():
        u = jax.device_put(np.arange(1, _GRID_STEPS, dtype=jnp.result_type(float)) / _GRID_STEPS)
        return jnp.stack([of(u).astype(u.dtype) for of in inverse_cdfs_of(inputs)], axis=1)


def tabulated_quantiles(grid: Float[Array, "grid d"], u: Float[Array, "n d"]) -> Array:
    """Look up the quantiles at `u`, which must be probabilities of `NestedPoints`."""
    return jnp.take_along_axis(grid, jnp.round(u * _GRID_STEPS).astype("int32") - 1, axis=0)


def _inverse_cdf(entry: Any, name: str) -> InverseCdf:
    if type(getattr(entry, "__self__", entry)).__module__.startswith("scipy."):
        raise InputError(
            f"{name} is from SciPy, which JAX cannot trace. {_CURE} Or use analyze_model."
        )
    function = _from_numpyro(entry) if _lacks_inverse(entry) else getattr(entry, "icdf", entry)
    if not isinstance(function, Callable):
        raise InputError(f"{name} is {entry!r}. {_CURE}")
    values = result_type(function, (SHAPE_CHECK_ROWS,), name, _CURE)
    if values.shape != (SHAPE_CHECK_ROWS,):
        raise InputError(
            f"{name} gave shape {values.shape} for {SHAPE_CHECK_ROWS} probabilities. Give a "
            "distribution of one number for each column."
        )
    return function


def _lacks_inverse(entry: Any) -> bool:
    """Whether it is one of NumPyro's continuous distributions, with no `icdf` that runs."""
    if not any(kind.__module__.startswith("numpyro.") for kind in type(entry).__mro__):
        return False
    return not entry.is_discrete and not _runs(entry.icdf)


def _runs(method: Callable[[Array], Array]) -> bool:
    with suppress(NotImplementedError, ImportError):
        jax.eval_shape(lambda x: method(x), jax.ShapeDtypeStruct((), jnp.result_type(float)))
        return True
    return False


def _from_numpyro(distribution: Any) -> InverseCdf:
    """An inverse CDF for a NumPyro distribution that lacks one, from its base or its CDF.

    If it has neither, this returns its own `icdf`, whose error the caller then reports.
    """
    if distribution.shape():
        return lambda u: jnp.zeros(u.shape + distribution.shape())
    if hasattr(distribution, "transforms"):
        base = distribution.base_dist
        return _transformed(
            _from_numpyro(base) if _lacks_inverse(base) else base.icdf, distribution.transforms
        )
    if not _runs(distribution.cdf):
        return distribution.icdf
    return partial(_interpolated, _quantile_table(distribution, dtype=jnp.result_type(float)))


def _transformed(of_base: InverseCdf, transforms: Iterable[Callable[[Array], Array]]) -> InverseCdf:
    def values_at(u: Float[Array, " n"]) -> Array:
        values = of_base(u)
        for transform in transforms:
            values = transform(values)
        return values

    def inverse_cdf(u: Float[Array, " n"]) -> Array:
        lower, upper = values_at(jnp.array([0.25, 0.75], u.dtype))
        return values_at(jnp.where(lower <= upper, u, 1 - u))

    return inverse_cdf


def _interpolated(table: Float[Array, " size"], u: Float[Array, " n"]) -> Float[Array, " n"]:
    place = (jnp.clip(ndtri(u) / _LARGEST_SCORE, -1, 1) + 1) / 2 * (_TABLE_SIZE - 1)
    below = jnp.minimum(place.astype("int32"), _TABLE_SIZE - 2)
    return table[below] + (place - below) * (table[below + 1] - table[below])


@compiled
def _quantile_table(distribution: Any, *, dtype: DTypeLike) -> Float[Array, " size"]:
    """Tabulate the quantiles, in float64 because float32 cannot resolve an upper tail."""
    # The bisection runs over the signed logarithm of the value, in a range that `dtype` can hold.
    reach = float(-np.log(np.finfo(dtype).tiny)) - 1

    def value_at(position: Array, distribution: Any) -> Array:
        low = getattr(distribution.support, "lower_bound", -np.inf)
        high = getattr(distribution.support, "upper_bound", np.inf)
        return jnp.clip(jnp.sign(position) * jnp.exp(jnp.abs(position) - reach), low, high)

    def table(distribution: Any) -> Array:
        distribution = jax.tree.map(lambda leaf: leaf.astype("float64"), distribution)
        fixed = lax.stop_gradient(distribution)
        u = ndtr(jnp.linspace(-_LARGEST_SCORE, _LARGEST_SCORE, _TABLE_SIZE))

        def bisect(position: Array, step: Array) -> tuple[Array, None]:
            # An invalid parameter makes the CDF NaN, and this update carries that into the result.
            return position + step * jnp.sign(u - fixed.cdf(value_at(position, fixed))), None

        steps = jnp.asarray(reach * 0.5 ** np.arange(_BISECTIONS))
        x = value_at(lax.scan(bisect, 0 * u, steps)[0], fixed)
        return _with_implicit_gradient(x, distribution).astype(dtype)

    return as_program(table, distribution, x64=True)


def _with_implicit_gradient(x: Float[Array, " size"], distribution: Any) -> Float[Array, " size"]:
    """The quantiles `x` with their implicit gradient: minus the CDF's, over the density."""
    density = lax.stop_gradient(jnp.exp(distribution.log_prob(x)))
    # At the end of a support the density may be zero or infinite. Such a quantile does not move.
    moves = (density > 0) & (density < np.inf)
    probability = distribution.cdf(jnp.where(moves, x, x[len(x) // 2]))
    change = probability - lax.stop_gradient(probability)
    return x - jnp.where(moves, change, 0) / jnp.where(moves, density, 1)
