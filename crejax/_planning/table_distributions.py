"""The distributions under which a surrogate is run: its table's own, or those that are given."""

from crejax._dataset.copula import fitted_correlation
from crejax._dataset.dataset import column_of
from crejax._dataset.declared import codes_of, distributions_for
from crejax._distributions.copula import rank_pairs
from crejax._distributions.empirical import ATOM_PROBABILITIES, Empirical
from crejax._distributions.inputs import Inputs, InputsLike, as_inputs, joint_of
from crejax._errors import InputError, listed
from crejax._reading.table import Column
from crejax._surrogate.surrogate import Surrogate, fit_of


def distributions_of(
    surrogate: Surrogate, inputs: InputsLike | None, distributions: InputsLike | None
) -> Inputs:
    """In the order of the table's columns."""
    own = fit_of(surrogate).table.columns
    laws = as_inputs(own if inputs is None else inputs)
    if distributions is not None:
        laws = laws | distributions_for(distributions, _columns(surrogate), own)
    return as_inputs(own | laws if laws.keys() == own.keys() else laws)


def with_copula(surrogate: Surrogate, inputs: Inputs, *, insisted: bool = False) -> Inputs:
    """With correlations fitted to the columns that depend on each other, unless some are stated."""
    table, names = fit_of(surrogate).table, list(fit_of(surrogate).table.columns)
    if len(table.linked) < 2 or joint_of(inputs).correlation is not None:
        return inputs
    categories = [repr(name) for name in table.linked if len(table.columns[name].labels or ()) > 2]
    if categories and insisted:
        raise InputError(
            f"In the table, other inputs depend on the category {listed(categories)}, which no "
            "correlation describes. To learn an input, analyse the table or fit each label apart."
        )
    if categories:
        return inputs
    correlation = fitted_correlation(table.x, [names.index(name) for name in table.linked])
    return as_inputs(Inputs(inputs, rank_pairs(correlation, names)))


def in_table_codes(surrogate: Surrogate, inputs: Inputs) -> Inputs:
    """A category's law may have its labels in another order, or numbers for labels."""
    coded, columns = {}, _columns(surrogate)
    for law in joint_of(inputs).marginals:
        if (column := columns[law.name]).kind == "number" or isinstance(
            law.distribution, Empirical
        ):
            continue
        try:
            coded[law.name] = Empirical(
                codes_of(law, column, law.values_at(ATOM_PROBABILITIES)), column.labels
            )
        except InputError:
            if law.labels:  # plain numbers that are no labels stand for the labels' positions
                raise
    return as_inputs(inputs | coded) if coded else inputs


def _columns(surrogate: Surrogate) -> dict[str, Column]:
    if (dataset := fit_of(surrogate).dataset) is not None:
        return dict(dataset.inputs)
    pairs = zip(fit_of(surrogate).table.columns.items(), fit_of(surrogate).table.x.T, strict=True)
    return {name: column_of(values, law.labels) for (name, law), values in pairs}
