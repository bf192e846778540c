"""The other measures beside CRE importance, and the size of each column's uncertainty."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations

import jax
import numpy as np
from jaxtyping import Float, Float64

from crejax._dataset.dataset import shifted_values
from crejax._kernels.cells import Categories
from crejax._kernels.host import Host
from crejax._kernels.modes import own_modes
from crejax._kernels.padding import padded, padded_size
from crejax._measures.comparison import MEASURES, bin_for_measures, measure_outputs
from crejax._measures.entropy import sample_cre
from crejax._measures.estimators.binned import Binned
from crejax._measures.information import spacing_entropy
from crejax._reading.table import Column
from crejax._records.analysis import Disagreement, OutputRecord, Sizes, finite

_SMALLEST_LEAD = 0.005


def other_measures(
    x: Float[np.ndarray, "n d"],
    ys: Float64[np.ndarray, "n k"],
    names: Sequence[str],
    categories: Categories,
    capacity: int | None = None,
) -> list[dict[str, dict[str, float | None]]]:
    """Of each output, from one binning of the inputs. `capacity` is as for `BinnedTable`."""
    size = padded_size(len(x), capacity)
    host, options = Host.of(None, size), {"names": MEASURES, "categories": categories}
    cells = host.run(bin_for_measures, padded(x, size), np.arange(size) < len(x), **options)

    def of_output(y: Float64[np.ndarray, " n"]) -> dict[str, dict[str, float | None]]:
        found = jax.device_get(measure_outputs(cells, padded(y, size), **options))  # pyright: ignore[reportArgumentType]
        return {key: dict(zip(names, map(finite, found[key]), strict=True)) for key in MEASURES}

    return host.run_all([partial(of_output, y) for y in ys.T])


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
    rows = padded_size(len(values), len(good))
    with own_modes():
        where = np.arange(rows) < len(values)
        entropy = float(spacing_entropy(padded(values, rows), where))  # pyright: ignore[reportArgumentType]
    with np.errstate(over="ignore", invalid="ignore"):
        size = sample_cre(sign * values, estimator)
        variance, mean = values.var(ddof=1), column.values[good].mean(dtype=np.float64)
    has_mean = abs(mean) > 4 * np.sqrt(variance / len(values))
    return Sizes(
        variance=finite(variance),
        differential_entropy=finite(entropy),
        cre=finite(size),
        relative=finite(size / abs(mean)) if has_mean else None,
    )
