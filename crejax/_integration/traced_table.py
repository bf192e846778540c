"""A table's rows for a traced fit: shuffled, in clusters, and with stand-ins if unusable."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from crejax._fitting.fit import MAX_CONDITIONING_ROWS, MAX_TRAINING_ROWS
from crejax._fitting.learning import Learnt, TrainingData, shuffled
from crejax._fitting.warping import following
from crejax._inference.independence import are_dependent
from crejax._integration.errors import Variant
from crejax._integration.inverse_cdfs import tabulated_quantiles
from crejax._integration.marginals import EstimatedMarginal
from crejax._integration.nested import NestedPoints
from crejax._kernels.cells import Categories
from crejax._kernels.float64 import packed, unpacked
from crejax._kernels.programs import as_program
from crejax._measures.arguments import MIN_ROWS
from crejax._measures.estimators.base import Sets


class Task(NamedTuple):
    """Which closed indices to compute, and with which kind of model.

    Attributes:
        sets: The sets of inputs for first-order and interaction indices.
        complements: For total effects, the sets that each leave out one input.
        categories: The categorical columns, with their numbers of labels.
        networks: As in `Emulated`.
        components: As in `Emulated`.
    """

    sets: Sets
    complements: Sets
    categories: Categories
    networks: bool
    components: int | None


class Rows(NamedTuple):
    """A table without its outputs. `quantiles` tabulates the inputs' distributions, if known."""

    x: Float[Array, "n d"]
    used: Bool[Array, " n"]
    clusters: Int[Array, " n"] | None
    quantiles: Float[Array, "grid d"] | None


class Arrangement(NamedTuple):
    """The order and the clusters of the rows, and whether they can be fitted at all."""

    order: Int[Array, " n"]
    used_rows: Int[Array, ""]
    clusters: Int[Array, " training"]
    is_finite: Bool[Array, ""]
    is_usable: Bool[Array, ""]

    @classmethod
    def of(cls, rows: Rows, y: Float[Array, " n"], categories: Categories) -> "Arrangement":
        x, used, clusters, _ = rows
        x = x.astype("float64")
        y = y.astype("float64")
        is_valid = jnp.isfinite(x).all(axis=1) & jnp.isfinite(y)
        for column, labels in categories:
            is_valid &= x[:, column] == jnp.clip(x[:, column].round(), 0, labels - 1)
        count = used.sum(dtype="int32")
        is_finite = jnp.all(is_valid, where=used) & (count >= MIN_ROWS)
        varies = jnp.min(y, where=used, initial=jnp.inf) < jnp.max(y, where=used, initial=-jnp.inf)
        order = shuffled(x, y, used).astype("int32")

        training = order[:MAX_TRAINING_ROWS]
        numbers = jnp.arange(len(training), dtype="int32")
        if clusters is None:
            # Rows that repeat their inputs are one cluster. Only conditioning rows are compared.
            head = x[training[:MAX_CONDITIONING_ROWS]]
            first = jnp.argmax((head[:, None] == head).all(axis=-1), axis=1).astype("int32")
            first = numbers.at[: len(head)].set(first)
        else:
            labels = clusters[training]
            by_label = jnp.argsort(labels, stable=True)
            first = by_label[jnp.searchsorted(labels[by_label], labels)].astype("int32")
        first = jnp.where(numbers < count, first, numbers)
        return cls(order, count, first, is_finite, is_finite & varies)

    @property
    def used(self) -> Bool[Array, " n"]:
        n = len(self.order)
        return jnp.arange(n) < jnp.where(self.is_usable, self.used_rows, n)

    def arranged(self, values: Float[Array, "n ..."]) -> Float[Array, "n ..."]:
        """The values in this order. Unused rows copy the first, so they cannot spoil a result."""
        numbers = jnp.arange(len(values))
        values = values[self.order[jnp.where(self.used, numbers, 0)]].astype("float64")
        return jnp.where(self.is_usable, values.T, numbers).T


