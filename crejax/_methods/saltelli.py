"""What a Saltelli table gives directly: Sobol indices as SALib has them, and total effects."""

import numpy as np
from jaxtyping import Float64

from crejax._dataset.dataset import Dataset
from crejax._dataset.designs.design import SaltelliRows
from crejax._measures.entropy import sample_cre
from crejax._methods.method import TotalEffects

# The ratio of the CRE to the mean absolute difference is 0.75 for a uniform distribution, 0.8 for
# a normal and 1 for an exponential. Along one input it may differ from the output's by about this.
_MIN_SHAPE_RATIO = 0.75
_MAX_SHAPE_RATIO = 1.3
# A surrogate's total is kept unless its interval is wider than the direct one by this much.
_CLEARLY_WIDER = 0.01


def sobol_indices(
    dataset: Dataset, blocks: SaltelliRows, y: Float64[np.ndarray, " n"]
) -> dict[str, dict[str, float]]:
    """Saltelli's (2010) first-order estimator and Jansen's total, on the centred output."""
    y = (y - y.mean()) / np.ptp(y)
    at_a, at_b, mixed = (y[rows] for rows in blocks[:3])
    with np.errstate(invalid="ignore", divide="ignore"):
        variance = np.var(np.r_[at_a, at_b])
        first = np.mean(at_b * (mixed - at_a), axis=1) / variance
        total = np.mean((at_a - mixed) ** 2, axis=1) / 2 / variance
    names = _swapped_names(dataset, blocks)
    return {
        "sobol": dict(zip(names, first, strict=True)),
        "sobol_total": dict(zip(names, total, strict=True)),
    }


def with_direct_totals(
    totals: TotalEffects | None,
    dataset: Dataset,
    blocks: SaltelliRows,
    y: Float64[np.ndarray, " n"],
    quantile: float,
) -> TotalEffects | None:
    """Total effects from the change in the output when one input is redrawn.

    The CRE along one input is the mean absolute change times a shape factor, which is taken to be
    the output's. A method's own `totals` are kept wherever they are about as sharp.
    """
    y = (y - y[0]) / np.ptp(y)
    ascending = np.sort(y[np.r_[blocks.a, blocks.b]])
    if not sample_cre(ascending) > 0:
        return totals
    count = len(ascending)
    mean_difference = 2 * ascending @ (2 * np.arange(count) - count + 1) / (count * (count - 1))
    change = np.abs(y[blocks.mixed] - y[blocks.a]) / mean_difference
    value = change.mean(axis=1)
    margin = quantile * change.std(axis=1) / change.shape[1] ** 0.5
    ends = [value, _MIN_SHAPE_RATIO * (value - margin), _MAX_SHAPE_RATIO * (value + margin)]
    best = dict(zip(_swapped_names(dataset, blocks), np.transpose(ends), strict=True))
    if totals is None:
        return TotalEffects(list(best), *np.transpose(list(best.values())))

    for name, value, low, high in zip(*totals[:4], strict=True):
        width = np.clip(high, 0, 1) - np.clip(low, 0, 1)
        if name not in best or not width > best[name][2] - best[name][1] + _CLEARLY_WIDER:
            best[name] = np.array([value, low, high])
    value, low, high = np.transpose(list(best.values()))
    return TotalEffects(list(best), value, low, high, noise=totals.noise)


def _swapped_names(dataset: Dataset, blocks: SaltelliRows) -> list[str]:
    """Of the inputs or groups that the design swaps."""
    names = list(dataset.inputs)
    groups = {columns: name for name, columns in dataset.groups.items()}
    return [groups.get(swap) or "+".join(names[j] for j in swap) for swap in blocks.swapped]
