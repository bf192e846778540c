"""From the arguments of a plan's `plot` to a drawing."""

from crejax._errors import InputError
from crejax._present.plots import spending, style
from crejax._present.plots.kinds import Drawing, checked_top, not_computed
from crejax._records.plan import Change, PlanRecord

_PLAN_TOP = {"plan": style.MOST_ROWS, "cost": 12, "frontier": 5, "distribution": None}


def plan_drawing(record: PlanRecord, kind: str, *, top: int | None = None) -> Drawing:
    most = checked_top(kind, top, _PLAN_TOP)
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
            return change_drawing(record, record["output"])


def change_drawing(change: Change, output: str | None = None) -> Drawing:
    return lambda canvas: spending.distribution(canvas, change, output)
