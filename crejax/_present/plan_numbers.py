"""How a plan's money, risks and dimensions are written."""

import math
from collections.abc import Sequence

from crejax._present.text import number
from crejax._records.plan import Estimate, PlanRecord

_LEAST_PPM = 0.001  # No distribution is known well enough to tell smaller risks apart.
# If a risk may be this many times its estimate, a headline gives the interval's upper end instead.
_MAX_UNDERSTATEMENT = 10


def money(amount: float | None) -> str:
    return number(amount, ",.0f" if amount and 1e3 <= abs(amount) < 1e15 else ".4g")


def ppm(probability: float) -> str:
    """Parts per million, to three significant digits and never with an exponent."""
    parts = float(f"{1e6 * probability:.3g}")
    if parts < _LEAST_PPM:
        return f"under {_LEAST_PPM:g}"
    return f"{parts:,.0f}" if parts >= 100 else f"{parts:g}"


def left_text(left: float | None, *, by_risk: bool) -> str:
    """What a plan leaves: a probability of failure, or else a share of the CRE."""
    if left is None:
        return ""
    return f"{ppm(left)} ppm" if by_risk else number(left)


def share_left(record: PlanRecord) -> float:
    """The share of today's CRE that the plan leaves, averaged over the outputs."""
    return record.get("mean_cre_left", record["cre_left"])["value"]


def ppm_span(risk: Estimate) -> str:
    """A probability's interval in parts per million."""
    if 1e6 * risk["low"] >= _LEAST_PPM:
        return f"{ppm(risk['low'])} to {ppm(risk['high'])}"
    return f"0 to {ppm(max(risk['high'], 1e-6 * _LEAST_PPM))}"


def claimed_ppm(risk: Estimate) -> str:
    """The estimate in parts per million or, if that says little, the interval's upper end."""
    return ppm(risk["value"]) if _is_informative(risk) else f"up to {ppm(risk['high'])}"


def yield_text(risk: Estimate) -> str:
    """The share that passes, in percent, with the digits that show three of the risk's."""
    is_bound = not _is_informative(risk) or 1e6 * risk["value"] < _LEAST_PPM
    failing = max(risk["high"], 1e-6 * _LEAST_PPM) if is_bound else risk["value"]
    decimals = max(-math.floor(math.log10(failing)), 1)
    if is_bound:
        steps = math.floor(10 ** (decimals + 2) * (1 - failing) + 1e-4)  # A bound is rounded down.
        return f"over {steps / 10**decimals:.12g}%"
    return f"{100 * (1 - failing):.{decimals}f}%"


def _is_informative(risk: Estimate) -> bool:
    return risk["high"] <= max(_MAX_UNDERSTATEMENT * risk["value"], 1e-6 * _LEAST_PPM)


def format_for_range(edges: Sequence[float], digits: int) -> str:
    """A format that shows the range's width to `digits` digits, however far it is from zero."""
    size = max(abs(edges[0]), abs(edges[-1]))
    width = edges[-1] - edges[0]
    digits += max(int(math.log10(size / width)), 0) if width else 3
    whole_digits = len(str(round(size))) if size < 1e6 else 0  # 1250, not 1.25e+03
    return f".{min(max(digits, whole_digits), 17)}g"  # a float has at most 17 digits
