"""The table with which a plan opens: nominal values and tolerances, as on a drawing."""

import math
from collections.abc import Mapping

from crejax._errors import listed
from crejax._numbers import format_si
from crejax._present.plan_numbers import format_for_range, money, yield_text
from crejax._present.text import TextTable, table_of
from crejax._records.plan import PlannedInput, PlannedTolerance, PlanRecord

_WHY_LOCKED = {"asked": "locked", "unpriced": "no price"}
_FLOOR_TOLERANCE = 1.001  # an optimiser may stop just short of a bound
_RANGE_END_TOLERANCE = 1e-4  # the same, as a share of the range in which a mean may move
_TYPED_DIGITS = 6  # a nominal value with no more digits than this is shown as it is
_DIGITS = 3  # of a tolerance
_ROUNDING = 1e-5  # three times a std of 166.667 is meant to be 500


def has_tolerances(record: PlanRecord) -> bool:
    """False for a plan that an earlier release saved."""
    return any(entry.get("tolerance_before") for entry in record["inputs"].values())


def by_spend(inputs: Mapping[str, PlannedInput]) -> dict[str, PlannedInput]:
    """The inputs in order of the money spent on them; then the moved, and then by importance."""

    def rank(name: str) -> tuple[float, bool, float]:
        entry = inputs[name]
        return (-entry["spend"], not entry.get("shift"), -(entry["importance"] or 0))

    return {name: inputs[name] for name in sorted(inputs, key=rank)}


def drawing_table(record: PlanRecord) -> TextTable:
    """A row for each input, one for the total price and, with limits, one for the yield."""
    rows: list[tuple[str, ...]] = [
        (
            name,
            _dimension(entry.get("tolerance_before"), tightened=False),
            _dimension(entry.get("tolerance_after"), tightened=entry["scale"] < 1),
            entry.get("unit") or "",
            entry.get("grade") or "",
            money(entry["spend"]),
            ", ".join(filter(None, [constraint_note(entry), _move_note(entry)])),
        )
        for name, entry in by_spend(record["inputs"]).items()
    ]
    rows.append(("total", "", "", "", "", money(record["spent"]), ""))
    if "failure_before" in record and "failure_after" in record:
        risks = (record["failure_before"], record["failure_after"])
        rows.append(("yield", *map(yield_text, risks), "", "", "", ""))
    titles = ("input", "today", "after", "unit", "grade", "price", "")
    return table_of(*zip(titles, "<>><<><", zip(*rows, strict=True), strict=True))


def tolerance_sentence(inputs: Mapping[str, PlannedInput]) -> str:
    """What a tolerance was taken to mean, on which the yield depends as much as on its size."""
    names_by_meaning: dict[str, list[str]] = {}
    for name, entry in inputs.items():
        tolerance = entry.get("tolerance_before")
        if tolerance and tolerance["upper"] > tolerance["lower"]:
            names_by_meaning.setdefault(_meaning(tolerance), []).append(name)
    meanings = [f"{meaning} for {listed(names)}" for meaning, names in names_by_meaning.items()]
    if len(meanings) < 2:
        meanings = list(names_by_meaning) or ["3 standard deviations"]
    return f"A tolerance is taken as {'; '.join(meanings)}. Prices are on top of today's."


def constraint_note(entry: PlannedInput) -> str:
    """What kept the plan from tightening this input further, if anything did."""
    if entry["locked"]:
        return _WHY_LOCKED.get(entry["locked"], entry["locked"])
    return "at its floor" if entry["scale"] <= entry["floor"] * _FLOOR_TOLERANCE else ""


def nominal_text(tolerance: PlannedTolerance) -> str:
    """A nominal value, with enough digits to place it within a hundredth of its tolerance."""
    nominal = tolerance["nominal"]
    form = format_for_range([nominal + tolerance["lower"], nominal + tolerance["upper"]], 4)
    digits = int(form[1:-1])
    if math.isclose(float(f"{nominal:.{_TYPED_DIGITS}g}"), nominal, rel_tol=1e-12):
        digits = max(digits, _TYPED_DIGITS)
    return format_si(nominal, digits) if tolerance["prefixed"] else f"{nominal:z.{digits}g}"


def _dimension(tolerance: PlannedTolerance | None, *, tightened: bool) -> str:
    """As in 10k ±5%, or 20 +0.03/-0.01."""
    if tolerance is None:
        return ""

    def text(deviation: float) -> str:
        if tolerance["percent"]:
            deviation *= 100 / abs(tolerance["nominal"])
        digits = _DIGITS + 1  # which a typed tolerance such as 0.1875 may need
        is_round = math.isclose(float(f"{deviation:.{digits}g}"), deviation, rel_tol=_ROUNDING)
        if symmetric and not is_round:
            digits = _DIGITS
            deviation = _rounded_down(deviation) if tightened else deviation
        if tolerance["prefixed"] and not tolerance["percent"]:
            return format_si(deviation, digits)
        return f"{float(f'{deviation:.{digits}g}'):zg}{'%' if tolerance['percent'] else ''}"

    lower = tolerance["lower"]
    upper = tolerance["upper"]
    symmetric = math.isclose(-lower, upper)
    if lower == upper:
        return nominal_text(tolerance)
    if symmetric:
        return f"{nominal_text(tolerance)} ±{text(upper)}"
    sides = (f"{'-' if side < 0 else '+'}{text(abs(side))}" for side in (upper, lower))
    return f"{nominal_text(tolerance)} {'/'.join(sides)}"


def _rounded_down(size: float) -> float:
    """Parts made to a tolerance that was rounded up would miss the target."""
    last_place = 10.0 ** (math.floor(math.log10(size)) + 1 - _DIGITS)
    return math.floor(size / last_place) * last_place


def _move_note(entry: PlannedInput) -> str:
    ends = entry.get("move")
    if not ends or not (shift := entry.get("shift")):
        return ""
    mean = (entry.get("mean") or 0) + shift
    room = min(abs(mean - end) for end in ends) / (ends[1] - ends[0])
    return "moved as far as allowed" if room < _RANGE_END_TOLERANCE else "moved"


def _meaning(tolerance: PlannedTolerance) -> str:
    shape = tolerance["shape"]
    if shape in ("uniform", "triangular"):
        return f"the whole range of a {shape} distribution"
    of_what = "of a normal distribution" if shape == "normal" else "about the mean"
    return f"{tolerance['sigmas']:g} standard deviations {of_what}"
