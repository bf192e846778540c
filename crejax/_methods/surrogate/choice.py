"""Whether an output's indices come from a Gaussian process, and if not, why not."""

from collections.abc import Callable

import numpy as np

from crejax._dataset.checks import dependence, distributions
from crejax._dataset.copula import copula_misfit
from crejax._dataset.dataset import Dataset
from crejax._dataset.designs.design import Support
from crejax._errors import listed
from crejax._measures.arguments import FEWEST_ROWS
from crejax._methods.surrogate.emulation import Emulation
from crejax._methods.surrogate.population import has_stated_dependence
from crejax._surrogate.emulator import Emulator
from crejax._surrogate.process import MOST_ROWS

Fitter = Callable[[Dataset, str], Emulator]

_ALL_BUT_EXACT = 0.99
_FEWEST_DRAWS = 20
_MOST_INPUTS = 40
_MOST_WORK = 16  # outputs, each counted once more for every 700 rows
_LEAST_R2 = {Support.SOUND: 0.1, Support.BIASES_BINS: 0.1, Support.SURROGATE_ONLY: 0.5}
_COPULA_TOLERANCE = 0.02


def suits_a_process(rows: Dataset) -> bool:
    """Few draws, or a design on which bins go wrong."""
    if rows.design.support is not Support.SOUND:
        return rows.design.support is not Support.NO_RANKING
    return _FEWEST_DRAWS <= rows.cluster_count <= MOST_ROWS


def choose_method(
    rows: Dataset,
    output: str,
    sign: int,
    insisted: bool | None,
    outputs: int = 1,
    fit: Fitter = Emulator,
) -> Emulation | str | None:
    """An emulation; or the reason that bins must do; or None where they are the right choice."""
    if (
        insisted is False
        or rows.cluster_count < FEWEST_ROWS
        or rows.design.support is Support.NO_RANKING
    ):
        return None
    if insisted:
        return emulate(rows, output, sign, insisted=True, fit=fit)
    has_laws = rows.distributions is not None and not rows.sampled
    if not (suits_a_process(rows) or (has_laws and rows.cluster_count > MOST_ROWS)):
        return None
    if len(rows.inputs) > _MOST_INPUTS:
        return f"{len(rows.inputs):,} inputs are too many to fit in good time (--surrogate insists)"
    if outputs * (1 + min(len(rows), MOST_ROWS) / 700) > _MOST_WORK:
        return f"{outputs:,} outputs are too many to fit in good time (--surrogate insists)"
    if rows.design.support is Support.SOUND and (suspects := dependence.output_like_inputs(rows)):
        return f"{list(rows.inputs)[next(iter(suspects))]!r} looks like another output"
    found = emulate(rows, output, sign, insisted=False, fit=fit)
    if suits_a_process(rows) or isinstance(found, str) or found.emulator.bent_r2 > _ALL_BUT_EXACT:
        return found
    if any(
        distributions.mismatch_of(rows)
    ):  # only a surrogate can answer for other laws than the rows' own
        return found
    return "on so many rows they beat a fit with scatter, even one that knows the distributions"


def emulate(
    rows: Dataset,
    output: str,
    sign: int,
    *,
    insisted: bool,
    fit: Fitter = Emulator,
) -> Emulation | str:
    """The emulation, or the reason that there is none, to follow "because"."""
    if partial := [repr(name) for name, one in rows.inputs.items() if one.applies_by]:
        return f"it would run {listed(partial)} where that does not apply"
    if not insisted and distributions.mismatch_of(rows).mostly_uncovered:
        return "it could only guess at most of the given distributions (--surrogate insists)"
    if not insisted and rows.design.support is Support.SOUND:
        names = list(rows.inputs)
        if crowded := [repr(names[j]) for j, count in rows.labels.items() if 4 * count > len(rows)]:
            return f"{listed(crowded)} has too few rows to a label"
        if len(np.unique(rows.y(output))) <= 2:
            return f"{output!r} takes only two values"
    fits_copula = bool(rows.linked) and not has_stated_dependence(rows)
    if fits_copula and (misfit := copula_misfit(rows)):
        return misfit
    try:
        emulator = fit(rows, output)
    except np.linalg.LinAlgError:
        return f"its fit to {output!r} failed"
    least = _LEAST_R2[rows.design.support]
    least = (
        -np.inf
        if insisted and rows.design.support is not Support.SURROGATE_ONLY
        else max(least, 4 / rows.cluster_count)
    )
    # A few far rows can sink the plain R² of a long-tailed output that is otherwise well fitted.
    if not (emulator.r2 > least or emulator.bent_r2 > max(least, 0.7)):
        return f"its fit to {output!r} failed: its R² on held-out rows is {emulator.r2:.2f}"
    emulation = Emulation(rows, output, sign, emulator)
    if fits_copula and emulation.copula_error() > _COPULA_TOLERANCE:
        return "correlations (a Gaussian copula) for the inputs' dependence contradict the bins"
    return emulation
