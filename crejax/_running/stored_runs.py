"""Whether the runs in a table belong to today's simulator, and reading their outputs again."""

from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

from crejax._distributions.marginals import Marginal
from crejax._errors import InputError, listed
from crejax._running.external.arithmetic import MAX_EXACT_INTEGER
from crejax._running.external.attempts import folder_of, read_receipt
from crejax._running.external.command_runner import CommandRunner
from crejax._running.external.fields import Value
from crejax._running.external.runner import Runner
from crejax._running.run_table import Row, RunTable


def value_of(marginal: Marginal, number: float) -> Value:
    """An input's value as a simulator gets it: a label, a whole number if discrete, or a float."""
    if marginal.labels is not None:
        return marginal.labels[int(number)]
    is_count = marginal.discrete and number.is_integer() and abs(number) < MAX_EXACT_INTEGER
    return int(number) if is_count else number


def number_of(marginal: Marginal, value: Value) -> float:
    """The inverse of `value_of`."""
    return float(value if marginal.labels is None else marginal.labels.index(str(value)))


def usable_rows(
    table: RunTable,
    marginals: Sequence[Marginal],
    runner: Runner,
    root: Path,
    *,
    reparse: bool,
    retry_failed: bool,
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
    is_changed = new_inputs or is_new_program or is_new_patterns
    # A failed row that has all its outputs was marked by the user, so the program did work. That
    # cannot be told for a series, whose length is unknown.
    is_whole = runner.output_names and any(len(row.outputs) == len(table.outputs) for row in rows)
    has_worked = is_whole or any(row.failure is None for row in rows)
    if not has_worked and (is_changed or not (reparse or retry_failed)):
        return []  # The study has never worked, so these failures say nothing of their points.
    if new_inputs:
        raise InputError(
            f"The runs in {file} have other inputs: they differ in "
            f"{listed([repr(name) for name in sorted(new_inputs)])}. Start a new table."
        )
    rows = [_typed(row, marginals, table) for row in rows]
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
            f"The outputs, their patterns or the exit codes have changed since the runs in {file} "
            "were made. Give --reparse to read them again from the runs' folders."
        )
    rows = [_unrounded(row, runner, folder_of(root, row.run)) for row in rows]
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


def _typed(row: Row, marginals: Sequence[Marginal], table: RunTable) -> Row:
    inputs = {}
    for marginal in marginals:
        cell = str(row.inputs[marginal.name])
        try:
            if marginal.labels is None:
                inputs[marginal.name] = value_of(marginal, table.number(cell))
            else:
                inputs[marginal.name] = _label(cell, marginal.labels, table)
        except ValueError:
            raise InputError(
                f"Run {row.run} in {str(table.path)!r} has {cell!r} for {marginal.name!r}, which "
                "is not a value of that input. Correct the input or the row, or start a new table."
            ) from None
    return row._replace(inputs=inputs)


def _label(cell: str, labels: Sequence[str], table: RunTable) -> str:
    """The label in a cell, where a spreadsheet may have turned 001 into 1, or true into TRUE."""
    if cell in labels:
        return cell
    alike = {label for label in labels if label.strip().casefold() == cell.strip().casefold()}
    for label in labels:
        with suppress(ValueError):
            if float(label) == table.number(cell):
                alike.add(label)
    [label] = alike
    return label


def _unrounded(row: Row, runner: CommandRunner, folder: Path) -> Row:
    """The row with any digits that a spreadsheet dropped, if its folder still has them."""
    receipt = read_receipt(folder) or {}
    given = receipt.get("inputs")
    if not isinstance(given, dict) or given == row.inputs or given.keys() != row.inputs.keys():
        return row
    if not all(_is_rounded(row.inputs[name], given[name]) for name in given):
        return row
    found = runner.read(row.run, folder, receipt).outputs
    outputs = {
        name: found[name] if name in found and _is_rounded(value, found[name]) else value
        for name, value in row.outputs.items()
    }
    return row._replace(inputs=given, outputs=outputs)


def _is_rounded(shown: Value, exact: Value) -> bool:
    """Whether `shown` equals `exact` to within one unit of its own last digit."""
    if isinstance(shown, str) or isinstance(exact, str):
        return shown == exact
    digits = Decimal(repr(shown)).normalize()
    return abs(digits - Decimal(repr(exact))) <= Decimal(10) ** int(digits.as_tuple().exponent)


def _parsed_again(row: Row, runner: CommandRunner, folder: Path) -> Row:
    receipt = read_receipt(folder)
    if receipt is not None and receipt.get("inputs") == row.inputs:
        outcome = runner.read(row.run, folder, receipt)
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
