"""Columns of plain values as a data frame."""

from collections.abc import Mapping
from typing import Any, Literal

from crejax._errors import InputError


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
