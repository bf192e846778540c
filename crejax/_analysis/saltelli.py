"""What a Saltelli table gives directly: Sobol indices as SALib has them, and total effects."""

import numpy as np
from jaxtyping import Float64

from crejax._analysis.by_surrogate import put_totals
from crejax._dataset.dataset import Dataset
from crejax._dataset.designs.design import SaltelliRows
from crejax._measures.entropy import sample_cre
from crejax._records.analysis import OutputRecord, finite

_SHAPES = (0.75, 1.3)  # how far a slice's CRE over its mean difference may be from the output's


def sobol_indices(
    rows: Dataset, blocks: SaltelliRows, y: Float64[np.ndarray, " n"]
) -> dict[str, dict[str, float | None]]:
    """Saltelli's (2010) first-order estimator and Jansen's total, on the centred output."""
    y = (y - y.mean()) / np.ptp(y)
    a, b, mixed = y[blocks.a], y[blocks.b], y[blocks.mixed]
    with np.errstate(invalid="ignore", divide="ignore"):
        variance = np.var(np.r_[a, b])
        first = np.mean(b * (mixed - a), axis=1) / variance
        total = np.mean((a - mixed) ** 2, axis=1) / 2 / variance
    names = _names(rows, blocks)
    return {
        measure: dict(zip(names, map(finite, values), strict=True))
        for measure, values in (("sobol", first), ("sobol_total", total))
    }


def add_direct_totals(
    record: OutputRecord,
    rows: Dataset,
    blocks: SaltelliRows,
    y: Float64[np.ndarray, " n"],
    quantile: float,
) -> None:
    """From the change in the output when one input is redrawn, unless a surrogate knows better.

    A slice's CRE is its mean absolute difference times a shape, which is taken to be the output's.
    """
    y = (y - y[0]) / np.ptp(y)
    change, ascending = np.abs(y[blocks.mixed] - y[blocks.a]), np.sort(y[np.r_[blocks.a, blocks.b]])
    if not sample_cre(ascending) > 0:
        return
    count = len(ascending)
    change /= 2 * ascending @ (2 * np.arange(count) - count + 1) / (count * (count - 1))
    value, margin = change.mean(axis=1), quantile * change.std(axis=1) / change.shape[1] ** 0.5
    ends = value, _SHAPES[0] * (value - margin), _SHAPES[1] * (value + margin)
    found = dict(zip(_names(rows, blocks), np.transpose(ends), strict=True))
    for name, total in record.get("total", {}).items():
        known = np.array([total, record["total_low"][name], record["total_high"][name]], float)  # pyright: ignore[reportTypedDictNotRequiredAccess]
        if name not in found or not known[2] - known[1] > found[name][2] - found[name][1] + 0.01:
            found[name] = known
    put_totals(record, list(found), *np.transpose(list(found.values())))


def _names(rows: Dataset, blocks: SaltelliRows) -> list[str]:
    """Of the inputs or groups that the design swaps."""
    names, groups = list(rows.inputs), {columns: name for name, columns in rows.groups.items()}
    return [groups.get(one) or "+".join(names[j] for j in one) for one in blocks.swapped]
