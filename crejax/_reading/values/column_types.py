"""Deciding whether a column of cells holds numbers, times, dates or categories."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from crejax._reading.options import KeepingSpelling
from crejax._reading.table import Column
from crejax._reading.values.columns import (
    missing_words,
    tidy,
)
from crejax._reading.values.dates import date_readings, parse_time
from crejax._reading.values.quantities import as_quantities
from crejax._reading.values.raw_columns import (
    Context,
    RawColumn,
    as_labels,
    as_numbers,
    example_of,
    from_parsed,
)

# A parser is first tried on about this many texts, so that a wrong one fails quickly.
_PROBE_TEXTS = 500


def interpret(raw: RawColumn, context: Context) -> Column:
    """Decide the column's kind. Trouble is recorded on the column and never raised."""
    column = _interpret(raw, context, ())
    if isinstance(context.options, KeepingSpelling) and column.kind != "category":
        typed = replace(raw, texts=list(map(tidy, raw.texts)))
        column = replace(column, categories=as_labels(typed, context))
    if context.options.column_codes:  # Only then, since `reread` keeps the text in memory.
        return replace(column, reread=partial(_interpret, raw, context))
    return column


def _interpret(raw: RawColumn, context: Context, codes: tuple[str, ...]) -> Column:
    if codes:
        options = replace(context.options, missing=(*context.options.missing, *codes))
        context = replace(context, options=options)
    texts = list(map(tidy, raw.texts))
    if words := missing_words(context.options) | {tidy(code).casefold() for code in codes}:
        texts = ["" if text.casefold() in words else text for text in texts]
    raw = replace(raw, texts=texts)
    for read in (as_numbers, _as_times, _as_dates, as_quantities):
        if _is_promising(read, raw, context) and (column := read(raw, context)) is not None:
            if read is as_numbers and (column.notices or column.problem):
                # The cells that are not plain numbers may have prefixes.
                return as_quantities(raw, context) or column
            return column
    return as_labels(raw, context)


def _is_promising(
    read: Callable[[RawColumn, Context], Column | None], raw: RawColumn, context: Context
) -> bool:
    """Try a parser on a sample of a long column's texts before it is run on all of them."""
    if len(raw.texts) <= 2 * _PROBE_TEXTS or raw.numbers is not None:
        return True
    sample = raw.texts[:: len(raw.texts) // _PROBE_TEXTS]
    return read(RawColumn(np.arange(len(sample)), sample), replace(context, place=str)) is not None


def _as_times(raw: RawColumn, context: Context) -> Column | None:
    if not any(":" in text or text.startswith("PT") for text in raw.texts):
        return None
    return from_parsed(raw, [parse_time(text) for text in raw.texts], context, "time")


def _as_dates(raw: RawColumn, context: Context) -> Column | None:
    readings = date_readings(raw.texts, context.options.date_order)
    if not readings or (column := from_parsed(raw, readings[0], context, "date")) is None:
        return None
    if len(readings) > 1:
        code = next(i for i, (a, b) in enumerate(zip(*readings, strict=True)) if a != b)
        problem = (
            f"has dates such as {example_of(raw, code, context)} that may put the day or the "
            "month first. Say which: --date-order dmy or --date-order mdy."
        )
        column = replace(column, problem=problem)
    return replace(column, values=column.values.astype(np.int64), kind="date")
