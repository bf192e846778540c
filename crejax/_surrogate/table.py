"""A user's table as plans and `Surrogate` take it: checked, with its model and its inputs."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from crejax._dataset.checks import check_dataset
from crejax._dataset.checks.extremes import is_rounding
from crejax._dataset.dataset import Dataset, datasets_of, loses_precision
from crejax._dataset.declared import Declared
from crejax._errors import Finding, InputError, listed
from crejax._reading.selection.select import Selection
from crejax._records.origin import Origin
from crejax._surrogate.model import FittedModel
from crejax._surrogate.population import Population

# With fewer rows, held-out errors say too little about a fit.
MIN_TRAINING_ROWS = 30
# A longer table gives a random sample of this many rows, which keeps a saved surrogate small.
_MAX_ROWS = 50_000
# The fewest random rows from which the inputs' distributions are estimated.
_MIN_RANDOM_ROWS = 5
# A column with no more values than this is probably a design's levels, with gaps between them.
_FEW_LEVELS = 5
# Below this held-out R² a plan is warned about, since most of what it could gain is uncertain.
_POOR_R2 = 0.8
# On fewer clusters than this, a fit below `_CLOSE_R2` cannot tell noise from its own error.
_FEW_CLUSTERS = 500
_CLOSE_R2 = 0.95
# A surrogate is refused below this R², or below `_CHANCE_R2` over the number of rows, which a fit
# to pure noise rarely reaches.
_USELESS_R2 = 0.1
_CHANCE_R2 = 8.0


@dataclass(frozen=True, eq=False)
class FittedTable:
    """Runs whose outputs have the same gaps.

    Attributes:
        model: Of the outputs.
        population: Of the inputs.
        rows: The number of complete rows in the whole table.
        dropped: The number of rows with a missing value.
        warnings: About the table and the fit.
        origin: The files that were read, which are never written over.
    """

    model: FittedModel
    population: Population
    rows: int
    dropped: int
    warnings: tuple[str, ...] = ()
    origin: Origin = field(default_factory=Origin)

    @classmethod
    def of(cls, dataset: Dataset, partial: Sequence[str] = ()) -> "FittedTable":
        """The table of a dataset, unchecked. `partial` is as for `Population`."""
        rows = len(dataset.successes)
        model = FittedModel(dataset)
        return cls(model, Population(dataset, partial), rows, len(dataset.good) - rows)

    @property
    def outputs(self) -> list[str]:
        return list(self.model.dataset.outputs)

    def with_warnings(self, *sentences: str) -> "FittedTable":
        return replace(self, warnings=(*self.warnings, *sentences))


# An output, as the table that has it and its name there.
TableOutput = tuple[FittedTable, str]


def datasets_for(selection: Selection, declared: Declared) -> list[Dataset]:
    """The datasets with each input as its own group, whatever groups the distributions have."""
    groups = {name: (j,) for j, name in enumerate(selection.inputs)}
    return list(datasets_of(selection, groups, declared))


def checked_table(
    dataset: Dataset, notices: Sequence[str], rng: np.random.Generator, *, to_plan: bool = False
) -> FittedTable:
    """`to_plan` refuses a column that looks like another output, which a plan would tighten."""
    _check_rows(dataset)
    table = whole = FittedTable.of(dataset)
    if len(dataset) > _MAX_ROWS:
        part = dataset.part(dataset.is_chosen | (rng.permutation(len(dataset)) < _MAX_ROWS))
        table = replace(FittedTable.of(part), rows=whole.rows, dropped=whole.dropped)
    findings = check_dataset(dataset if table.model.failure else dataset.successes)
    for finding in findings:
        if finding.kind == "no answer" or (to_plan and finding.kind == "another output"):
            raise InputError(finding.sentence)
    findings = [*table.model.failure_findings(), *_for_a_plan(findings, table.population)]
    return table.with_warnings(*(finding.sentence for finding in findings), *notices)


def check_successes(dataset: Dataset, example: str = "") -> None:
    """Refuse runs of which too few succeeded. `example` is a sentence about a failed one."""
    if dataset.failed is not None and len(dataset.successes) < min_successes(len(dataset.inputs)):
        raise InputError(
            f"Only {len(dataset.successes)} of {len(dataset):,} runs succeeded, too few to fit. "
            f"{example}Check that the model works over the range of its inputs."
        )


def min_successes(inputs: int) -> int:
    """A plane takes one run more than the inputs, and two further runs check it."""
    return inputs + 3


def with_fit_checked(table: FittedTable) -> FittedTable:
    """The table with a warning for each poor fit. It raises `InputError` if one is useless."""
    model = table.model
    return table.with_warnings(
        *(each for name in model.varying for each in fit_warnings(model, name))
    )


def merged(outputs: Sequence[TableOutput]) -> Sequence[TableOutput]:
    """The outputs in one table, if they are of the same runs and so many that they need a basis."""
    first = outputs[0][0]
    runs = first.model.dataset
    datasets = [table.model.dataset for table, _ in outputs]

    def rows_of(dataset: Dataset) -> tuple[bytes, ...]:
        parts = dataset.values, dataset.good, dataset.successes.good, dataset.is_chosen
        return tuple(part.tobytes() for part in parts)

    if first.model.can_afford(len(outputs)) or len(set(map(rows_of, datasets))) > 1:
        return outputs
    # The names may repeat, as they do for surrogates of arrays.
    names = [name for _, name in outputs]
    keys = names if len(set(names)) == len(names) else [f"y{i + 1}" for i in range(len(names))]
    columns = {
        key: each.outputs[name] for key, name, each in zip(keys, names, datasets, strict=True)
    }
    warnings = tuple(sentence for table, _ in outputs for sentence in table.warnings)
    table = replace(first, model=FittedModel(replace(runs, outputs=columns)), warnings=warnings)
    return [(table, key) for key in keys]


def fit_warnings(model: FittedModel, name: str) -> list[str]:
    """A warning if the output's fit is poor. It raises `InputError` if the fit is useless."""
    if (fit := model.fit_of(name)) is None:
        return []
    r2 = fit.summary(name).r2
    # A few far rows can sink the plain R² of a long-tailed output that is otherwise well fitted.
    if max(r2, fit.columns[0].warped_r2) < max(_USELESS_R2, _CHANCE_R2 / len(model.successes)):
        failed = model.dataset.failed
        of_failures = "" if failed is None else f" Of the runs, {failed.sum():,} failed."
        raise InputError(
            f"The inputs explain too little of {name!r} to plan on: the surrogate's R² on "
            f"held-out rows is {r2:.2f}.{of_failures} Add the inputs that matter or more rows, and "
            "look for far-off values: --missing drops a code for a failed run."
        )
    if r2 < _POOR_R2:
        return [
            f"The surrogate is a poor fit: its R² on held-out rows is {r2:.2f}. A plan counts "
            "what it does not explain as noise that cannot be reduced. If the cause is too few "
            "rows rather than noise or a missing input, the plan and its gain may be off."
        ]
    clusters = model.successes.cluster_count
    if clusters < _FEW_CLUSTERS and r2 < _CLOSE_R2:
        return [
            f"With only {clusters} independent rows the surrogate cannot tell noise from what it "
            "fails to learn, so the gain may be off by more than its interval shows."
        ]
    return []


