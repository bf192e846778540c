"""The other measures beside CRE importance, and the size of each column's uncertainty."""

from collections.abc import Callable, Sequence
from itertools import combinations

import jax
import numpy as np
from jaxtyping import Float, Float64

from crejax._checks.rows import shifted_values
from crejax._kernels.cells import Categories
from crejax._measures.comparison import MEASURES, compare
from crejax._measures.entropy import cre
from crejax._measures.estimators.binned import Binned
from crejax._measures.information import differential_entropy
from crejax._reading.table import Column
from crejax._records.analysis import Disagreement, OutputRecord, Sizes, finite

_SMALLEST_LEAD = 0.005


def other_measures(
    x: Float[np.ndarray, "n d"],
    y: Float64[np.ndarray, " n"],
    names: Sequence[str],
    categories: Categories,
) -> dict[str, dict[str, float | None]]:
    with jax.enable_x64(True):
        found = jax.device_get(compare(x, y, MEASURES, categories))
    return {key: dict(zip(names, map(finite, found[key]), strict=True)) for key in MEASURES}


def disagreements(output: OutputRecord, tied: Callable[[str, str], bool]) -> list[Disagreement]:
    """Only where CRE importance is clear, so that noise among weak inputs is not reported."""
    first = output["first"]
    clear = [
        (a, b)
        for a, b in combinations(output["ranking"][:100], 2)
        if first[a]["significant"] is not False
        and (first[a]["value"] or 0) - (first[b]["value"] or 0) > _SMALLEST_LEAD
        and not tied(a, b)
    ]
    return [
        Disagreement(measure=measure, inputs=[a, b])
        for a, b in clear
        for measure, values in output.get("measures", {}).items()
        if (of_a := values.get(a)) is not None
        and (of_b := values.get(b)) is not None
        and of_b - of_a > _SMALLEST_LEAD
    ]


def sizes_of(column: Column, good: np.ndarray, sign: int, estimator: Binned) -> Sizes:
    """`sign` is -1 for the lower tail."""
    values = shifted_values(column, good)
    with jax.enable_x64(True):
        size = float(cre(sign * values, estimator=estimator))
        entropy = float(differential_entropy(values))
    with np.errstate(over="ignore", invalid="ignore"):
        variance, mean = values.var(ddof=1), column.values[good].mean(dtype=np.float64)
    has_mean = abs(mean) > 4 * np.sqrt(variance / len(values))
    return Sizes(
        variance=finite(variance),
        differential_entropy=finite(entropy),
        cre=finite(size),
        relative=finite(size / abs(mean)) if has_mean else None,
    )
