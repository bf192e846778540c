"""What a plan or a what-if says about each limit: its risk, its causes and its worst corner."""

from collections.abc import Mapping

from crejax._errors import listed
from crejax._present.plan_numbers import ppm, ppm_span
from crejax._present.text import Block, number, table_of
from crejax._records.plan import LimitFields, PlannedLimit
from crejax._running.limits import Limit

_MAX_LIMITS_SUMMARISED = 6
_MAX_DRIVERS_NAMED = 3
_MIN_SHARE_NAMED = 0.1  # the share that an input other than the leading one needs in the summary


def limits_of(record: LimitFields) -> dict[str, Limit]:
    limits = record.get("limits", {})
    return {name: Limit(limit["low"], limit["high"]) for name, limit in limits.items()}


def failure_sentence(record: LimitFields) -> str:
    assert "failure_before" in record, "'failure_before' is missing"
    assert "failure_after" in record, "'failure_after' is missing"
    before = record["failure_before"]
    after = record["failure_after"]
    which = "any limit" if len(limits_of(record)) > 1 else "the limit"
    if "corners" in record:
        which += " at any corner"
    return (
        f"The probability of breaking {which}, in parts per million (ppm), goes from "
        f"{ppm(before['value'])} (95% interval {ppm_span(before)}) to {ppm(after['value'])} "
        f"({ppm_span(after)})."
    )


def corners_text(corners: Mapping[str, list[float | str]]) -> str:
    """As in "T = 0, 25, 70 and Vin = 18, 22"."""
    lists = [f"{name} = {', '.join(map(_value_text, corners[name]))}" for name in corners]
    return listed(lists, len(lists))


def summary_blocks(record: LimitFields) -> list[Block]:
    """The limits that fail most, with their shares of the failures and the inputs behind them."""
    limits = record.get("limits", {})
    if not limits or any("drivers_after" not in limit for limit in limits.values()):
        return []  # An earlier release saved this record, without drivers.
    by_share = sorted(limits, key=lambda name: -_largest_share(limits[name]))
    names = [name for name in limits if name in by_share[:_MAX_LIMITS_SUMMARISED]]
    shown = [limits[name] for name in names]
    columns = [("limit on", "<", names)]
    for when, field in (("today", "before"), ("after", "after")):
        shares = [_percent(limit.get(f"share_{field}")) for limit in shown if len(limits) > 1]
        columns += [
            (f"ppm {when}", ">", [ppm(limit[field]["value"]) for limit in shown]),
            ("of failures", ">", shares),
            ("driven by", "<", [_leaders(limit.get(f"drivers_{field}", {})) for limit in shown]),
        ]
    blocks: list[Block] = [table_of(*columns)]
    sentences = []
    if len(limits) > len(names):
        sentences.append(f"Not listed: {len(limits) - len(names):,} limits that fail less often.")
    if corners := record.get("corners"):
        worst = [f"{corner_text(limits[name].get('worst_corner'))} for {name}" for name in names]
        sentences.append(f"The corners are {corners_text(corners)}.")
        sentences.append(f"The worst is {'; '.join(worst)}.")
    return [*blocks, " ".join(sentences)] if sentences else blocks


def detail_blocks(record: LimitFields) -> list[Block]:
    """Every limit with its intervals and capability, and then the shares of its drivers."""
    return [*_risk_blocks(record), *_driver_blocks(record)]


def _risk_blocks(record: LimitFields) -> list[Block]:
    if not (limits := record.get("limits", {}).values()):
        return []
    columns = [("limit", "<", [limit.text(name) for name, limit in limits_of(record).items()])]
    for when, field in (("today", "before"), ("after", "after")):
        risks = [limit[field] for limit in limits]
        columns.append((f"ppm {when}", ">", [ppm(risk["value"]) for risk in risks]))
        columns.append(("95% interval", ">", list(map(ppm_span, risks))))
    if not record.get("by_yield", True):
        return ["Each limit on its own:", table_of(*columns)] if len(limits) > 1 else []
    for when, field in (("today", "cpk_before"), ("after", "cpk_after")):
        cells = [number(limit.get(field), ",.2f", missing="") for limit in limits]
        columns.append((f"Cpk {when}", ">", cells))
    return ["Each limit on its own. Cpk is by the percentile method.", table_of(*columns)]


def _driver_blocks(record: LimitFields) -> list[Block]:
    limits = record.get("limits", {})
    if not any(limit.get("drivers_before") for limit in limits.values()):
        return []
    columns = [("limit on", "<", list(limits))]
    for when, field in (("today", "drivers_before"), ("after", "drivers_after")):
        leading = [
            list(each.get(field, {}).items())[:_MAX_DRIVERS_NAMED] for each in limits.values()
        ]
        cells = [", ".join(f"{name} {share:.0%}" for name, share in pairs) for pairs in leading]
        columns.append((when, "<", cells))
    worst = [corner_text(limit.get("worst_corner")) for limit in limits.values()]
    meaning = "The inputs' shares in how far the failing parts lie from the usual ones:"
    return [meaning, table_of(*columns, ("worst corner", "<", worst))]


def _largest_share(limit: PlannedLimit) -> float:
    return max(limit.get("share_before") or 0, limit.get("share_after") or 0)


def _percent(share: float | None) -> str:
    if share is None:
        return ""
    return "under 1%" if share < 0.005 else f"{share:.0%}"


def _leaders(drivers: Mapping[str, float]) -> str:
    names = [name for i, name in enumerate(drivers) if not i or drivers[name] >= _MIN_SHARE_NAMED]
    return ", ".join(names[:_MAX_DRIVERS_NAMED])


def corner_text(corner: Mapping[str, float | str] | None) -> str:
    return ", ".join(f"{name}={_value_text(value)}" for name, value in (corner or {}).items())


def _value_text(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:z.10g}"
