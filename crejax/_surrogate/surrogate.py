"""A model learned from a table, for planning and total effects when there is no other."""

import json
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float64, PRNGKeyArray

from crejax._dataset.dataset import MOST_SUBSAMPLES, Dataset, column_of
from crejax._dataset.declared import Declared, declared_for, listed_once
from crejax._designs.sampling import generator
from crejax._distributions.inputs import Inputs
from crejax._errors import InputError, warn_all
from crejax._files import PathLike, read_record, write_atomic
from crejax._methods.surrogate.choice import choose_method, suits_a_process
from crejax._methods.surrogate.emulation import Emulation, binned
from crejax._reading.load import load_table
from crejax._reading.options import ReadOptions
from crejax._reading.selection.select import Selection, select
from crejax._records.origin import Origin
from crejax._records.tail import sign_of
from crejax._surrogate.emulator import Emulator, r_squared
from crejax._surrogate.networks import FOLDS, Column
from crejax._surrogate.process import MOST_ROWS
from crejax._surrogate.process_response import ProcessResponse
from crejax._surrogate.response import Response, fit_response
from crejax._surrogate.table_inputs import TableInputs, stated_distributions
from crejax._surrogate.training_rows import TableFacts, TrainingRows, training_rows, usable_rows

_FORMAT = 2
_FEW_ROWS = 500
_MOST_INPUTS = 64  # of a Gaussian process
_POOR_R2 = 0.8
_USELESS_R2 = 0.1
_CHANCE_R2 = 8.0  # over the number of rows: what noise alone rarely scores
# A sound fit does better on its own rows than on held-out ones. The factor and the floor leave room
# for long tables, of which only a part is fitted and checked.
_WORSE_THAN_HELD_OUT = 2.0
_ROUNDING_R2 = 1e-5


