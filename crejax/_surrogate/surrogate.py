"""A model learnt from a table, for planning and total effects when there is no other."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from crejax._dataset.declared import declared_for, with_iterators_listed
from crejax._designs.sampling import generator
from crejax._errors import InputError, warn_all
from crejax._files import PathLike
from crejax._kernels.float64 import in_float64, unpacked
from crejax._kernels.modes import compiled
from crejax._reading.load import load_table
from crejax._reading.options import ReadOptions
from crejax._reading.selection.select import select
from crejax._records.origin import Origin
from crejax._surrogate.fit import SurrogateFit, fit_surrogate
from crejax._surrogate.saving import load_fit, save_fit
from crejax._surrogate.training_rows import training_rows


class Surrogate:
    """A model fitted to a table. Make one with `Surrogate.fit` or `Surrogate.load`.

    On up to 2,048 independent rows it is the Gaussian process that `analyze` fits. On more, it is
    a few small neural networks. It knows nothing outside the range of its table.

    Called on an (n, d) array, it gives the output's typical value, without noise. A category is
    given as the position of its label in `inputs[name].labels`. `plan` and `what_if` add the noise
    that the inputs do not explain.

    It is a pytree, so it can be an argument of `jit`, and it works under any order of `jit`, `vmap`
    and `grad`. It computes in float64 whether or not x64 is on. Its one leaf holds the bits of its
    parameters, which are not meant to be trained or stacked.

    Attributes:
        inputs: Each input's distribution in the table, for `plan`, `what_if` and `analyze_model`.
        output: The output's name.
        r2: The share of the output's variance that is explained on held-out rows.
        warnings: What to keep in mind about the table and the fit.

    Example:
        >>> import crejax, jax, numpy as np
        >>> a, b = np.random.default_rng(0).uniform(size=(2, 60))
        >>> table = {"a": a, "b": b, "y": a + 2 * b}
        >>> surrogate = crejax.Surrogate.fit(table, "y", key=jax.random.key(0))
        >>> surrogate([[0.5, 0.25]]).round(2)
        array([1.])
    """

    def __init__(self, fit: SurrogateFit, words: Any = None) -> None:
        self._fit = fit
        self._words = words
        self.output = fit.facts.output
        self.r2 = fit.r2
        self.warnings = tuple(fit.facts.warnings)

    @property
    def inputs(self) -> dict[str, Any]:
        return dict(self._fit.table.columns)

    @classmethod
    def fit(
        cls,
        data: Any,
        output: str | None = None,
        *,
        key: PRNGKeyArray,
        inputs: Iterable[str] | None = None,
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
            data: A path, a data frame or a dict of columns.
            output: The column to predict, unless the file itself names one output.
            key: A JAX random key, which sets the cross-validation folds.
            inputs: The columns to use as inputs; by default all the others.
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
        table = load_table(data, read or ReadOptions())
        rng = generator(key)
        choices = with_iterators_listed(
            inputs=inputs, ignore=ignore, keep=keep, categorical=categorical
        )
        selection = select(table, output, **choices, unit=unit, with_chosen=True)
        declared = declared_for(
            table, selection, None, ReadOptions(), choices["keep"], choices["inputs"]
        )
        fit = fit_surrogate(training_rows(selection, rng, declared), rng)
        warn_all(fit.facts.warnings)
        return cls(replace(fit, origin=Origin(table.sources, read=read, **choices, unit=unit)))

    def __call__(self, x: ArrayLike) -> Any:
        """A JAX array gives a JAX array, and may be traced; anything else gives NumPy's float64."""
        x = self._checked(x)
        if isinstance(x, jax.Array):
            return _evaluate(self._packed(), x, fit=self._fit, std=False)
        return self._fit.predictor(x)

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
        x = self._checked(x)
        if isinstance(x, jax.Array):
            return _evaluate(self._packed(), x, fit=self._fit, std=True)
        with jax.ensure_compile_time_eval(), jax.enable_x64(True):
            return np.asarray(_evaluate(self._fit.words, x, fit=self._fit, std=True))

    def _packed(self) -> Any:
        return self._fit.words if self._words is None else self._words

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
        save_fit(self._fit, path)

    @classmethod
    def load(cls, path: PathLike) -> "Surrogate":
        """Read a saved surrogate. The file holds only numbers and names, and runs no code.

        A Gaussian process that does not reproduce the rows in its file is fitted to them again,
        with a warning.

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
        return cls(load_fit(path))

    def _checked(self, x: ArrayLike) -> Any:
        x = x.astype(jnp.result_type(float)) if isinstance(x, jax.Array) else np.asarray(x, float)
        names = list(self._fit.table.columns)
        if x.ndim != 2 or x.shape[1] != len(names):
            raise InputError(
                f"The surrogate was given shape {x.shape}. Give (n, {len(names)}), "
                f"with the columns {names}."
            )
        return x


jax.tree_util.register_pytree_node(
    Surrogate,
    lambda surrogate: ((surrogate._packed(),), surrogate._fit),
    lambda fit, leaves: Surrogate(fit, *leaves),
)


@compiled
def _evaluate(words: Any, x: Any, *, fit: SurrogateFit, std: bool) -> Array:
    def of_parameters(words: Array, x: Array) -> Array:
        predictor, *errors = unpacked(words, fit.parameters)
        wide = x.astype("float64")
        return (predictor.std(wide, *errors) if std else predictor(wide)).astype(x.dtype)

    return in_float64(of_parameters, words, x)


def fit_of(surrogate: Surrogate) -> SurrogateFit:
    """What a surrogate holds, which is no part of the public interface."""
    return surrogate._fit
