"""An analysis as one long table, for data frames and spreadsheets."""

import csv
import io
from collections.abc import Mapping
from typing import Any, Literal

from crejax._errors import InputError
from crejax._files import is_formula
from crejax._present.analysis_text import ranked_inputs
from crejax._records.analysis import AnalysisRecord, verdict_of

_TEXT_COLUMNS = ("output", "term", "input", "other")
_FIGURE_COLUMNS = ("value", "low", "high", "stderr", "significant", "p_value", "first_share")
COLUMN_TYPES = dict.fromkeys(_TEXT_COLUMNS, str) | {"significant": bool, "verdict": str}


def table_columns(record: AnalysisRecord, *, every_term: bool) -> dict[str, list[Any]]:
    """A row for each output and input, ranked; with `every_term`, also pairs, remainder and CRE."""
    rows: list[dict[str, Any]] = []
    optional: dict[str, Any] = {}
    for name, output in record["outputs"].items():
        by_column = _optional_columns(output)
        optional |= by_column
        terms: list[dict[str, Any]] = [
            {"term": "first", "input": factor, **output["first"][factor]}
            | {"verdict": verdict_of(output["first"][factor])}
            | {column: values.get(factor) for column, values in by_column.items()}
            for factor in ranked_inputs(output)
        ]
        if every_term:
            for pair in output["pairs"]:
                first, second = pair["inputs"]
                terms.append({"term": "pair", "input": first, "other": second, **pair})
            for term in ("remainder", "cre"):
                bounds = {end: output.get(f"{term}_{end}") for end in ("low", "high")}
                terms.append({"term": term, "value": output[term], **bounds})
        rows += [{"output": name, **term} for term in terms]
    text = _TEXT_COLUMNS if every_term else ("output", "input")
    keys = (*text, *_FIGURE_COLUMNS, *optional, "verdict")
    return {key: [row.get(key) for row in rows] for key in keys}


def _optional_columns(output: Mapping[str, Any]) -> dict[str, dict[str, float | None]]:
    """The other measures, totals and Shapley shares that an output has, by column and input."""
    columns = dict(output.get("measures", {}))
    columns |= {key: output[key] for key in ("total", "total_low", "total_high") if key in output}
    if "shapley" in output:
        for column, key in {
            "shapley": "value",
            "shapley_low": "low",
            "shapley_high": "high",
        }.items():
            columns[column] = {name: share[key] for name, share in output["shapley"].items()}
    return columns


def as_csv(columns: dict[str, list[Any]]) -> str:
    """The columns as CSV text that is safe to open in a spreadsheet."""
    text = io.StringIO()
    text.write("\ufeff")  # Without this byte order mark, Excel assumes a legacy encoding.
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows(map(_escaped_cell, row) for row in zip(*columns.values(), strict=True))
    return text.getvalue()


def _escaped_cell(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    return f"'{cell}" if isinstance(cell, str) and is_formula(cell) else cell


def frame_of(
    columns: Mapping[str, list[Any]],
    types: Mapping[str, type],
    backend: Literal["polars", "pandas"],
) -> Any:
    """A data frame of the columns, as floats unless `types` says otherwise. None is missing."""
    if backend == "polars":
        import polars

        return polars.DataFrame(columns, schema={name: types.get(name, float) for name in columns})
    if backend == "pandas":
        import narwhals

        floats = {name: float for name in columns if name not in types}
        return narwhals.from_dict(columns, backend="pandas").to_native().astype(floats)
    raise InputError(f"backend must be 'polars' or 'pandas', not {backend!r}.")
