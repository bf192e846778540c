"""From closed indices to first-order indices, pair indices and the remainder."""

from itertools import combinations
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from crejax._kernels.platforms import Either, namespace_of


class Indices(eqx.Module):
    """The decomposition of an output's CRE. The leading axes are those of the outputs.

    Attributes:
        cre: the output's CRE, in its unit.
        first: each input's first-order index, the share of the CRE that goes when it is known.
        pair: what knowing two inputs removes beyond their first-order indices; symmetric with a
            zero diagonal, and None at order 1.
        remainder: 1 minus all these indices: higher orders, and what the inputs don't explain.
    """

    cre: Float[Array, "..."]
    first: Float[Array, "... d"]
    pair: Float[Array, "... d d"] | None
    remainder: Float[Array, "..."]


class Decomposition(NamedTuple):
    """What to compute: factors (an input, or a group treated as one) and pairs of them.

    Results lie along one axis: the CRE, the factors, the pairs, the remainder.
    """

    factors: tuple[tuple[int, ...], ...]
    pairs: tuple[tuple[int, int], ...]

    @classmethod
    def up_to(cls, order: int, d: int) -> "Decomposition":
        pairs = combinations(range(d), 2) if order == 2 else ()
        return cls(tuple((column,) for column in range(d)), tuple(pairs))

    @property
    def at_factors(self) -> slice:
        return slice(1, 1 + len(self.factors))

    @property
    def at_pairs(self) -> slice:
        return slice(1 + len(self.factors), -1)

    @property
    def sets(self) -> tuple[tuple[int, ...], ...]:
        """The columns of each factor, then of each pair."""
        return (*self.factors, *(self.factors[i] + self.factors[j] for i, j in self.pairs))

    def decompose(
        self, cre: Float[Either, "..."], closed: Float[Either, "... grids"]
    ) -> Float[Any, "... results"]:
        xp = namespace_of(closed)
        first, pairs = closed[..., : len(self.factors)], closed[..., len(self.factors) :]
        if self.pairs:
            i, j = np.array(self.pairs).T
            pairs = pairs - first[..., i] - first[..., j]
        remainder = 1 - first.sum(axis=-1) - pairs.sum(axis=-1)
        return xp.concatenate([cre[..., None], first, pairs, remainder[..., None]], axis=-1)

    def as_indices(self, results: Float[Array, "... results"], order: int) -> Indices:
        pair = None
        if order == 2:
            d = len(self.factors)
            i, j = np.array(self.pairs, int).reshape(-1, 2).T
            upper = jnp.zeros((*results.shape[:-1], d, d), results.dtype)
            upper = upper.at[..., i, j].set(results[..., self.at_pairs])
            pair = upper + upper.swapaxes(-1, -2)
        return Indices(results[..., 0], results[..., self.at_factors], pair, results[..., -1])


def closed_from(cre: Float[Either, "..."], left: Float[Either, "... k"]) -> Float[Any, "... k"]:
    """The closed indices, from the CRE and what each set leaves of it."""
    cre = cre[..., None]
    if namespace_of(left) is np:
        return 1 - left / cre
    # The gradient squares the divisor, which could overflow, and must not meet NaN or zero.
    defined = (cre > 0) & ~jnp.isnan(left)
    unit = jnp.where(defined, lax.stop_gradient(cre), 1)
    share = jnp.where(defined, left / unit, 0) / jnp.where(defined, cre / unit, 1)
    return jnp.where(defined, 1 - share, jnp.nan)