class Surrogate:
    """A model fitted to a table. Make one with `Surrogate.fit` or `Surrogate.load`.

    It is a Gaussian process on up to 2,048 independent rows, the same that `analyze` fits, and
    small neural networks on more.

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
        self,
        table: TableInputs,
        response: Response | ProcessResponse,
        scatter: Column,
        r2: float,
        facts: TableFacts,
        rows: Dataset | None = None,
        emulator: Emulator | None = None,
    ) -> None:
        self._rows, self._emulator, self._origin = rows, emulator, Origin()
        self._y = self._units = None  # of the rows in `table`, for saving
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
        unit: str | None = None,
        read: ReadOptions | None = None,
    ) -> "Surrogate":
        """Fit to a path, a data frame or a dict of columns, chosen and read as `analyze` does.

        Needs 30 rows, and uses a random 50,000 of a longer table. Warns if the fit is poor, and
        refuses if it is useless.
        """
        table, rng = load_table(data, read or ReadOptions()), generator(key)
        chosen = listed_once(inputs=inputs, ignore=ignore, keep=keep, categorical=categorical)
        selection = select(table, output, **chosen, unit=unit)
        known = declared_for(
            table, selection, None, ReadOptions(), chosen["keep"], chosen["inputs"]
        )
        surrogate = fit_surrogate(training_rows(selection, rng, known), rng)
        surrogate._origin = Origin(table.sources, read=read, **chosen, unit=unit)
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

    def _importance(self, inputs: Inputs, tail: str) -> Float64[np.ndarray, " d"] | None:
        """The first-order indices that `analyze` gives for its table, with these distributions.

        None where only runs of the surrogate can tell.
        """
        if self._rows is None:
            return None
        given = stated_distributions(inputs)
        rows, sign = replace(self._rows, distributions=given), sign_of(tail)
        singles, fitted = [(j,) for j in range(len(inputs))], self._emulator
        chosen = choose_method(
            rows, self.output, sign, None, fit=(lambda *_: fitted) if fitted else Emulator
        )
        if isinstance(chosen, Emulation):
            return chosen.estimates(singles, corrected=True, seed=None).value[1:]
        if given:
            return None
        y, layers = sign * rows.y(self.output), rows.subsamples(MOST_SUBSAMPLES)
        found = np.concatenate([binned(rows.x[at], rows.labels, singles, [y[at]]) for at in layers])
        return np.average(found[:, 1:], axis=0, weights=found[:, 0])

    def save(self, path: PathLike) -> None:
        """Write it as JSON. The file holds the rows that it was fitted to."""
        record = {
            "format": _FORMAT,
            "r2": self.r2,
            "table": self._facts._asdict(),
            "labels": {name: column.labels for name, column in self._table.columns.items()},
            "linked": self._table.linked,
            "partial": self._table.partial,
            "form": "process" if isinstance(self._response, ProcessResponse) else "networks",
            "response": self._response.to_json(),
            "y": None if self._y is None else self._y.tolist(),
            "units": None if self._units is None else self._units.tolist(),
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
            folds, partial = np.array(saved["folds"], int), saved.get("partial", ())
            table = TableInputs(x, saved["labels"], saved["linked"], folds, partial)
            form = ProcessResponse if saved.get("form") == "process" else Response
            response = form.from_json(saved["response"])
            shapes = {(len(scatter), len(table.columns)), (len(folds), response.inputs)}
            if shapes != {x.shape} or not np.isfinite(response(x, scatter)).all():
                raise ValueError("its parts do not fit together")
            surrogate = cls(
                table, response, scatter, float(saved["r2"]), TableFacts(**saved["table"])
            )
            if saved.get("y") is not None:
                surrogate._remember(np.array(saved["y"], float), saved["units"])
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise InputError(
                f"{str(path)!r} is a damaged surrogate ({error!r}). Fit and save it again."
            ) from error
        if surrogate._contradicts_its_rows():
            surrogate._refit()
            warn_all(surrogate.warnings[-1:])
        return surrogate

    def _contradicts_its_rows(self) -> bool:
        """Whether it predicts its own rows far worse than its held-out R² allows.

        An earlier release could save such weights for a table of more than 512 rows.
        """
        if self._y is None or not isinstance(self._response, ProcessResponse):
            return False
        unexplained = 1 - r_squared(self._y, self._response(self._table.x))
        return unexplained > _WORSE_THAN_HELD_OUT * (1 - self.r2) + _ROUNDING_R2

    def _refit(self) -> None:
        """Fit the stored rows again, and say so."""
        assert self._y is not None
        rows = self._rows or self._stored_rows()
        emulator = Emulator(rows, self.output)
        training = TrainingRows(self._table, self._y, self._facts, rows, np.arange(len(rows)))
        self._response, self._scatter, self.r2, _ = _fit_process(training, emulator)
        notice = (
            f"The saved surrogate of {self.output!r} did not reproduce its own rows, because of a "
            "fault in the release that saved it. It has been fitted again to the rows in the file. "
            "Save it again, and repeat any plan that was made with it."
        )
        self.warnings = (*self.warnings, notice)

    def _remember(self, y: Column, units: Any) -> None:
        """Keep the outputs and units of its rows, and rebuild from them what a file cannot hold."""
        self._y, self._units = y, None if units is None else np.array(units, int)
        if self._rows is None and not self._table.partial:
            self._rows = self._stored_rows()

    def _stored_rows(self) -> Dataset:
        assert self._y is not None
        columns = zip(self._table.columns.items(), self._table.x.T, strict=True)
        inputs = {name: column_of(values, law.labels) for (name, law), values in columns}
        unit = None if self._units is None else ("unit", column_of(self._units.astype(float)))
        return usable_rows(
            Selection(inputs, {self.output: column_of(self._y)}, [], unit), Declared()
        )


class _Fitted(NamedTuple):
    response: Response | ProcessResponse
    scatter: Column
    r2: float
    robust_r2: float  # on a scale on which a long tail counts for less


def _fit_process(training: TrainingRows, emulator: Emulator) -> _Fitted:
    fit, folds = emulator.fit, np.zeros(len(training.rows), int)
    folds[training.used] = training.inputs.folds
    without = [
        emulator.with_weights(fit.weights_from(folds[emulator.at] != fold)) for fold in range(FOLDS)
    ]
    response = replace(
        emulator.response, fold_weights=np.array([one.centre.weights for one in without])
    )
    # A row that was not checked borrows another's residual.
    scatter = np.resize(emulator.scatter, len(folds))
    scatter[emulator.at[fit.checked]] = emulator.scatter
    return _Fitted(
        response, fit.noise_share * scatter[training.used], emulator.r2, emulator.bent_r2
    )


def fit_surrogate(training: TrainingRows, rng: np.random.Generator) -> Surrogate:
    table, y, facts, rows, used = training
    emulator = None
    if (
        rows.cluster_count >= 2 * FOLDS
        and (rows.cluster_count <= MOST_ROWS or suits_a_process(rows))
        and len(table.columns) <= _MOST_INPUTS
    ):
        emulator = Emulator(rows, facts.output)
        fit = _fit_process(training, emulator)
    else:
        is_category = [column.labels is not None for column in table.columns.values()]
        fit = _Fitted(*fit_response(table.x, y, is_category, table.folds, rng))
    # A few far rows can sink the plain R² of a long-tailed output that is otherwise well fitted.
    if max(fit.r2, fit.robust_r2) < max(_USELESS_R2, _CHANCE_R2 / len(y)):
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
    elif rows.cluster_count < _FEW_ROWS and fit.r2 < 0.95:
        few = (
            f"With only {rows.cluster_count} independent rows the surrogate cannot tell noise from what it "
            "fails to learn, so the gain may be off by more than its interval shows."
        )
        facts = facts._replace(warnings=[*facts.warnings, few])
    surrogate = Surrogate(table, fit.response, fit.scatter, fit.r2, facts, rows, emulator)
    repeated = rows.design.name == "repeated draws" and rows.design.clusters is not None
    surrogate._remember(y, rows.design.clusters[used] if repeated else None)  # pyright: ignore[reportOptionalSubscript]
    return surrogate
