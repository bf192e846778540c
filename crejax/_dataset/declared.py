"""What the user knows of a table's inputs beyond its rows: above all, their distributions."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from crejax._distributions.inputs import Inputs, InputsLike, as_inputs, joint_of
from crejax._distributions.marginals import Marginal
from crejax._errors import Finding, InputError, did_you_mean
from crejax._reading.options import ReadOptions
from crejax._reading.selection.names import expand
from crejax._reading.selection.select import Names, Selection
from crejax._reading.table import Column, Table


class Declared(NamedTuple):
    distributions: Inputs | None = None  # of some or all of the inputs
    sampled: bool = False  # by crejax from the laws, so there is nothing to find out about the rows
    confirmed: tuple[str, ...] = ()  # named as inputs, whatever they look like
    notices: tuple[Finding, ...] = ()

    @property
    def groups(self) -> Mapping[str, tuple[str, ...]]:
        return {} if self.distributions is None else joint_of(self.distributions).groups


def declared_for(
    table: Table,
    selection: Selection,
    distributions: InputsLike | None,
    read: ReadOptions,
    *confirmed: Names,
) -> Declared:
    """A SALib parameter file that names the columns gives their distributions too."""
    named = tuple(name for names in confirmed for name in expand(names, table.columns))
    if distributions is None and read.params is None:
        return Declared(confirmed=named)
    try:
        given = as_inputs(read.params if distributions is None else distributions)
        laws = distributions_for(given, selection.inputs, table.columns)
    except InputError as error:
        if distributions is not None:
            raise
        unused = Finding("parameters", (), f"The parameter file gives only the names. {error}")
        return Declared(confirmed=named, notices=(unused,))
    return Declared(laws, confirmed=(*named, *laws), notices=joint_of(given).notices)


def distributions_for(
    given: InputsLike, inputs: Mapping[str, Column], columns: Collection[str]
) -> Inputs:
    """The distributions of those `inputs` that have one. `columns` are all the table's."""
    laws = as_inputs(given)
    for one in joint_of(laws).marginals:
        if one.name not in columns and one.std != 0:
            raise InputError(
                f"There is a distribution for {one.name!r}, and no such column. "
                + did_you_mean(one.name, columns)
            )
        if one.name in inputs and inputs[one.name].kind != "number":
            codes_of(one, inputs[one.name], one.quantile(np.linspace(1e-4, 1 - 1e-4, 999)))
        elif one.name in inputs and one.labels:
            raise InputError(
                f"The distribution of {one.name!r} has labels, but its column has numbers. "
                "Use --categorical."
            )
    laws = laws.copy()
    for name in [name for name in laws if name not in inputs]:
        del laws[name]
    if not laws:
        raise InputError("None of the distributions is for an input. Name them as the columns.")
    return as_inputs(laws)


def codes_of(law: Marginal, column: Column, values: np.ndarray) -> np.ndarray:
    """Values of the law as its column holds them: for a category, as the codes of its labels."""
    if column.kind == "number":
        return values
    distinct, place = np.unique(values, return_inverse=True)
    words = [law.labels[int(one)] if law.labels else f"{one:.15g}" for one in distinct]
    labels = ("0", "1") if column.boolean and not law.labels else column.labels
    if unknown := [word for word in words if word not in labels]:
        raise InputError(
            f"The distribution of {law.name!r} gives {unknown[0]!r}, which no run has as a label. "
            "Give a choice among the column's labels, or leave its distribution out."
        )
    return np.array([labels.index(word) for word in words], float)[place]


def listed_once(**choices: Any) -> dict[str, Any]:
    """Choices of columns that can be read twice, even if they came as generators."""
    return {key: list(one) if isinstance(one, Iterator) else one for key, one in choices.items()}
