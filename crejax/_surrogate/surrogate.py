"""A model learned from a table, for planning and total effects when there is no other."""

import json
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, PRNGKeyArray

from crejax._errors import InputError, warn_all
from crejax._files import PathLike, read_record, write_atomic
from crejax._models.sampling import generator
from crejax._reading.load import load_table
from crejax._reading.options import ReadOptions
from crejax._reading.selection.select import select
from crejax._surrogate.networks import Column
from crejax._surrogate.response import Response, fit_response, response_from_json, response_to_json
from crejax._surrogate.table_inputs import TableInputs
from crejax._surrogate.training_rows import TableFacts, TrainingRows, training_rows

_FORMAT = 1
_POOR_R2 = 0.8
_USELESS_R2 = 0.1
_CHANCE_R2 = 8.0  # over the number of rows: what noise alone rarely scores


class Surrogate:
    """Small neural networks fitted to a table. Make one with `Surrogate.fit` or `Surrogate.load`.

    Called on an (n, d) array it gives the output's typical value, without scatter; a category is
    given as the position of its label in `inputs[name].labels`. `plan` and `what_if` add the
    scatter that the inputs do not explain. It knows nothing outside the range of its table.

    Attributes:
        inputs: Each input's distribution in the table, for `plan`, `what_if` and `analyze_model`.
        output: The output's name.
        r2: The share of the output's variance explained on held-out rows.
        warnings: What to keep in mind about the table and the fit.
    """

    def __init__(
        self, table: TableInputs, response: Response, scatter: Column, r2: float, facts: TableFacts
    ) -> None:
        self._table = table
        self._response = response
        self._scatter = scatter
        self._facts = facts
        self.output = facts.output
        self.r2 = r2
        self.warnings = tuple(facts.warnings)

    @property
    def inputs(self) -> dict[str, Any]:
        return dict(self._table.columns)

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
        read: ReadOptions | None = None,
    ) -> "Surrogate":
        """Fit to a path, a data frame or a dict of columns, chosen and read as `analyze` does.

        Needs 30 rows, and uses a random 50,000 of a longer table. Warns if the fit is poor, and
        refuses if it is useless.
        """
        table = load_table(data, read or ReadOptions())
        rng = generator(key)
        selection = select(table, output, inputs, ignore, keep, categorical)
        surrogate = fit_surrogate(training_rows(selection, rng), rng)
        warn_all(surrogate.warnings)
        return surrogate

    def __call__(self, x: ArrayLike) -> Any:
        """A JAX array gives a JAX array, and may be traced; anything else gives NumPy's float64."""
        x = x.astype(jnp.result_type(float)) if isinstance(x, jax.Array) else np.asarray(x, float)
        names = list(self._table.columns)
        if x.ndim != 2 or x.shape[1] != len(names):
            raise InputError(
                f"The surrogate was given shape {x.shape}. Give (n, {len(names)}), "
                f"with the columns {names}."
            )
        return self._response(x)

    def __repr__(self) -> str:
        names = list(self._table.columns)
        return f"<Surrogate of {self.output!r} from {names}, held-out R² {self.r2:.4f}>"

    def save(self, path: PathLike) -> None:
        """Write it as JSON. The file holds the inputs of the rows that it was fitted to."""
        record = {
            "format": _FORMAT,
            "r2": self.r2,
            "table": self._facts._asdict(),
            "labels": {name: column.labels for name, column in self._table.columns.items()},
            "linked": self._table.linked,
            "response": response_to_json(self._response),
            "x": self._table.x.tolist(),
            "scatter": self._scatter.tolist(),
            "folds": self._table.folds.tolist(),
        }
        write_atomic(path, json.dumps(record, allow_nan=False, separators=(",", ":")) + "\n")

    @classmethod
    def load(cls, path: PathLike) -> "Surrogate":
        """Read a saved surrogate. The file holds only numbers and names, and runs no code."""
        saved = read_record(path, kind="surrogate", newest=_FORMAT, required=["response", "x"])
        try:
            x, scatter = np.array(saved["x"], float), np.array(saved["scatter"], float)
            table = TableInputs(x, saved["labels"], saved["linked"], np.array(saved["folds"], int))
            response = response_from_json(saved["response"])
            shapes = {
                (len(scatter), len(table.columns)),
                (len(table.folds), len(response.encodings)),
            }
            if shapes != {x.shape} or not np.isfinite(response(x, scatter)).all():
                raise ValueError("its parts do not fit together")
            return cls(table, response, scatter, float(saved["r2"]), TableFacts(**saved["table"]))
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise InputError(
                f"{str(path)!r} is a damaged surrogate ({error!r}). Fit and save it again."
            ) from error


def fit_surrogate(rows: TrainingRows, rng: np.random.Generator) -> Surrogate:
    table, y, facts = rows
    is_category = [column.labels is not None for column in table.columns.values()]
    fit = fit_response(table.x, y, is_category, table.folds, rng)
    # A few far rows can sink the plain R² of a long-tailed output that is otherwise well fitted.
    if max(fit.r2, fit.cre_r2) < max(_USELESS_R2, _CHANCE_R2 / len(y)):
        raise InputError(
            f"The inputs explain too little of {facts.output!r} to plan on: the surrogate's R² on "
            f"held-out rows is {fit.r2:.2f}. Add the inputs that matter or more rows, and look "
            "for far-off values: --missing drops a code for a failed run."
        )
    if fit.r2 < _POOR_R2:
        poor_fit = (
            f"The surrogate is a poor fit: its R² on held-out rows is {fit.r2:.2f}. A plan counts "
            "the unexplained scatter as irreducible. If it comes from too few rows rather than "
            "from noise or a missing input, the plan and its gain may be off."
        )
        facts = facts._replace(warnings=[*facts.warnings, poor_fit])
    return Surrogate(table, fit.response, fit.scatter, fit.r2, facts)