def _check_rows(dataset: Dataset) -> None:
    check_successes(dataset)
    successes = dataset.successes
    # Runs that were chosen tell more than random ones, and crejax may have made only a few.
    if len(successes) < MIN_TRAINING_ROWS and dataset.chosen is None:
        missing = (~successes.good).sum()
        dropped = f" Another {missing:,} failed or have missing values." if missing else ""
        raise InputError(
            f"The table has {len(successes)} complete rows, and a surrogate needs at least "
            f"{MIN_TRAINING_ROWS}.{dropped} Add runs, or plan on the model itself."
        )
    if len(dataset.random_sample) < _MIN_RANDOM_ROWS:
        raise InputError(
            f"Only {len(dataset.random_sample)} of the table's complete rows are a random sample, "
            "and the others were chosen for a plan. Add some with crejax run and a larger -n."
        )
    for name, column in {**dataset.inputs, **dataset.outputs}.items():
        if loses_precision(column, successes.good):
            raise InputError(
                f"Column {name!r} holds whole numbers too large for a model to tell apart. "
                "Subtract their offset first."
            )
    constant = []
    for name, column in dataset.outputs.items():
        y = successes.y(name)
        if np.ptp(y) == 0 or is_rounding(y, column.values.dtype):
            constant.append(f"{name!r} is constant{' but for rounding error' * bool(np.ptp(y))}")
    if len(constant) == len(dataset.outputs):
        raise InputError(
            f"The output {constant[0]}, so it has no uncertainty to reduce. Choose another column."
        )


def _for_a_plan(findings: list[Finding], population: Population) -> list[Finding]:
    """Dependence and few levels mean something else for a plan than for the indices."""
    about_indices = ("dependence", "constant", "applies")
    kept = [finding for finding in findings if finding.kind not in about_indices]
    for finding in findings:
        if finding.kind == "dependence":
            sentence = (
                f"Dependent inputs: {listed([repr(name) for name in finding.columns])}. A plan "
                "assumes that tightening one leaves the others as they are, which may take the "
                "surrogate beyond its rows. If one is really an output, leave it out with --ignore."
            )
            kept.append(finding._replace(sentence=sentence))
    coarse = tuple(
        name
        for name, column in population.columns.items()
        if not column.rigidity and len(column.levels) <= _FEW_LEVELS < len(population.rows) / 2
    )
    if coarse:
        kept.append(Finding("few levels", coarse, few_levels_sentence(coarse)))
    return kept


def few_levels_sentence(names: Sequence[str]) -> str:
    return (
        f"The table has only a few values of {listed([repr(name) for name in names])}, and the "
        "surrogate guesses what lies between them. Use --categorical for an input that has no "
        "values in between."
    )
