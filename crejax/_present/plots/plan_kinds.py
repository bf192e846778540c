"""Choosing the plot that `Plan.plot` asks for."""

from crejax._errors import InputError, did_you_mean
from crejax._present.plan_text import changes_of
from crejax._present.plots import settling, spending, style
from crejax._present.plots.kinds import Drawing, checked_top, not_computed
from crejax._records.plan import Change, PlanRecord

# How many inputs each kind names by default. None means that the kind takes no `top`.
_PLAN_TOP = {"plan": style.MAX_BARS, "cost": 12, "frontier": 5, "distribution": None, "runs": None}


def plan_drawing(
    record: PlanRecord, kind: str, *, output: str | None = None, top: int | None = None
) -> Drawing:
    """The drawing for the arguments of `Plan.plot`."""
    count = checked_top(kind, top, _PLAN_TOP)
    if output is not None and kind != "distribution":
        raise InputError(f"output goes with plot('distribution'), not with {kind!r}.")
    match kind:
        case "plan":
            return lambda canvas: spending.plan(canvas, record, count)
        case "cost" if not spending.cost_points(record):
            raise InputError(
                "No input can be halved, so there is no cost of halving to plot. Unlock an input, "
                "or lower its floor."
            )
        case "cost":
            return lambda canvas: spending.cost(canvas, record, count)
        case "frontier":
            if (frontier := record["frontier"]) is None:
                raise not_computed("frontier", "Plan")
            return lambda canvas: spending.frontier(canvas, record, frontier, count)
        case "runs":
            if (chosen := record.get("chosen_runs")) is None:
                raise InputError("This plan chose no runs. Give plan a Simulator, or runs=.")
            return lambda canvas: settling.settling(canvas, record, chosen)
        case _:
            return _distribution(record, record["output"] if output is None else output)


def _distribution(record: PlanRecord, output: str | None) -> Drawing:
    changes = changes_of(record)
    limits = record.get("limits", {})
    if output not in changes:
        hint = did_you_mean(str(output), filter(None, changes)) if record["output"] else ""
        raise InputError(f"The plan has no output {output!r}. {hint or 'Leave it out.'}")
    # A model's only output has no name, so it takes the only limit.
    limit = limits.get(output or next(iter(limits), ""))
    return lambda canvas: spending.distribution(canvas, changes[output], output, limit)


def change_drawing(change: Change) -> Drawing:
    """The one plot of a what-if."""
    return lambda canvas: spending.distribution(canvas, change, None)
