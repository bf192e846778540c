"""The last check of an output's indices: none is above 1, or outside its own interval.

Some estimators can pass 1 by noise. One that passes it by much shows that the rows are too few for
the estimator, or are not what it assumes.
"""

from crejax._errors import Finding, listed
from crejax._records.analysis import Interval, OutputRecord

_MAX_INDEX = 1.05
# The other measures that are shares, and so cannot exceed 1, unlike mutual information.
_SHARES = {"sobol": "Sobol index", "sobol_total": "Sobol total"}


def without_impossible_indices(record: OutputRecord, output: str) -> list[Finding]:
    """Clip the indices that noise took out of range, and drop the far-off ones with a warning."""
    kinds = {
        "index": record["first"],
        "pair's index": {" with ".join(pair["inputs"]): pair for pair in record["pairs"]},
        "Shapley share": record.get("shapley", {}),
    }
    left_out = [
        f"the {kind} of {name!r}"
        for kind, entries in kinds.items()
        for name, entry in entries.items()
        if not _mend(entry)
    ]
    totals = record.get("total", {})
    lows = record.get("total_low", {})
    highs = record.get("total_high", {})
    for name, value in totals.items():
        entry = Interval(value=value and max(value, 0.0), low=lows[name], high=highs[name])
        if not _mend(entry):
            left_out.append(f"the total effect of {name!r}")
        totals[name], lows[name], highs[name] = entry["value"], entry["low"], entry["high"]
    # Sobol indices have no intervals, and stay as SALib would give them unless they are far off.
    for measure, kind in _SHARES.items():
        values = record.get("measures", {}).get(measure, {})
        for name in [name for name, value in values.items() if (value or 0) > _MAX_INDEX]:
            values[name] = None
            left_out.append(f"the {kind} of {name!r}")
    if not left_out:
        return []
    ranking = [name for name in record["ranking"] if record["first"][name]["value"] is not None]
    record["ranking"] = ranking
    record["ties"] = [pair for pair in record["ties"] if set(pair) <= set(ranking)]
    sentence = (
        f"For {output!r}, {listed(left_out, 3)} came out well above 1, which is impossible, and "
        f"{'is' if len(left_out) == 1 else 'are'} left out. The rows are too few for that "
        "estimate, or are not the sample that it assumes."
    )
    return [Finding("impossible", (output,), sentence)]


def _mend(entry: Interval) -> bool:
    """Clip the value to 1 and stretch its interval to hold it, or erase it and return False."""
    value = entry["value"]
    low = entry["low"]
    high = entry["high"]
    if value is None:
        return True
    if value > _MAX_INDEX and (low is None or low >= 1):
        entry["value"] = entry["low"] = entry["high"] = None
        return False
    entry["value"] = value = min(value, 1.0)
    if low is not None and high is not None:
        entry["low"] = min(low, value)
        entry["high"] = min(max(high, value), 1.0)
    return True
