"""The distributions under which a surrogate is run: its table's own, or those that are given."""

from crejax._dataset.copula import fitted_correlation
from crejax._dataset.dataset import column_of
from crejax._dataset.declared import codes_of, distributions_for
from crejax._distributions.copula import rank_pairs
from crejax._distributions.empirical import ATOM_PROBABILITIES, Empirical
from crejax._distributions.inputs import Inputs, InputsLike, as_inputs, joint_of
from crejax._errors import InputError, listed
from crejax._reading.table import Column
from crejax._surrogate.fit import SurrogateFit


def distributions_of(
    fit: SurrogateFit, inputs: InputsLike | None, distributions: InputsLike | None
) -> Inputs:
    """`inputs`, or else the table's own, overridden by `distributions` and in the table's order."""
    empirical = fit.table.columns
    merged = as_inputs(empirical if inputs is None else inputs)
    if distributions is not None:
        merged = merged | distributions_for(distributions, _columns(fit), empirical)
    return as_inputs(empirical | merged if merged.keys() == empirical.keys() else merged)


def with_copula(fit: SurrogateFit, inputs: Inputs, *, required: bool = False) -> Inputs:
    """`inputs` with correlations fitted to the dependent columns, unless some are stated.

    No correlation describes a dependent category of three or more labels. `inputs` then stay as
    they are, which is an error if the copula is `required`.
    """
    table = fit.table
    if len(table.linked) < 2 or joint_of(inputs).correlation is not None:
        return inputs
    categories = [repr(name) for name in table.linked if len(table.columns[name].labels or ()) > 2]
    if categories and required:
        raise InputError(
            f"In the table, other inputs depend on the category {listed(categories)}, which no "
            "correlation describes. To learn an input, analyse the table or fit each label apart."
        )
    if categories:
        return inputs
    names = list(table.columns)
    linked = [names.index(name) for name in table.linked]
    correlation = fitted_correlation(table.x[table.is_random], linked)
    return as_inputs(Inputs(inputs, rank_pairs(correlation, names)))


def in_table_codes(fit: SurrogateFit, inputs: Inputs) -> Inputs:
    """`inputs` with each stated category recoded to the positions of the table's labels.

    A stated distribution may have its labels in another order, or numbers for labels.
    """
    columns = _columns(fit)
    coded = {}
    for marginal in joint_of(inputs).marginals:
        column = columns[marginal.name]
        if column.kind == "number" or isinstance(marginal.distribution, Empirical):
            continue
        try:
            codes = codes_of(marginal, column, marginal.values_at(ATOM_PROBABILITIES))
            coded[marginal.name] = Empirical(codes, column.labels)
        except InputError:
            if marginal.labels:  # Numbers that match no label are taken as positions already.
                raise
    return as_inputs(inputs | coded) if coded else inputs


def _columns(fit: SurrogateFit) -> dict[str, Column]:
    if fit.dataset is not None:
        return dict(fit.dataset.inputs)
    pairs = zip(fit.table.columns.items(), fit.table.x.T, strict=True)
    return {name: column_of(values, empirical.labels) for (name, empirical), values in pairs}
