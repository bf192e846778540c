"""Designs: points in the unit cube, mapped through the inputs' inverse CDFs."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import jax
import numpy as np
from jaxtyping import Float64, PRNGKeyArray
from scipy.stats import qmc

from crejax._errors import InputError, did_you_mean
from crejax._models.marginals import Marginal, as_marginals

METHODS = ("sobol", "lhs", "random")
_SOBOL_BITS = 32
_EDGE = 2.0**-53


def sample(
    inputs: Mapping[str, Any], samples: int, *, key: PRNGKeyArray, sampling: str = "sobol"
) -> dict[str, Float64[np.ndarray, " samples"]]:
    """A design to run elsewhere, as `{name: column}`: add the outputs and give it to `analyze`.

    `inputs` maps names to independent distributions. `sampling` is "sobol" (scrambled, and best
    at a power of two), "lhs" (Latin hypercube) or "random". The same key gives the same rows.
    """
    x = draw(as_marginals(inputs), samples, key=key, method=sampling)
    return dict(zip(inputs, np.ascontiguousarray(x.T), strict=True))


def draw(
    marginals: Sequence[Marginal], n: int, *, key: PRNGKeyArray, method: str = "sobol"
) -> Float64[np.ndarray, "n d"]:
    """`n` rows of independent inputs. The same key gives the same rows."""
    u = unit_points(n, len(marginals), key=key, method=method)
    return np.column_stack([values_at(marginal, u[:, i]) for i, marginal in enumerate(marginals)])


def values_at(marginal: Marginal, u: Float64[np.ndarray, "..."]) -> Float64[np.ndarray, "..."]:
    """The input's values at probabilities `u`, which a model can be run on."""
    values = marginal.quantile(u.ravel()).reshape(u.shape)
    if not np.isfinite(values).all():
        raise InputError(
            f"Input {marginal.name!r} gave values that are not finite. Check its parameters."
        )
    return values


def unit_points(
    n: int, d: int, *, key: PRNGKeyArray, method: str = "sobol"
) -> Float64[np.ndarray, "n d"]:
    """Points strictly inside the unit cube, where every inverse CDF is finite."""
    check_count("samples", n, least=1)
    if n > 2**_SOBOL_BITS:
        raise InputError(f"samples is {n:,}. Give at most {2**_SOBOL_BITS:,}.")
    if method not in METHODS:
        raise InputError(f"Unknown sampling {method!r}. {did_you_mean(str(method), METHODS)}")
    rng = generator(key)
    if method == "sobol":
        engine = qmc.Sobol(d, bits=_SOBOL_BITS, rng=rng)
        return engine.random_base2((int(n) - 1).bit_length())[:n] + 0.5 ** (_SOBOL_BITS + 1)
    u = qmc.LatinHypercube(d, rng=rng).random(n) if method == "lhs" else rng.random((n, d))
    return np.clip(u, _EDGE, 1 - _EDGE)


def generator(key: PRNGKeyArray) -> np.random.Generator:
    """A NumPy generator seeded by a typed or a legacy JAX key."""
    try:
        words = np.asarray(jax.random.key_data(key))
    except (TypeError, ValueError):
        words = None
    if words is None or words.ndim != 1:
        raise InputError("key must be one JAX random key, like jax.random.key(0), outside jit.")
    return np.random.default_rng(words)


def check_count(name: str, count: object, *, least: int) -> None:
    if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < least:
        raise InputError(f"{name} is {count!r}. Give a whole number, {least} or more.")
