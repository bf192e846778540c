"""What the user states about a table's inputs, above all their distributions."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from crejax._distributions.inputs import Inputs, InputsLike, as_inputs, joint_of
from crejax._distributions.marginals import Marginal
from crejax._errors import Finding, InputError, did_you_mean
from crejax._reading.options import ReadOptions
from crejax._reading.selection.names import Names, expand
from crejax._reading.selection.select import Selection
from crejax._reading.table import Column, Table


class Declared(NamedTuple):
    """What is known about the inputs without looking at the rows.

    Attributes:
        distributions: The distributions of some or all of the inputs.
        sampled: Whether crejax drew the rows from those distributions. If so, it need not look
            for a design or for dependence.
        confirmed: The columns that the user named as inputs, even if they look like outputs.
        notices: Warnings from reading the distributions.
        inputs_are_final: Whether every input must stay, as in a saved surrogate. Otherwise a
            column that is not `confirmed` may be left out as a weight or as derived from others.
    """

    distributions: Inputs | None = None
    sampled: bool = False
    confirmed: tuple[str, ...] = ()
    notices: tuple[Finding, ...] = ()
    inputs_are_final: bool = True

    @property
    def groups(self) -> Mapping[str, tuple[str, ...]]:
        """The groups of inputs that come with the distributions."""
        return {} if self.distributions is None else joint_of(self.distributions).groups


def declared_for(
    table: Table,
    selection: Selection,
    distributions: InputsLike | None,
    read: ReadOptions,
    *confirmed: Names,
) -> Declared:
    """Gather what the user stated, and check it against the table.

    Without `distributions`, those of a SALib parameter file (`read.params`) are used if they suit
    the table. `confirmed` are the names or patterns that the user gave as inputs. A column of
    `selection` becomes categorical if it has the labels of its distribution, such as 001 or 10k.
    """
    named = tuple(name for names in confirmed for name in expand(names, table.columns))
    declared = Declared(confirmed=named, inputs_are_final=False)
    if distributions is None and read.params is None:
        return declared
    try:
        stated = as_inputs(read.params if distributions is None else distributions)
        for marginal in joint_of(stated).marginals:
            labels = getattr(selection.inputs.get(marginal.name), "categories", None)
            if labels and marginal.labels and set(labels.labels) <= set(marginal.labels):
                selection.inputs[marginal.name] = labels
        usable = distributions_for(stated, selection.inputs, table.columns)
    except InputError as error:
        if distributions is not None:
            raise
        sentence = f"Only the names in the parameter file are used, not its distributions. {error}"
        return declared._replace(notices=(Finding("parameters", (), sentence),))
    return declared._replace(
        distributions=usable, confirmed=(*named, *usable), notices=joint_of(stated).notices
    )


def distributions_for(
    stated: InputsLike, inputs: Mapping[str, Column], columns: Collection[str]
) -> Inputs:
    """The `stated` distributions that belong to `inputs`. `columns` names all the table's."""
    distributions = as_inputs(stated)
    for marginal in joint_of(distributions).marginals:
        name = marginal.name
        if name not in columns and marginal.std != 0:
            raise InputError(
                f"There is a distribution for {name!r}, but the table has no such column. "
                + did_you_mean(name, columns)
            )
        if name in inputs and inputs[name].kind != "number":
            # This raises if the distribution can give a label that the column does not have.
            codes_of(marginal, inputs[name], marginal.quantile(np.linspace(1e-4, 1 - 1e-4, 999)))
        elif name in inputs and marginal.labels:
            raise InputError(
                f"The distribution of {name!r} has labels, but its column has numbers. "
                "Use --categorical to read the numbers as labels."
            )
    distributions = distributions.copy()
    for name in [name for name in distributions if name not in inputs]:
        del distributions[name]
    if not distributions:
        raise InputError(
            "None of the distributions is for an input. Give each the name of its input's column."
        )
    return as_inputs(distributions)


def codes_of(marginal: Marginal, column: Column, values: np.ndarray) -> np.ndarray:
    """Values of the `marginal` as its `column` holds them: numbers, or the codes of its labels."""
    if column.kind == "number":
        return values
    distinct, inverse = np.unique(values, return_inverse=True)
    words = [marginal.labels[int(v)] if marginal.labels else f"{v:.15g}" for v in distinct]
    labels = ("0", "1") if column.boolean and not marginal.labels else column.labels
    if unknown := [word for word in words if word not in labels]:
        raise InputError(
            f"The distribution of {marginal.name!r} can give {unknown[0]!r}, but no row has that "
            "label. Use only labels that occur in the column, or leave this distribution out."
        )
    return np.array([labels.index(word) for word in words], float)[inverse]


def with_iterators_listed(**choices: Any) -> dict[str, Any]:
    """The keyword arguments, with each iterator made a list so that it can be read twice."""
    return {
        key: list(names) if isinstance(names, Iterator) else names for key, names in choices.items()
    }
