"""Whether the runs in a table belong to today's simulator, and reading their outputs again."""

import math
from collections.abc import Sequence
from pathlib import Path

from crejax._distributions.marginals import Marginal
from crejax._errors import InputError, listed
from crejax._running.external.command import CommandRunner, read_receipt
from crejax._running.external.outputs import extract
from crejax._running.external.runner import Runner
from crejax._running.external.templates import Value
from crejax._running.run_table import Row, RunTable

# A float holds every whole number up to this size.
_MAX_EXACT_INTEGER = 2**53


def value_of(marginal: Marginal, number: float) -> Value:
    """An input's value as a simulator gets it: a label, a whole number if discrete, or a float."""
    if marginal.labels is not None:
        return marginal.labels[int(number)]
    is_count = marginal.discrete and number.is_integer() and abs(number) < _MAX_EXACT_INTEGER
    return int(number) if is_count else number


def number_of(marginal: Marginal, value: Value) -> float:
    """The inverse of `value_of`, which also takes a cell's text."""
    return float(value if marginal.labels is None else marginal.labels.index(str(value)))


def folder_of(root: Path, run: int) -> Path:
    return root / f"{run:06d}"


def usable_rows(
    table: RunTable,
    marginals: Sequence[Marginal],
    runner: Runner,
    root: Path,
    *,
    reparse: bool,
    accept_changes: bool,
) -> list[Row]:
    """The loaded rows with their inputs typed, or an error if they are of another simulator."""
    file = repr(str(table.path))
    rows = list(table.rows.values())
    if not rows:
        return []
    names = {marginal.name for marginal in marginals}
    fingerprint = runner.fingerprint
    program, _, patterns = fingerprint.partition("-")
    stored = [row.simulator.partition("-") for row in rows]
    new_inputs = names.symmetric_difference(table.inputs)
    is_new_program = any(old != program for old, _, _ in stored)
    is_new_patterns = any(old != patterns for _, _, old in stored) and not reparse
    if (new_inputs or is_new_program or is_new_patterns) and all(row.failure for row in rows):
        return []  # The user is still getting the study to work, and there is nothing to lose.
    if new_inputs:
        raise InputError(
            f"The runs in {file} have other inputs: they differ in "
            f"{listed([repr(name) for name in sorted(new_inputs)])}. Start a new table."
        )
    rows = [_typed(row, marginals, file) for row in rows]
    if not isinstance(runner, CommandRunner):
        if is_new_patterns:
            raise InputError(f"The runs in {file} are a command's. Give the function a new table.")
        return [row._replace(simulator=fingerprint) for row in rows] if accept_changes else rows
    if is_new_program and not accept_changes:
        raise InputError(
            f"The command or a template has changed since the runs in {file} were made. Start a "
            "new table, or give --accept-changes if the change cannot alter their results."
        )
    if is_new_patterns:
        raise InputError(
            f"The outputs or their patterns have changed since the runs in {file} were made. "
            "Give --reparse to read them again from the runs' folders."
        )
    if reparse:
        parsed = [_parsed_again(row, runner, folder_of(root, row.run)) for row in rows]
        were_good = [new for old, new in zip(rows, parsed, strict=True) if old.failure is None]
        if were_good and all(row.failure for row in parsed):
            raise InputError(
                f"With these patterns every run would fail, such as run {were_good[0].run}: "
                f"{were_good[0].failure}. Correct them. The table is unchanged."
            )
        rows = parsed
    return [row._replace(simulator=fingerprint) for row in rows]


def _typed(row: Row, marginals: Sequence[Marginal], file: str) -> Row:
    inputs = {}
    for marginal in marginals:
        cell = row.inputs[marginal.name]
        try:
            number = number_of(marginal, cell)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise InputError(
                f"Run {row.run} in {file} has {cell!r} for {marginal.name!r}, which is not a value "
                "of that input. Correct the input or the row, or start a new table."
            )
        inputs[marginal.name] = value_of(marginal, number)
    return row._replace(inputs=inputs)


def _parsed_again(row: Row, runner: CommandRunner, folder: Path) -> Row:
    receipt = read_receipt(folder)
    if receipt is not None and receipt.get("inputs") == row.inputs:
        if receipt.get("failure") is not None:
            return row._replace(outputs={})
        outcome = extract(runner.outputs, folder)
        # Files may have been deleted to save space, and then the table is the only record.
        has_files = all((folder / output.file).exists() for output in runner.outputs)
        if has_files or row.failure is not None:
            return row._replace(outputs=outcome.outputs, failure=outcome.failure)
    elif row.failure is not None:
        return row._replace(outputs={})
    raise InputError(
        f"Run {row.run} cannot be parsed again, because its files are not all in {str(folder)!r}. "
        "Restore them, or delete its row, or keep the outputs as they were."
    )
