"""`crejax sample`: a design for a simulator to run, or a table of one of the paper's cases."""

import csv
import io
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from crejax._cli.flags import SeedFlag, flag
from crejax._cli.output import complain
from crejax._cli.reading_flags import with_reading_flags
from crejax._errors import InputError, did_you_mean
from crejax._files import check_writable, expanded, is_formula, write_atomic
from crejax._reading.options import ReadOptions

if TYPE_CHECKING:
    import numpy as np

    from crejax._distributions.inputs import Inputs
    from crejax._distributions.marginals import Marginal
    from crejax._running.cases import Case


@with_reading_flags
def sample(
    source: Annotated[
        str,
        typer.Argument(
            help="A TOML or SALib file with the inputs' distributions. Or a built-in test case, "
            "whose output is then computed too: ishigami, fault_tree or bearing."
        ),
    ],
    samples: Annotated[
        int, typer.Option("--samples", "-n", min=1, help="The number of rows.")
    ] = 8192,
    sampling: Annotated[
        Literal["sobol", "lhs", "random"],
        flag("Blocks of scrambled Sobol points, a Latin hypercube, or independent random rows."),
    ] = "sobol",
    seed: SeedFlag = 0,
    out: Annotated[Path | None, flag("The CSV file to write, instead of standard output.")] = None,
    extend: Annotated[
        Path | None,
        flag("A table of the runs already made. The new rows fill its gaps.", metavar="FILE"),
    ] = None,
    *,
    read: ReadOptions,
) -> None:
    """Write input values as CSV, to run in your simulator and then give to `crejax analyze`."""
    import jax
    import numpy as np

    from crejax._designs.sampling import sampled_columns
    from crejax._distributions.inputs import joint_of

    sources = [source, *filter(None, [extend, read.output_file, read.params])]
    if out is not None:
        check_writable(out, inputs=sources)
    if extend is None and read != ReadOptions():
        raise InputError("The flags for reading a file need --extend. Add it, or leave them out.")
    inputs, case = _inputs_of(source)
    marginals = joint_of(inputs).marginals
    runs, reading_notices = (None, []) if extend is None else _runs_in(extend, read, marginals)
    try:
        columns, notices = sampled_columns(inputs, samples, jax.random.key(seed), sampling, runs)
        if case is not None:
            columns[case.output] = case.model(np.column_stack(list(columns.values())))
        text = _as_csv(columns, {marginal.name: marginal.labels for marginal in marginals})
    except MemoryError:
        raise InputError(f"{samples:,} rows do not fit in memory. Lower --samples.") from None
    if out is None:
        sys.stdout.buffer.write(text.encode())  # In UTF-8, whatever the locale.
    else:
        write_atomic(out, text, inputs=sources)
    for sentence in reading_notices + [notice.sentence for notice in notices]:
        complain("Warning", sentence)


def _inputs_of(source: str) -> "tuple[Inputs, Case | None]":
    """The inputs of a file or else of a built-in case, and that case if it is one."""
    from crejax._distributions.inputs import as_inputs, joint_of
    from crejax._running.cases import CASES

    path = expanded(source)
    case = None if path.is_file() else CASES.get(source)
    if case is None and not path.exists():
        raise InputError(
            f"{source!r} is neither a file nor a built-in case. Check the path or the name. "
            + did_you_mean(source, CASES)
        )
    inputs = as_inputs(source if case is None else case.inputs)
    for marginal in joint_of(inputs).marginals:
        # Escaping the text instead would hand the simulator a word that it does not know.
        for text in filter(is_formula, [marginal.name, *(marginal.labels or ())]):
            raise InputError(f"A spreadsheet would run the name {text!r} as a formula. Rename it.")
    return inputs, case


def _runs_in(
    path: Path, read: ReadOptions, marginals: "Sequence[Marginal]"
) -> "tuple[dict[str, np.ndarray], list[str]]":
    """The table's columns under the inputs' names, and the warnings from reading it."""
    import numpy as np

    from crejax._reading.load import load_table
    from crejax._reading.values.columns import as_categories, tidy_name

    table = load_table(path, read)
    by_column = {tidy_name(marginal.name): marginal for marginal in marginals}
    columns = {}
    notices = list(table.notices)
    for name, column in table.columns.items():
        if (marginal := by_column.get(name)) is None:
            columns[name] = column.values
            continue
        if column.problem is not None:
            raise InputError(f"Column {name!r} {column.problem}")
        notices += [f"Column {name!r} {notice}" for notice in column.notices]
        if marginal.labels is None and (column.kind != "category" or column.boolean):
            cells = column.values
        else:
            column = as_categories(column)
            cells = np.array([*column.labels, None], dtype=object)[column.values]
        columns[marginal.name] = np.where(column.missing, np.nan, cells)
    return columns, notices


def _as_csv(columns: "Mapping[str, np.ndarray]", labels: Mapping[str, Sequence[str] | None]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    cells = [_cells(values, labels.get(name)) for name, values in columns.items()]
    writer.writerows(zip(*cells, strict=True))
    return text.getvalue()


def _cells(values: "np.ndarray", labels: Sequence[str] | None) -> list[Any]:
    """A column's labels or numbers. A column of whole numbers is written as integers."""
    if labels is not None:
        return [labels[int(position)] for position in values]
    whole = ((values == values.round()) & (abs(values) < 2**53)).all()
    return (values.astype("int64") if whole else values).tolist()
