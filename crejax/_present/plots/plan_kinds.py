"""From the arguments of a plan's `plot` to a drawing."""

from crejax._errors import InputError, did_you_mean
from crejax._present.plan_text import changes_of
from crejax._present.plots import spending, style
from crejax._present.plots.kinds import Drawing, checked_top, not_computed
from crejax._records.plan import Change, PlanRecord

_PLAN_TOP = {"plan": style.MOST_ROWS, "cost": 12, "frontier": 5, "distribution": None}


def plan_drawing(
    record: PlanRecord, kind: str, *, output: str | None = None, top: int | None = None
) -> Drawing:
    most = checked_top(kind, top, _PLAN_TOP)
    if output is not None and kind != "distribution":
        raise InputError(f"output goes with plot('distribution'), not with {kind!r}.")
    match kind:
        case "plan":
            return lambda canvas: spending.plan(canvas, record, most)
        case "cost" if not spending.priced(record):
            raise InputError("No input has a cost of halving. Unlock one, or lower its floor.")
        case "cost":
            return lambda canvas: spending.cost(canvas, record, most)
        case "frontier":
            if (frontier := record["frontier"]) is None:
                raise not_computed("frontier", "Plan")
            return lambda canvas: spending.frontier(canvas, record, frontier, most)
        case _:
            return _distribution(record, record["output"] if output is None else output)


def _distribution(record: PlanRecord, output: str | None) -> Drawing:
    changes, limits = changes_of(record), record.get("limits", {})
    if output not in changes:
        hint = did_you_mean(str(output), filter(None, changes)) if record["output"] else ""
        raise InputError(f"The plan has no output {output!r}. {hint or 'Leave it out.'}")
    limit = limits.get(output or next(iter(limits), ""))
    return lambda canvas: spending.distribution(canvas, changes[output], output, limit)


def change_drawing(change: Change) -> Drawing:
    return lambda canvas: spending.distribution(canvas, change, None)
