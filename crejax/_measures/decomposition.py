"""From closed indices to first-order indices, pair indices and the remainder."""

from itertools import combinations
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from crejax._kernels.platforms import AnyArray, namespace_of


class Indices(eqx.Module):
    """The decomposition of an output's CRE, as `indices` returns it.

    It is a pytree. With several outputs, every array has their axes in front.

    Attributes:
        cre: The output's CRE, in the output's unit.
        first: Each input's first-order index: the share of the CRE that is expected to go when
            that input becomes known.
        pair: The share that knowing two inputs removes beyond their first-order indices. The
            matrix is symmetric with a zero diagonal. It is None at order 1.
        remainder: One minus all these indices. It holds the higher orders, and whatever the
            inputs do not explain.
        total: Each input's total effect: the share of the CRE that is left when it alone stays
            unknown. It is None unless it was asked for.
        r2: The R² of `Emulated()`'s fit on held-out rows. The rest is noise or misfit.
            It is None for bins and for `model_indices`.

    Example:
        >>> import numpy as np
        >>> import crejax
        >>> x = np.random.default_rng(0).normal(size=(100_000, 2))
        >>> result = crejax.indices(x, x[:, 0] + x[:, 1])
        >>> result.first.shape, result.pair.shape
        ((2,), (2, 2))
        >>> print(f"{result.first.sum() + result.pair[0, 1] + result.remainder:.2f}")
        1.00
    """

    cre: Float[Array, "..."]
    first: Float[Array, "... d"]
    pair: Float[Array, "... d d"] | None
    remainder: Float[Array, "..."]
    total: Float[Array, "... d"] | None = None
    r2: Float[Array, "..."] | None = None
    # A float of 0 or 1 and not a boolean, so that arithmetic can be mapped over all the leaves.
    _dependence: Float[Array, "..."] | None = None

    @property
    def dependent(self) -> Bool[Array, "..."] | None:
        """Whether the rows of each output contradict independent inputs.

        `Emulated()` takes them as independent, so its indices are then not those of the table. At
        most about 3% of independent tables are flagged. It is None where `r2` is.
        """
        return None if self._dependence is None else self._dependence > 0.5


class FitChecks(NamedTuple):
    """The last two fields of `Indices`."""

    r2: Float[Array, "..."] | None = None
    dependence: Float[Array, "..."] | None = None


class Decomposition(NamedTuple):
    """Which indices to compute: those of some factors, and of some pairs of these factors.

    A factor is an input, or a group of inputs treated as one. The results lie along one axis, in
    this order: the CRE, the factors' indices, the pairs' indices and the remainder.
    """

    factors: tuple[tuple[int, ...], ...]  # the columns of each factor
    pairs: tuple[tuple[int, int], ...]  # positions in `factors`

    @classmethod
    def up_to(cls, order: int, d: int) -> "Decomposition":
        """Each of `d` inputs and, at order 2, each pair of them."""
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
        self, cre: Float[AnyArray, "..."], closed: Float[AnyArray, "... sets"]
    ) -> Float[Any, "... results"]:
        """The results, from the CRE and the closed index of each of `sets`."""
        xp = namespace_of(closed)
        first = closed[..., : len(self.factors)]
        pairs = closed[..., len(self.factors) :]
        if self.pairs:
            i, j = np.array(self.pairs).T
            pairs = pairs - first[..., i] - first[..., j]
        remainder = 1 - first.sum(axis=-1) - pairs.sum(axis=-1)
        return xp.concatenate([cre[..., None], first, pairs, remainder[..., None]], axis=-1)

    def of_closed(self, values: Float[AnyArray, "... 1+sets"]) -> Float[Any, "... results"]:
        """`decompose`, for the CRE and the closed indices along one axis."""
        return self.decompose(values[..., 0], values[..., 1:])

    def as_indices(
        self,
        results: Float[Array, "... results"],
        order: int,
        total: Array | None = None,
        checks: tuple[Array | None, ...] = (),
    ) -> Indices:
        """The results of an `up_to` decomposition as the public type."""
        pair = None
        if order == 2:
            d = len(self.factors)
            i, j = np.array(self.pairs, int).reshape(-1, 2).T
            upper = jnp.zeros((*results.shape[:-1], d, d), results.dtype)
            upper = upper.at[..., i, j].set(results[..., self.at_pairs])
            pair = upper + upper.swapaxes(-1, -2)
        return Indices(
            results[..., 0], results[..., self.at_factors], pair, results[..., -1], total, *checks
        )


def complements(d: int) -> tuple[tuple[int, ...], ...]:
    """For each of d inputs, all the others. Its total effect is 1 less their closed index."""
    return tuple(tuple(j for j in range(d) if j != column) for column in range(d))


def closed_from(
    cre: Float[AnyArray, "..."], conditional: Float[AnyArray, "... sets"]
) -> Float[Any, "... sets"]:
    """The closed indices, from the CRE and the conditional CRE given each set."""
    cre = cre[..., None]
    if namespace_of(conditional) is np:
        return 1 - conditional / cre
    # The gradient of a quotient squares the divisor, which could overflow, so both sides are
    # rescaled first. The gradient must not meet NaN or a zero divisor either.
    defined = (cre > 0) & ~jnp.isnan(conditional)
    scale = jnp.where(defined, lax.stop_gradient(cre), 1)
    share = jnp.where(defined, conditional / scale, 0) / jnp.where(defined, cre / scale, 1)
    return jnp.where(defined, 1 - share, jnp.nan)
