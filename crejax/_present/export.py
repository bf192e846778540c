"""An analysis as one long table, for data frames and spreadsheets."""

import csv
import io
from collections.abc import Mapping
from typing import Any, Literal

from crejax._errors import InputError
from crejax._records.analysis import AnalysisRecord

_TEXT = ("output", "term", "input", "other")
_FIGURES = ("value", "low", "high", "stderr", "significant", "p_value", "first_share")
COLUMN_TYPES = dict.fromkeys(_TEXT, str) | {"significant": bool}


def table_columns(record: AnalysisRecord, *, every_term: bool) -> dict[str, list[Any]]:
    """A row for each output and input, ranked; with `every_term`, also pairs, remainder and CRE."""
    rows: list[dict[str, Any]] = []
    extras: dict[str, None] = {}
    for name, output in record["outputs"].items():
        by_measure = dict(output.get("measures", {}))
        if "total" in output:
            by_measure["total"] = output["total"]
        for field in ("total_low", "total_high"):
            by_measure |= {field: output[field]} if field in output else {}  # pyright: ignore[reportTypedDictNotRequiredAccess]
        for end, field in (("value", "shapley"), ("low", "shapley_low"), ("high", "shapley_high")):
            if "shapley" in output:
                by_measure[field] = {one: share[end] for one, share in output["shapley"].items()}
        extras |= dict.fromkeys(by_measure)
        terms: list[dict[str, Any]] = [
            {"term": "first", "input": one, **output["first"][one]}
            | {measure: values.get(one) for measure, values in by_measure.items()}
            for one in dict.fromkeys([*output["ranking"], *output["first"]])
        ]
        if every_term:
            for pair in output["pairs"]:
                first, second = pair["inputs"]
                terms.append({"term": "pair", "input": first, "other": second, **pair})
            for term in ("remainder", "cre"):
                figures: dict[str, Any] = dict(output)
                bounds = {side: figures[f"{term}_{side}"] for side in ("low", "high")}
                terms.append({"term": term, "value": figures[term], **bounds})
        rows += [{"output": name, **term} for term in terms]
    text = _TEXT if every_term else ("output", "input")
    return {key: [row.get(key) for row in rows] for key in (*text, *_FIGURES, *extras)}


def as_csv(columns: dict[str, list[Any]]) -> str:
    text = io.StringIO()
    text.write("\ufeff")  # without the mark, Excel reads UTF-8 in a legacy code page
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows(map(_inert, row) for row in zip(*columns.values(), strict=True))
    return text.getvalue()


def _inert(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    return f"'{cell}" if isinstance(cell, str) and is_formula(cell) else cell


def is_formula(text: str) -> bool:
    """Whether a spreadsheet would run this cell."""
    return text.lstrip().startswith(("=", "+", "-", "@"))


def frame_of(
    columns: Mapping[str, list[Any]],
    types: Mapping[str, type],
    backend: Literal["polars", "pandas"],
) -> Any:
    """Columns hold floats unless `types` says otherwise; None is a missing value."""
    if backend == "polars":
        import polars

        return polars.DataFrame(columns, schema={name: types.get(name, float) for name in columns})
    if backend == "pandas":
        import narwhals

        floats = {name: float for name in columns if name not in types}
        return narwhals.from_dict(columns, backend="pandas").to_native().astype(floats)
    raise InputError(f"backend must be 'polars' or 'pandas', not {backend!r}.")
