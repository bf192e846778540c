"""`crejax sample`: a design for a simulator to run, or a table of one of the paper's cases."""

import csv
import io
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from crejax._errors import InputError, did_you_mean
from crejax._files import check_writable, write_atomic
from crejax._present.export import is_formula

if TYPE_CHECKING:
    import numpy as np


def sample(
    source: Annotated[
        str,
        typer.Argument(
            help="A TOML file of inputs, a SALib parameter file, or one of the paper's cases, "
            "which is also run: ishigami, fault_tree or bearing."
        ),
    ],
    samples: Annotated[int, typer.Option("--samples", "-n", min=1, help="Rows to draw.")] = 8192,
    sampling: Annotated[
        Literal["sobol", "lhs", "random"],
        typer.Option(
            help="Runs of scrambled Sobol points, a Latin hypercube, or plain random rows."
        ),
    ] = "sobol",
    seed: Annotated[
        int, typer.Option(min=0, max=2**32 - 1, help="The same seed gives the same rows.")
    ] = 0,
    out: Annotated[
        Path | None, typer.Option(help="The CSV file to write, instead of standard output.")
    ] = None,
) -> None:
    """Draw a CSV design to run in a simulator and bring back to `crejax analyze`."""
    if out is not None:
        check_writable(out, inputs=[source])
    try:
        text = _as_csv(_draw_columns(source, samples, sampling, seed))
    except MemoryError:
        raise InputError(f"{samples:,} rows do not fit in memory. Lower --samples.") from None
    if out is None:
        sys.stdout.buffer.write(text.encode())  # UTF-8, whatever the locale
    else:
        write_atomic(out, text, inputs=[source])


def _draw_columns(source: str, samples: int, sampling: str, seed: int) -> "dict[str, np.ndarray]":
    import jax
    import numpy as np

    from crejax._models.cases import CASES
    from crejax._models.input_files import load_inputs
    from crejax._models.sampling import sample as draw_design

    case = None if Path(source).is_file() else CASES.get(source)
    if case is None and not Path(source).exists():
        raise InputError(
            f"{source!r} is neither a file nor a case. Check the path, or name a case. "
            + did_you_mean(source, CASES)
        )
    inputs = load_inputs(source) if case is None else case.inputs
    for name in inputs:
        # Escaping the name instead would hand the simulator a header that it does not know.
        if is_formula(name):
            raise InputError(f"A spreadsheet would run the name {name!r} as a formula. Rename it.")
    columns = draw_design(inputs, samples, key=jax.random.key(seed), sampling=sampling)
    if case is not None:
        columns[case.output] = case.model(np.column_stack(list(columns.values())))
    return columns


def _as_csv(columns: "Mapping[str, np.ndarray]") -> str:
    """Every digit of each number; a column of whole numbers has no decimal point."""
    cells = [
        (values.astype("int64") if _is_whole(values) else values).tolist()
        for values in columns.values()
    ]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*cells, strict=True))
    return text.getvalue()


def _is_whole(values: "np.ndarray") -> bool:
    return bool(((values == values.round()) & (abs(values) < 2**53)).all())