class Table(NamedTuple):
    """One output's rows in random order. If they are not usable, they are harmless stand-ins."""

    x: Float[Array, "n d"]
    training: TrainingData
    arrangement: Arrangement
    quantiles: Float[Array, "grid d"] | None

    @classmethod
    def of(
        cls, rows: Rows, y: Float[Array, " n"], arrangement: Arrangement, categories: Categories
    ) -> "Table":
        x = arrangement.arranged(rows.x)
        is_category = np.isin(np.arange(x.shape[1]), [column for column, _ in categories])
        columns = x, arrangement.arranged(y), arrangement.used, arrangement.clusters
        training = TrainingData(*columns, jnp.asarray(is_category))
        return cls(x, training.head(MAX_TRAINING_ROWS), arrangement, rows.quantiles)

    def inputs_at(self, points: NestedPoints, variant: Variant | None) -> Float[Array, "points d"]:
        """The inputs' quantiles at the points: as given, or else estimated from the kept rows."""
        if self.quantiles is not None:
            return tabulated_quantiles(self.quantiles, points.u[:, :-1]).astype("float64")
        rows, kept, trust = self.x, self.arrangement.used, 1.0
        if variant is not None:
            rows, kept, trust = self.training.x, variant.kept, variant.tail_trust

        def column_at(values: Array, is_category: Array, u: Array, scores: Array) -> Array:
            return EstimatedMarginal.of(values, kept, is_category).quantiles(u, scores, trust)

        columns = rows.T, self.training.is_category, points.u.T[:-1], points.scores.T[:-1]
        return jax.vmap(column_at, out_axes=1)(*columns)

    @property
    def is_dependent(self) -> Bool[Array, ""]:
        data = lax.stop_gradient(self.training)
        return self.arrangement.is_usable & are_dependent(data.x, data.starts_cluster)


def learnt_then(learn: Any, use: Any, rows: Rows, y: Array, *operands: Any) -> Any:
    """Call `learn(rows, y)` for `(arrangement, learnt)`, and pass those on to `use`.

    The result is `use(rows, y, arrangement, learnt, *operands)`. Both run in float64. Learning is a
    program of its own, so that a gradient does not repeat it.
    """
    shapes = []

    def learnt_words(rows: Rows, y: Array) -> tuple[Arrangement, Array]:
        arrangement, learnt = learn(rows, y)
        shapes.append(jax.tree.map(lambda part: np.empty(part.shape, part.dtype), learnt))
        return arrangement, packed(learnt)

    def results(rows: Rows, y: Array, arrangement: Arrangement, words: Array, *others: Any) -> Any:
        return use(rows, y, arrangement, unpacked(words, shapes[0]), *others)

    fixed = lax.stop_gradient((rows._replace(quantiles=None), y))
    learnt = as_program(learnt_words, *fixed, x64=True, in_turn=True)
    return as_program(results, rows, y, *learnt, *operands, x64=True, in_turn=True)


def following_rows(learnt: Learnt, data: TrainingData) -> Learnt:
    """`learnt` with warpings whose derivatives follow the rows, as those of a new fit would."""
    follow = jax.vmap(following, in_axes=(0, None, None))
    inputs = follow(learnt.stacked.inputs, data.x, data.used)
    output = follow(learnt.stacked.output, data.y, data.used)
    return learnt._replace(stacked=learnt.stacked._replace(inputs=inputs, output=output))


def fit_footprint(x: Float[Array, "n d"], sizes: tuple[int, int]) -> int:
    """The bytes for the covariance, the kernel's factors and the sample of one set."""
    n, d = x.shape
    rows = min(n, MAX_CONDITIONING_ROWS)
    return 8 * (6 * rows**2 + (d + 2) * sum(sizes) * rows + 6 * sizes[0] * sizes[1])


def set_footprint(x: Float[Array, "n d"], sizes: tuple[int, int]) -> int:
    """The bytes for sampling one set."""
    return 16 * sum(sizes) * min(len(x), MAX_CONDITIONING_ROWS) + 48 * sizes[0] * sizes[1]
