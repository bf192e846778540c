"""Columns that are not inputs: probability weights, and derived or logged columns of a design."""

import math
import re

import numpy as np

from crejax._dataset.designs.design import Design, Points
from crejax._dataset.pairwise import find_dependence
from crejax._errors import Finding, listed
from crejax._reading.selection.identifiers import words_of

_WEIGHT_NAME = re.compile(r"\b(w|wt|wgt|weights?|p|prob|probability)\b")
# These say that the weight is not a physical one, whatever it adds up to.
_STATISTICAL_NAME = re.compile(
    r"\b(prob(ability)?|quad(rature)?|gauss|importance|sampling|survey) ?(weights?|wt)\b"
)
# A likelihood may also be an input, as in a risk register. Then it is independent of the others.
_LIKELIHOOD_NAME = re.compile(
    r"\b((log|ln)?(likelihood|lik|like|posterior)|(log|ln) ?(l|weights?|w|prob|post))\b"
)
_SUM_TOLERANCE = 2e-3  # Allows for weights that were printed to three digits.


def not_inputs(points: Points, design: Design) -> dict[str, str]:
    """The columns that are not inputs, each with the reason as a sentence without its subject."""
    names = points.names
    reasons = {}
    # A grid gives any of its columns an exact index. The other designs need a surrogate, which
    # cannot tell the effect of a derived column from that of its arguments.
    if not design.levels_are_exact:
        for j, arguments in design.derived.items():
            reasons[names[j]] = (
                f"is no part of the {design.name} design: it follows from "
                f"{listed([repr(names[k]) for k in arguments])}."
            )
    for j in design.logged:
        reasons[names[j]] = (
            f"is no part of the {design.name} design that the others follow, "
            "so it is taken for a result or a record of the run."
        )
    for j in _weight_columns(points, design):
        reasons[names[j]] = (
            "holds probability weights or likelihoods, which crejax does not apply: the rows count "
            "equally unless --distributions is given. To have the indices under the weights, "
            "resample the rows by them."
        )
    return reasons


def notices_of(reasons: dict[str, str], advice: str) -> tuple[Finding, ...]:
    """One notice for all the columns that have the same reason."""
    notices = []
    for why in dict.fromkeys(reasons.values()):
        names = tuple(name for name in reasons if reasons[name] == why)
        subject = "Each of the columns" if len(names) > 1 else "Column"
        sentence = f"{subject} {listed([repr(name) for name in names])} {why} {advice}"
        notices.append(Finding("design", names, sentence))
    return tuple(notices)


def _weight_columns(points: Points, design: Design) -> list[int]:
    """The columns that weight the rows.

    A name such as "importance weight" is enough. Otherwise two of three signs are needed: the name,
    a sum of 1, and dependence on the other inputs. A physical weight may depend on them too, so a
    column named "weight" needs the sum. Weights in per cent, or with a mean of 1, need all three.
    """
    dimensions = len(points.varying) - max(len(design.derived), 1)
    # The sums of a probability's weights, and of Gauss's rules for Legendre and Hermite.
    sums = np.array([1, 2, math.sqrt(math.pi), math.sqrt(2 * math.pi)]) ** dimensions
    columns = []
    for j in (j for j in points.varying if j not in points.categories):
        name = " ".join(words_of(points.names[j]))
        is_weight = bool(_WEIGHT_NAME.search(name))
        is_likelihood = bool(_LIKELIHOOD_NAME.search(name))
        on_grid = design.levels_are_exact and j in design.derived
        possible_sums = sums if on_grid and is_weight else sums[:1]
        values = points.x[:, j]
        is_normalised = _sums_to(values, possible_sums)
        is_scaled = is_weight and _sums_to(values, np.array([100, len(values)]))
        if (
            _STATISTICAL_NAME.search(name)
            or (is_normalised and (is_weight or is_likelihood))
            or (
                (is_normalised or is_likelihood or is_scaled)
                and (on_grid or _is_dependent(points, j))
            )
        ):
            columns.append(j)
    return columns


def _sums_to(values: np.ndarray, sums: np.ndarray) -> bool:
    return bool(values.min() >= 0 and np.abs(values.sum() / sums - 1).min() < _SUM_TOLERANCE)


def _is_dependent(points: Points, column: int) -> bool:
    others = [j for j in points.varying if j != column]
    categories = [k for k, j in enumerate(others, start=1) if j in points.categories]
    return bool(find_dependence(points.x[:, [column, *others]], categories).linked[0].any())
