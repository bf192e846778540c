"""What a `Surrogate` holds, and the same as plain arrays for its file and its pytree leaves.

The arrays are the rows, and the mean that fixes the predictions. Everything else comes from fitting
the rows again, which gives the same model because a fit depends on no seed.
"""

import zlib
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.core import Tracer
from jaxtyping import Bool, Int, UInt32

from crejax._dataset.dataset import column_of
from crejax._dataset.declared import Declared
from crejax._fitting.regression import Points, Values
from crejax._kernels.float64 import packed, unpacked
from crejax._reading.selection.select import Selection
from crejax._surrogate.column import RunModel
from crejax._surrogate.table import FittedTable, datasets_for, with_fit_checked


class Arrays(NamedTuple):
    """A surrogate as arrays. `y` is NaN for a failed run, and `clusters` groups repeated inputs."""

    mean: Any
    r2: Any
    x: Points
    y: Values
    chosen: Bool[np.ndarray, " n"]
    clusters: Int[np.ndarray, " n"] | None
    is_linked: Bool[np.ndarray, " d"]
    rows: Any
    dropped: Any


@dataclass(frozen=True, eq=False, repr=False)
class Contents:
    """A surrogate's table and mean. The mean is the table's, unless an earlier release saved it."""

    table: FittedTable
    output: str
    mean: Any
    r2: float

    @classmethod
    def fitted(cls, table: FittedTable) -> "Contents":
        """The contents for a table with one output. A poor fit warns, and a useless one raises."""
        [output] = table.outputs
        table = with_fit_checked(table)
        fit = table.model.own_fit(output)
        return cls(table, output, fit.fit.mean, fit.summary(output).r2)

    @classmethod
    def of(
        cls,
        arrays: Arrays,
        output: str,
        labels: Mapping[str, Sequence[str] | None],
        partial: Sequence[str],
    ) -> "Contents":
        """`labels` has an entry for each input. `partial` is as for `Population`."""
        columns = zip(labels.items(), arrays.x.T, strict=True)
        inputs = {name: column_of(values, words) for (name, words), values in columns}
        unit = None if arrays.clusters is None else ("unit", column_of(1.0 * arrays.clusters))
        chosen = arrays.chosen if arrays.chosen.any() else None
        selection = Selection(inputs, {output: column_of(arrays.y)}, [], unit, chosen=chosen)
        [dataset] = datasets_for(selection, Declared())
        linked = tuple(np.flatnonzero(arrays.is_linked).tolist())
        table = FittedTable.of(replace(dataset, suspected_dependent=linked), partial)
        table = replace(table, rows=int(arrays.rows), dropped=int(arrays.dropped))
        return cls(table, output, arrays.mean, float(arrays.r2))

    @cached_property
    def arrays(self) -> Arrays:
        table = self.table
        dataset = table.model.dataset
        arrays = Arrays(
            self.mean,
            self.r2,
            dataset.values,
            dataset.y(self.output),
            dataset.is_chosen,
            dataset.design.clusters if dataset.design.repeats_inputs else None,
            np.isin(dataset.names, table.population.linked),
            table.rows,
            table.dropped,
        )
        return jax.tree.map(np.asarray, arrays)

    @cached_property
    def words(self) -> UInt32[np.ndarray, "values 2"]:
        """The arrays as 32-bit words, which survive x64 being off, followed by their checksum."""
        words = packed(self.arrays)
        return np.vstack([words, self._checksum(words)])

    @cached_property
    def run_model(self) -> RunModel:
        def fitted() -> RunModel:
            return jax.tree.map(
                np.asarray, self.table.model.own_fit(self.output).columns[0].run_model
            )

        # This may first be needed under `jit`. In a new thread the fit is computed, not traced.
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(fitted).result()

    @cached_property
    def error_words(self) -> UInt32[np.ndarray, "values 2"]:
        return packed(self.run_model)

    def with_words(self, words: Any) -> "Contents":
        """The contents that `words` encode, if they are another surrogate's of the same shapes."""
        is_array = isinstance(words, np.ndarray | jax.Array)
        if not is_array or isinstance(words, Tracer) or words.shape != self.words.shape:
            return self
        words = np.asarray(words)
        if (
            np.array_equal(words[-1], self.words[-1])
            or (words[-1] != self._checksum(words[:-1])).any()
        ):
            return self
        arrays = unpacked(words, self.arrays)
        population = self.table.population
        return Contents.of(arrays, self.output, population.labels, population.partial)

    def _checksum(self, words: UInt32[np.ndarray, "values 2"]) -> UInt32[np.ndarray, " 2"]:
        shapes = [leaf.shape for leaf in jax.tree.leaves(self.arrays)]
        return np.array([zlib.crc32(words.tobytes()), zlib.crc32(str(shapes).encode())], np.uint32)
