"""The error of `model_indices` and of its gradient against closed forms, and its time."""

import time
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from markdown_table import print_table
from scipy import special

import crejax

STEP = 1e-4


class Family(NamedTuple):
    """Models with a parameter for each input, whose indices have a closed form."""

    indices: Callable[[jax.Array, jax.Array], crejax.Indices]  # from the parameters and a key
    cre_left: Callable[[np.ndarray], float]  # up to a factor, from the unknown inputs' parameters


def of_normal_sum(link: Callable) -> Callable:
    def indices(weights: jax.Array, key: jax.Array) -> crejax.Indices:
        return crejax.model_indices(lambda x: link(x @ weights), [norm.ppf] * len(weights), key=key)

    return indices


def of_minimum(rates: jax.Array, key: jax.Array) -> crejax.Indices:
    inputs = [lambda u, rate=rate: -jnp.log1p(-u) / rate for rate in rates]
    return crejax.model_indices(lambda x: x.min(axis=1), inputs, key=key)


def lognormal_cre(weights: np.ndarray) -> float:
    """That of a lognormal of mean 1, by quadrature."""
    s = np.linalg.norm(weights)
    z = np.linspace(-10, 14, 2401)
    density = s * np.exp(s * z - s * s / 2)
    return np.trapezoid(-special.ndtr(-z) * special.log_ndtr(-z) * density, z)


SUM = Family(of_normal_sum(jnp.positive), np.linalg.norm)
GROWTH = Family(of_normal_sum(jnp.exp), lognormal_cre)
MINIMUM = Family(of_minimum, np.sum)
CASES = {
    "sum of normals, one of them inert": (SUM, [3, 2, 1, 0]),
    "exp(Z₀ + 0.7 Z₁ + 0.4 Z₂ + 0 Z₃)": (GROWTH, [1, 0.7, 0.4, 0]),
    "exp(1.5 Z₀ + 1.2 Z₁ + 0.5 Z₂)": (GROWTH, [1.5, 1.2, 0.5]),
    "exp of a sum with both signs": (GROWTH, (-0.8) ** np.arange(20, 0, -1)),
    "minimum of exponentials": (MINIMUM, [1, 2, 3, 4]),
    "the same, with rates 1.5ᵏ / 20": (MINIMUM, 1.5 ** np.arange(10) / 20),
}


def exact(family: Family, parameters: np.ndarray) -> np.ndarray:
    """The first-order indices, the pairs' and the totals."""
    whole = family.cre_left(parameters)

    def closed(*known: int) -> float:
        return 1 - family.cre_left(np.delete(parameters, known)) / whole

    columns = range(len(parameters))
    first = [closed(j) for j in columns]
    pairs = [closed(i, j) - first[i] - first[j] for i, j in combinations(columns, 2)]
    return np.array([*first, *pairs, *(family.cre_left(parameters[[j]]) / whole for j in columns)])


def row(name: str, family: Family, parameters: np.ndarray) -> list[object]:
    d = len(parameters)
    along = np.eye(d)[np.abs(parameters).argmax()]
    ends = [exact(family, parameters + step * along) for step in (STEP, -STEP)]
    truth = np.stack([exact(family, parameters), (ends[0] - ends[1]) / (2 * STEP)])

    def flat(parameters: jax.Array, key: jax.Array) -> jax.Array:
        result = family.indices(parameters, key)
        return jnp.concatenate([result.first, result.pair[np.triu_indices(d, 1)], result.total])

    def with_derivative(parameters: jax.Array, key: jax.Array) -> jax.Array:
        return jnp.stack(jax.jvp(lambda at: flat(at, key), [parameters], [jnp.asarray(along)]))

    keys = [jax.random.key(seed) for seed in range(5 if d < 10 else 2)]
    program = jax.jit(with_derivative).lower(parameters, keys[0]).compile()
    start = time.process_time()
    errors = np.abs([np.asarray(program(parameters, key)) - truth for key in keys]).max(axis=0)
    seconds = (time.process_time() - start) / len(keys)
    parts = [*np.split(errors[0], [d, -d]), errors[1]]
    return [name, d, *(f"{part.max():.4f}" for part in parts), f"{seconds:.1f} s"]


if __name__ == "__main__":
    print_table(
        "The largest errors, and the CPU time of the indices with one derivative",
        ["model", "inputs", "first order", "pairs", "totals", "derivative", "time"],
        (row(name, family, np.array(at, float)) for name, (family, at) in CASES.items()),
    )
