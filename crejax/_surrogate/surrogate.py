"""A model learnt from a table, for planning and total effects when there is no other."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from crejax._dataset.declared import declared_for, with_iterators_listed
from crejax._designs.sampling import generator
from crejax._errors import InputError, listed, warn_all
from crejax._files import PathLike
from crejax._kernels.float64 import unpacked
from crejax._kernels.programs import as_program, compiled
from crejax._reading.load import table_and_outputs
from crejax._reading.options import ReadOptions
from crejax._reading.selection.select import select
from crejax._records.origin import Origin
from crejax._surrogate.column import typical_value
from crejax._surrogate.contents import Contents
from crejax._surrogate.saving import load_contents, save_contents
from crejax._surrogate.table import checked_table, datasets_for


class Surrogate:
    """A model fitted to a table. Make one with `Surrogate.fit` or `Surrogate.load`.

    It is the model that `analyze` fits: a Gaussian process, which may have a jump, or small neural
    networks; and the region in which runs fail. It knows nothing outside the range of its table.

    Called on an (n, d) array, it gives the typical output of a run that succeeds, without noise. A
    category is given as the position of its label in `inputs[name].labels`. `plan` and `what_if`
    add the noise, the error of the fit and the failed runs.

    It is a pytree, so it can be an argument of `jit`, and it works under any order of `jit`, `vmap`
    and `grad`. It computes in float64 whether or not x64 is on. Its leaves hold the bits of its
    rows and parameters, which are not meant to be trained or stacked.

    Attributes:
        inputs: Each input's distribution in the table, for `plan`, `what_if` and `analyze_model`.
        output: The output's name.
        r2: The share of the output's variance that is explained on held-out rows.
        warnings: What to keep in mind about the table and the fit.

    Example:
        >>> import crejax, jax, numpy as np
        >>> x = np.random.default_rng(0).uniform(size=(60, 2))
        >>> surrogate = crejax.Surrogate.fit(x, x @ [1, 2], key=jax.random.key(0))
        >>> surrogate([[0.5, 0.25]]).round(2)
        array([1.])
    """

    def __init__(self, contents: Contents, *leaves: Any) -> None:
        self._template = contents
        self._leaves = leaves

    @property
    def inputs(self) -> dict[str, Any]:
        """Each input's distribution, as estimated from the table."""
        return dict(self._contents.table.population.columns)

    @property
    def output(self) -> str:
        """The output's name."""
        return self._contents.output

    @property
    def r2(self) -> float:
        """The share of the output's variance that is explained on held-out rows."""
        return self._contents.r2

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to keep in mind about the table and the fit."""
        return self._contents.table.warnings

    @classmethod
    def fit(
        cls,
        data: Any,
        output: Any = None,
        *,
        key: PRNGKeyArray,
        inputs: Iterable[str] | None = None,
        names: Iterable[str] | None = None,
        ignore: Iterable[str] = (),
        keep: Iterable[str] = (),
        categorical: Iterable[str] = (),
        unit: str | None = None,
        read: ReadOptions | None = None,
    ) -> "Surrogate":
        """Fit a surrogate to a table, whose columns are chosen and read as `analyze` does.

        It needs 30 rows, and uses a random 50,000 of a longer table. It warns if the fit is poor,
        and raises `ValueError` if the fit is useless.

        Args:
            data: A path, a data frame or a dict of columns; or an (n, d) array of inputs.
            output: The column to predict, unless the file itself names one; or an (n,) array. A
                row without a value is a failed run.
            key: A JAX random key, which picks the rows of a longer table.
            inputs: The columns to use as inputs; by default all the others.
            names: Names for the columns of an array of inputs.
            ignore: Columns to leave out.
            keep: Columns to use although they look like run numbers or identifiers.
            categorical: Columns of numbers that are only labels.
            unit: The column that says which rows belong to one run or scenario.
            read: How to read a file.

        Returns:
            The fitted `Surrogate`.

        Example:
            >>> import crejax, jax
            >>> key = jax.random.key(0)
            >>> crejax.Surrogate.fit("examples/borehole.csv", "flow", key=key).r2 > 0.99
            True
        """
        read = read or ReadOptions()
        table, outputs = table_and_outputs(data, output, names, None, read)
        rng = generator(key)
        choices = with_iterators_listed(
            inputs=inputs, ignore=ignore, keep=keep, categorical=categorical
        )
        selection = select(table, outputs, **choices, unit=unit, with_chosen=True)
        if len(selection.outputs) != 1:
            named = listed([repr(name) for name in selection.outputs])
            raise InputError(f"A surrogate has one output, but {named} were named. Choose one.")
        declared = declared_for(
            table, selection, None, ReadOptions(), choices["keep"], choices["inputs"]
        )
        [dataset] = datasets_for(selection, declared)
        origin = Origin(table.sources, read=read, **choices, unit=unit)
        checked = replace(checked_table(dataset, selection.notices, rng), origin=origin)
        surrogate = cls(Contents.fitted(checked))
        warn_all(surrogate.warnings)
        return surrogate

    def __call__(self, x: ArrayLike) -> Any:
        """A JAX array gives a JAX array, and may be traced; anything else gives NumPy's float64."""
        points = self._checked(x)
        if isinstance(points, jax.Array):
            words = self._leaves[0] if self._leaves else self._template.words
            return _evaluate(points, words, like=self._template)
        return typical_value(self._contents.mean, points)

    def std(self, x: ArrayLike) -> Any:
        """The standard deviation of the difference between a new run and its prediction.

        It holds the output's noise, if there is any, and the error of the fit. That error grows
        with the distance from the table's rows, and is scaled to match the errors on held-out
        rows. It cannot foresee a jump or a regime that no row shows.

        Args:
            x: The inputs, of shape (n, d), as for a call.

        Returns:
            An array of shape (n,), in the output's unit: JAX's for a JAX array, and else NumPy's.

        Example:
            >>> import crejax, jax, numpy as np
            >>> a, noise = np.random.default_rng(0).normal(size=(2, 300))
            >>> table = {"a": a, "y": 3 * a + 0.5 * noise}
            >>> surrogate = crejax.Surrogate.fit(table, "y", key=jax.random.key(0))
            >>> surrogate.std([[0.0]]).round(1)
            array([0.5])
        """
        points = self._checked(x)
        if isinstance(points, jax.Array):
            return _evaluate(points, *self._flattened()[0], like=self._template)
        return self._contents.run_model.error_of(self(points), points)

    @cached_property
    def _contents(self) -> Contents:
        """The contents that the leaves encode, since a caller may have replaced the leaves."""
        return self._template.with_words(self._leaves[0]) if self._leaves else self._template

    def _flattened(self) -> tuple[tuple[Any, ...], Contents]:
        return self._leaves or (self._template.words, self._template.error_words), self._template

    def __repr__(self) -> str:
        return f"<Surrogate of {self.output!r} from {list(self.inputs)}, held-out R² {self.r2:.4f}>"

    def save(self, path: PathLike) -> None:
        """Write the surrogate as JSON. The file holds the rows that it was fitted to.

        Args:
            path: The file to write.

        Example:
            >>> import crejax, jax
            >>> key = jax.random.key(0)
            >>> crejax.Surrogate.fit("examples/borehole.csv", "flow", key=key).save("flow.json")
        """
        save_contents(self._contents, path)

    @classmethod
    def load(cls, path: PathLike) -> "Surrogate":
        """Read a saved surrogate. The file holds only numbers and names, and runs no code.

        It predicts as it did when it was saved. For `std` and for plans its rows are fitted again,
        which takes a few seconds once.

        Args:
            path: A file that `save` wrote, in this or an earlier release.

        Returns:
            The `Surrogate`.

        Example:
            >>> import crejax, jax
            >>> key = jax.random.key(0)
            >>> crejax.Surrogate.fit("examples/borehole.csv", "flow", key=key).save("flow.json")
            >>> crejax.Surrogate.load("flow.json").output
            'flow'
        """
        return cls(load_contents(path))

    def _checked(self, x: ArrayLike) -> Any:
        is_jax = isinstance(x, jax.Array) or any(isinstance(leaf, Tracer) for leaf in self._leaves)
        x = jnp.asarray(x, jnp.result_type(float)) if is_jax else np.asarray(x, float)
        names = self._contents.table.model.dataset.names
        if x.ndim != 2 or x.shape[1] != len(names):
            raise InputError(
                f"The surrogate was given shape {x.shape}. Give (n, {len(names)}), "
                f"with the columns {names}."
            )
        return x


jax.tree_util.register_pytree_node(
    Surrogate, Surrogate._flattened, lambda contents, leaves: Surrogate(contents, *leaves)
)


@compiled
def _evaluate(x: Array, words: Any, error_words: Any = None, *, like: Contents) -> Array:
    """The typical output or, given `error_words`, its standard deviation."""

    def of_words(x: Array, words: Array, error_words: Array | None) -> Array:
        [mean] = unpacked(words, like.arrays[:1])
        wide = x.astype("float64")
        y = typical_value(mean, wide)
        if error_words is not None:
            y = unpacked(error_words, like.run_model).error_of(y, wide)
        return y.astype(x.dtype)

    return as_program(of_words, x, words, error_words, x64=True)


def contents_of(surrogate: Surrogate) -> Contents:
    """What a surrogate holds, which is no part of the public interface."""
    return surrogate._contents
