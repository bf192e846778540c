"""Designs: points in the unit cube, mapped through the inputs' inverse CDFs."""

from collections.abc import Sequence
from numbers import Integral

import jax
import numpy as np
from jaxtyping import Float64, PRNGKeyArray, UInt32

from crejax._errors import InputError, did_you_mean, warn_all
from crejax._models.copula import EDGE
from crejax._models.inputs import Inputs, InputsLike, as_inputs
from crejax._models.marginals import Marginal

METHODS = ("sobol", "lhs", "random")
_SOBOL_BITS = 32


def sample(
    inputs: InputsLike, samples: int, *, key: PRNGKeyArray, sampling: str = "sobol"
) -> dict[str, Float64[np.ndarray, " samples"]]:
    """A design to run elsewhere, as `{name: column}`: add the outputs and give it to `analyze`.

    `inputs` maps names to distributions. `sampling` is "sobol" (short runs of
    scrambled Sobol points), "lhs" (Latin hypercube) or "random". The same key gives the same rows.
    """
    inputs = as_inputs(inputs)
    warn_all(notice.sentence for notice in inputs._notices)
    x = design(inputs, samples, key=key, method=sampling)
    return dict(zip(inputs, np.ascontiguousarray(x.T), strict=True))


def design(
    marginals: Inputs | Sequence[Marginal], n: int, *, key: PRNGKeyArray, method: str
) -> Float64[np.ndarray, "n d"]:
    """`n` rows, for estimating indices from cells of rows."""
    if method != "sobol":
        return draw(marginals, n, key=key, method=method)
    _check_size(n)
    return rows_at(marginals, _sobol_blocks(int(n), len(marginals), generator(key)))


def draw(
    marginals: Inputs | Sequence[Marginal], n: int, *, key: PRNGKeyArray, method: str = "sobol"
) -> Float64[np.ndarray, "n d"]:
    """`n` rows, for averages over all rows: "sobol" is one sequence."""
    return rows_at(marginals, unit_points(n, len(marginals), key=key, method=method))


def values_at(marginal: Marginal, u: Float64[np.ndarray, "..."]) -> Float64[np.ndarray, "..."]:
    """The input's values at probabilities `u`, which a model can be run on."""
    return marginal.values_at(u)


def unit_points(
    n: int, d: int, *, key: PRNGKeyArray, method: str = "sobol"
) -> Float64[np.ndarray, "n d"]:
    """Points strictly inside the unit cube, where every inverse CDF is finite."""
    from scipy.stats import qmc

    _check_size(n)
    if method not in METHODS:
        raise InputError(f"Unknown sampling {method!r}. {did_you_mean(str(method), METHODS)}")
    rng = generator(key)
    if method == "sobol":
        return (_sobol_words(int(n), d, rng) + 0.5) / 2**_SOBOL_BITS
    u = qmc.LatinHypercube(d, rng=rng).random(n) if method == "lhs" else rng.random((n, d))
    return np.clip(u, EDGE, 1 - EDGE)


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


def _check_size(n: int) -> None:
    check_count("samples", n, least=1)
    if n > 2**_SOBOL_BITS:
        raise InputError(f"samples is {n:,}. Give at most {2**_SOBOL_BITS:,}.")


def rows_at(marginals: Inputs | Sequence[Marginal], u: np.ndarray) -> Float64[np.ndarray, "n d"]:
    if isinstance(marginals, Inputs):
        return marginals._at(u)
    return np.column_stack([values_at(marginal, u[:, i]) for i, marginal in enumerate(marginals)])


def _sobol_words(n: int, d: int, rng: np.random.Generator) -> UInt32[np.ndarray, "n d"]:
    from scipy.stats import qmc

    points = qmc.Sobol(d, bits=_SOBOL_BITS, rng=rng).random_base2((n - 1).bit_length())
    return (points[:n] * 2**_SOBOL_BITS).astype(np.uint32)


def _sobol_blocks(n: int, d: int, rng: np.random.Generator) -> Float64[np.ndarray, "n d"]:
    """Randomly shifted copies of about sqrt(n) Sobol points, spread out as a Latin hypercube.

    `Debiased` corrects each cell for being a random sample. One long sequence fills the cells too
    evenly for that, and biases every index. A cell takes about one row from each of these blocks.
    """
    from scipy.stats import rankdata

    block = _sobol_words(1 << (n.bit_length() - 1) // 2, d, rng)
    shifts = rng.integers(2**_SOBOL_BITS, size=(-(-n // len(block)), 1, d), dtype=np.uint32)
    ranks = rankdata((block ^ shifts).reshape(-1, d)[:n], method="ordinal", axis=0)
    return np.clip((ranks - rng.random((n, d))) / n, EDGE, 1 - EDGE)
