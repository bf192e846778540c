"""Whether enough rows break the limits, and enough do not, to say what causes it."""

from collections.abc import Mapping

import numpy as np

from crejax._dataset.dataset import Dataset
from crejax._errors import Finding
from crejax._running.limits import Limit, limit_findings

ANY_LIMIT = "any limit"
_FEW = 30


def check(rows: Dataset) -> list[Finding]:
    limits = {name: limit for name, limit in rows.limits.items() if name in rows.outputs}
    named = {name: limit for name, limit in limits.items() if name != ANY_LIMIT}
    findings = list(limit_findings(named, {name: rows.y(name) for name in named}))
    for name, limit in limits.items():
        broken = int(limit.broken_by(rows.y(name)).sum())
        if 0 < (fewer := min(broken, len(rows) - broken)) < _FEW:
            steady = float(f"{100 * len(rows) / fewer:.2g}")
            sentence = (
                f"Too few rows {'break' if fewer == broken else 'meet'} "
                f"{limit_words(rows, name)}: {fewer} of {len(rows):,}. The ranking is rough; about "
                f"{steady:,.0f} runs, or a nearer limit, would steady it."
            )
            findings.append(Finding("few failures", (name,), sentence))
    return findings


def limit_words(rows: Dataset, name: str) -> str:
    return name if name == ANY_LIMIT else f"the limit {rows.limits[name].text(name)}"


def worst_margin(limits: Mapping[str, Limit], outputs: Mapping[str, np.ndarray]) -> np.ndarray:
    """How far each row is beyond its worst limit, in that output's standard deviations."""
    margins = []
    for name, (low, high) in limits.items():
        y = outputs[name]
        unit = np.nanstd(y) if np.isfinite(y).any() else 1.0
        ends = ((end, side) for end, side in ((low, -1), (high, 1)) if end is not None)
        margins += [side * (y - end) / (unit or 1.0) for end, side in ends]
    return np.max(margins, axis=0)
