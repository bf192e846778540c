"""How a plan's money, risks and dimensions are written."""

import math
from collections.abc import Sequence

from crejax._present.text import number
from crejax._records.plan import Estimate

_LEAST_PPM = 0.001  # No distribution is known well enough to tell smaller risks apart.


def money(amount: float | None) -> str:
    return number(amount, ",.0f" if amount and 1e3 <= abs(amount) < 1e15 else ".4g")


def ppm(probability: float) -> str:
    """Parts per million, to three significant digits and never with an exponent."""
    parts = float(f"{1e6 * probability:.3g}")
    if parts < _LEAST_PPM:
        return f"under {_LEAST_PPM:g}"
    return f"{parts:,.0f}" if parts >= 100 else f"{parts:g}"


def ppm_span(risk: Estimate) -> str:
    """A probability's interval in parts per million."""
    if 1e6 * risk["low"] >= _LEAST_PPM:
        return f"{ppm(risk['low'])} to {ppm(risk['high'])}"
    return f"0 to {ppm(max(risk['high'], 1e-6 * _LEAST_PPM))}"


def yield_text(risk: float) -> str:
    """The share that passes, in percent, with the digits that show three of the risk's."""
    if 1e6 * risk < _LEAST_PPM:
        return f"over {100 - 1e-4 * _LEAST_PPM:.9g}%"
    decimals = max(-math.floor(math.log10(risk)), 1)
    return f"{100 * (1 - risk):.{decimals}f}%"


def format_for_range(edges: Sequence[float], digits: int) -> str:
    """A format that shows the range's width to `digits` digits, however far it is from zero."""
    size = max(abs(edges[0]), abs(edges[-1]))
    width = edges[-1] - edges[0]
    digits += max(int(math.log10(size / width)), 0) if width else 3
    whole_digits = len(str(round(size))) if size < 1e6 else 0  # 1250, not 1.25e+03
    return f".{min(max(digits, whole_digits), 17)}g"  # a float has at most 17 digits
