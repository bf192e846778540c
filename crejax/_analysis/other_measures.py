"""The other measures beside CRE importance, and the size of each column's uncertainty."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations

import jax
import numpy as np
from jaxtyping import Float, Float64

from crejax._dataset.dataset import shifted_values
from crejax._distributions.marginals import Marginal
from crejax._kernels.cells import Categories
from crejax._kernels.host import Host
from crejax._kernels.modes import host_modes
from crejax._kernels.padding import padded, padded_size
from crejax._measures.comparison import MEASURES, bin_for_measures, measure_outputs
from crejax._measures.entropy import sample_cre
from crejax._measures.estimators.binned import Binned
from crejax._measures.estimators.debiased import Debiased
from crejax._measures.information import spacing_entropy
from crejax._methods.method import MethodOptions
from crejax._reading.table import Column
from crejax._records.analysis import Disagreement, OutputRecord, Sizes, finite

Measures = dict[str, dict[str, float]]  # by measure, then by input

# A smaller difference between two inputs is no disagreement worth reporting.
_MIN_LEAD = 0.005
# Only the leading inputs are compared, because the pairs of them grow as the square.
_MAX_INPUTS_COMPARED = 100
# A mean counts as zero within this many standard errors, or this many CREs for a distribution,
# which is about what quadrature leaves of a mean of zero.
_ZERO_MEAN_STDERRS = 4
_ZERO_MEAN_CRES = 1e-6


def other_measures(
    x: Float[np.ndarray, "n d"],
    ys: Float64[np.ndarray, "n k"],
    names: Sequence[str],
    categories: Categories,
    capacity: int | None = None,
) -> list[Measures]:
    """Of each output, from one binning of the inputs. Rows are padded to suit `capacity`."""
    size = padded_size(len(x), capacity)
    host = Host.of(None, size)
    options = {"names": MEASURES, "categories": categories}
    cells = host.run(bin_for_measures, padded(x, size), np.arange(size) < len(x), **options)

    def of_output(y: Float64[np.ndarray, " n"]) -> Measures:
        values = jax.device_get(measure_outputs(cells, padded(y, size), **options))  # pyright: ignore[reportArgumentType]
        return {measure: dict(zip(names, values[measure], strict=True)) for measure in MEASURES}

    return host.run_all([partial(of_output, y) for y in ys.T])


def disagreements(output: OutputRecord, are_tied: Callable[[str, str], bool]) -> list[Disagreement]:
    """Only where CRE importance is clear, so that noise among weak inputs is not reported."""
    first = output["first"]
    clear = [
        (a, b)
        for a, b in combinations(output["ranking"][:_MAX_INPUTS_COMPARED], 2)
        if first[a]["significant"] is not False
        and (first[a]["value"] or 0) - (first[b]["value"] or 0) > _MIN_LEAD
        and not are_tied(a, b)
    ]
    return [
        Disagreement(measure=measure, inputs=[a, b])
        for a, b in clear
        for measure, values in output.get("measures", {}).items()
        if (of_a := values.get(a)) is not None
        and (of_b := values.get(b)) is not None
        and of_b - of_a > _MIN_LEAD
    ]


def column_sizes(column: Column, good: np.ndarray, options: MethodOptions) -> Sizes:
    values = shifted_values(column, good)
    rows = padded_size(len(values), len(good))
    with host_modes():
        where = np.arange(rows) < len(values)
        entropy = float(spacing_entropy(padded(values, rows), where))  # pyright: ignore[reportArgumentType]
    estimator = options.estimator if isinstance(options.estimator, Binned) else Debiased()
    with np.errstate(over="ignore", invalid="ignore"):
        cre = sample_cre(options.sign * values, estimator)
        variance = values.var(ddof=1)
        mean = abs(column.values[good].mean(dtype=np.float64))
    has_mean = mean > _ZERO_MEAN_STDERRS * np.sqrt(variance / len(values))
    return Sizes(
        variance=finite(variance),
        differential_entropy=finite(entropy),
        cre=finite(cre),
        relative=finite(cre / mean) if has_mean else None,
    )


def distribution_sizes(marginal: Marginal, tail: str) -> Sizes:
    cre = marginal.cre(tail)
    mean = abs(marginal.mean)
    return Sizes(
        variance=finite(marginal.std * marginal.std),
        differential_entropy=finite(marginal.differential_entropy),
        cre=finite(cre),
        relative=finite(cre / mean) if mean > _ZERO_MEAN_CRES * cre else None,
    )
