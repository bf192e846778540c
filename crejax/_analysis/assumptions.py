"""What an output's indices take for granted, in a line."""

from collections.abc import Sequence

from crejax._dataset.dataset import Dataset
from crejax._errors import Finding, listed
from crejax._methods.method import Method
from crejax._surrogate.population import has_stated_dependence

# The rule of three: n independent rows all miss an event of probability 3 / n one time in twenty.
_RULE_OF_THREE = 3


def assumptions(method: Method, source: Method | None, findings: Sequence[Finding]) -> str:
    """`method` gave the ranking, and `source` any totals and shares. `findings` are theirs."""
    dataset = method.dataset
    if method.handles_large_sets or dataset.sampled:
        inputs = f"The inputs were taken as {_joint_distribution(dataset, findings)}."
    else:
        inputs = (
            "A single input's index assumes nothing about dependence between the inputs. Their "
            "distributions are those of the rows"
            f"{', and not those given' if dataset.distributions else ''}."
        )
        if source is not None:
            joint = _joint_distribution(dataset, findings)
            inputs += f" For totals and shares they were taken as {joint}."
    return f"{inputs} {_unseen(dataset)}"


def _joint_distribution(dataset: Dataset, findings: Sequence[Finding]) -> str:
    marginals = "distributions estimated from the table"
    if dataset.design.levels_are_exact:
        marginals = "the table's levels for their distributions"
    if stated := list(dataset.distributions or ()):
        if set(stated) >= set(dataset.inputs):
            marginals = "their distributions as given"
        else:
            marginals = f"the distributions given for {listed(stated)} and the rest from the table"
    return f"{_dependence(dataset, findings)}, with {marginals}"


def _dependence(dataset: Dataset, findings: Sequence[Finding]) -> str:
    if has_stated_dependence(dataset):
        return "correlated by the stated Gaussian copula"
    # A method may find dependence that the checks on the dataset missed.
    names = {name for f in findings if f.kind == "dependence" for name in f.columns}
    names.update(dataset.names[j] for j in dataset.dependent_columns)
    if not names:
        return "independent"
    copula = "correlated by a Gaussian copula fitted to the rows"
    if names >= set(dataset.names):
        return copula
    correlated = listed([name for name in dataset.names if name in names])
    return f"independent, except that {correlated} are {copula}"


def _unseen(dataset: Dataset) -> str:
    """How common a regime of the model could be, and still have no row in it."""
    design = dataset.design
    if design.levels_are_exact:
        return "A regime between or beyond the table's levels would have gone unseen."
    drawn = dataset.random_sample
    rows = drawn.cluster_count if len(drawn) else 0
    if design.autocorrelation_time is not None:
        rows = round(len(drawn) / design.autocorrelation_time)
    if design.drifts or rows <= _RULE_OF_THREE:
        return "The rows are no random sample, so even a common regime may have gone unseen."
    percent = float(f"{100 * _RULE_OF_THREE / rows:.2g}")
    figure = f"{percent:f}".rstrip("0").rstrip(".")
    return (
        f"A regime rarer than about {figure}% ({_RULE_OF_THREE} in {rows:,} independent rows) may "
        "have gone unseen."
    )
