"""Whether there are enough rows on each side of a limit to say what causes breaking it."""

from collections.abc import Mapping

import numpy as np

from crejax._dataset.conditions import condition_findings
from crejax._dataset.dataset import Dataset
from crejax._errors import Finding
from crejax._running.limits import Limit, limit_findings

ANY_LIMIT = "any limit"  # The name of the extra output that several limits add.
# A count has a relative standard error of 1 / √count: 18% at the first of these, 10% at the second.
_MIN_ROWS_EACH_SIDE = 30
_ADVISED_ROWS_EACH_SIDE = 100


def check(dataset: Dataset) -> list[Finding]:
    """Warn about limits that look mistaken, and limits that few rows break or few rows meet."""
    limits = {name: limit for name, limit in dataset.limits.items() if name in dataset.outputs}
    stated = {name: limit for name, limit in limits.items() if name != ANY_LIMIT}
    findings = list(limit_findings(stated, {name: dataset.successes.y(name) for name in stated}))
    findings += condition_findings(dataset, stated)
    for name in limits:
        broken = int(dataset.broken(name).sum())
        fewer = min(broken, len(dataset) - broken)
        if 0 < fewer < _MIN_ROWS_EACH_SIDE:
            advised_runs = float(f"{_ADVISED_ROWS_EACH_SIDE * len(dataset) / fewer:.2g}")
            sentence = (
                f"Too few rows {'break' if fewer == broken else 'meet'} "
                f"{limit_phrase(dataset, name)}: {fewer} of {len(dataset):,}. The ranking is "
                f"unreliable. Use about {advised_runs:,.0f} runs, or a limit nearer to the "
                "output's usual values."
            )
            findings.append(Finding("few failures", (name,), sentence))
    return findings


def limit_phrase(dataset: Dataset, name: str) -> str:
    """An output's limit for a sentence, such as "the limit stress < 300" or "any limit"."""
    return name if name == ANY_LIMIT else f"the limit {dataset.limits[name].text(name)}"


def worst_margin(limits: Mapping[str, Limit], outputs: Mapping[str, np.ndarray]) -> np.ndarray:
    """How far each row is beyond its worst limit, in that output's standard deviations."""
    margins = []
    for name, limit in limits.items():
        y = outputs[name]
        std = np.nanstd(y) if np.isfinite(y).any() else 1.0
        for bound, side in ((limit.low, -1), (limit.high, 1)):
            if bound is not None:
                margins.append(side * (y - bound) / (std or 1.0))
    return np.max(margins, axis=0)
