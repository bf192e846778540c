"""The table with which a plan opens: what to buy, with each input in the terms it was given in."""

import math
from collections.abc import Mapping, Sequence

from crejax._errors import listed
from crejax._numbers import format_si
from crejax._present.plan_numbers import format_for_range, left_text, money, share_left, yield_text
from crejax._present.text import LINE_WIDTH, Block, table_of
from crejax._records.plan import InputTable, PlannedInput, PlannedTolerance, PlanRecord

_WHY_LOCKED = {"asked": "locked", "unpriced": "no price"}
_FLOOR_TOLERANCE = 1.001  # an optimiser may stop just short of a bound
_RANGE_END_TOLERANCE = 1e-4  # the same slack, as a share of the range in which a mean may move
_TYPED_DIGITS = 6  # a nominal value with no more digits than this is shown as it is
_DIGITS = 3  # the significant digits of a tolerance
_ROUNDING = 1e-5  # a relative slack, so that 3 times a std of 166.667 is shown as 500
_POSITIONS = ("mean", "median", "mode", "low", "high", "loc")  # keys that are values of the input


def has_tolerances(record: PlanRecord) -> bool:
    """Whether the record has tolerances. A plan that an earlier release saved has none."""
    return any(entry.get("tolerance_before") for entry in record["inputs"].values())


def by_spend(inputs: Mapping[str, PlannedInput]) -> dict[str, PlannedInput]:
    """The inputs by falling spend. Ties put moved inputs first, and then go by importance."""

    def rank(name: str) -> tuple[float, bool, float]:
        entry = inputs[name]
        return (-entry["spend"], not entry.get("shift"), -(entry["importance"] or 0))

    return {name: inputs[name] for name in sorted(inputs, key=rank)}


def is_bought(entry: PlannedInput) -> bool:
    """Whether the plan takes a grade or a scale. A grade may be free, or keep the spread."""
    return entry["scale"] != 1 or entry.get("left_without") is not None


def is_moved(entry: PlannedInput) -> bool:
    """Whether the plan sets the mean through `move`. A grade's own mean does not count."""
    return bool(entry.get("move") and entry.get("shift"))


def changed_inputs(record: PlanRecord) -> dict[str, PlannedInput]:
    """The inputs that the plan buys or moves, in order of the money spent on them."""
    inputs = by_spend(record["inputs"])
    return {name: entry for name, entry in inputs.items() if is_bought(entry) or is_moved(entry)}


def purchase_blocks(record: PlanRecord) -> list[Block]:
    """The table of changed inputs with its total and any yield, and the sentences under it."""
    if not (inputs := changed_inputs(record)):
        return [*_unchanged_sentences(record), *_key_sentences(record["inputs"])]
    by_risk = "limits" in record
    rows: list[tuple[str, ...]] = [
        (
            name,
            *_today_and_after(entry),
            entry.get("unit") or "",
            entry.get("grade") or "",
            money(entry["spend"]),
            left_text(entry.get("left_without"), by_risk=by_risk),
            ", ".join(filter(None, [constraint_note(entry), _move_note(entry)])),
        )
        for name, entry in inputs.items()
    ]
    rows.append(("total", "", "", "", "", money(record["spent"]), "", ""))
    if "failure_before" in record and "failure_after" in record and record.get("by_yield", True):
        risks = (record["failure_before"], record["failure_after"])
        rows.append(("yield", *map(yield_text, risks), "", "", "", "", ""))
    titles = ("input", "today", "after", "unit", "grade", "price", "without it", "")
    table = table_of(*zip(titles, "<>><<>><", zip(*rows, strict=True), strict=True))
    key = " ".join([*_key_sentences(record["inputs"]), "Prices are on top of today's."])
    return [table, *_unchanged_sentences(record), *_without_sentences(record), key]


def _unchanged_sentences(record: PlanRecord) -> list[str]:
    """One line for all the inputs that stay as they are, the most important first."""
    changed = changed_inputs(record)
    names = [
        f"{name} ({note})" if (note := constraint_note(entry)) else name
        for name, entry in by_spend(record["inputs"]).items()
        if name not in changed
    ]
    sentences = []
    for most in range(1, len(names) + 1):
        sentence = f"Unchanged: {listed(names, most)}."
        if sentences and len(sentence) > LINE_WIDTH:
            break
        sentences = [sentence]
    return sentences


def keys_text(table: InputTable, ends: Sequence[float] | None = None) -> str:
    """A table's keys as text, as in "mean 0.001, EF 10".

    Values of the input, such as a mean, get enough digits to be placed between the `ends`.
    """

    def text(key: str, value: float | str) -> str:
        if isinstance(value, str):  # a tolerance in percent, or a nominal value with a prefix
            return f"{key} {value}"
        form = format_for_range(ends if ends and key in _POSITIONS else [0, value], _DIGITS)
        shown = format(value, f"z.{_TYPED_DIGITS}g" if _is_typed(value) else f"z{form}")
        return f"{'EF' if key == 'error_factor' else key} {shown}"

    keys = dict(table)
    if keys.pop("distribution", None) in ("weibull", "gamma") and keys.get("low") == 0:
        del keys["low"]
    return ", ".join(text(key, value) for key, value in keys.items())


def _is_banded(entry: PlannedInput) -> bool:
    """Whether a nominal value and a tolerance describe the input, today and after the plan."""
    bands = [entry.get("tolerance_before"), entry.get("tolerance_after")]
    if entry.get("toleranced") or all(not band or band["shape"] != "other" for band in bands):
        return True
    if entry.get("distribution_before") or entry.get("distribution_after"):
        return False
    # For a skewed input of no named family, the band would reach values of the wrong sign.
    band = bands[0]
    ends = entry.get("range_before")
    return not (band and ends and band["nominal"] + band["lower"] < 0 < ends[0])


def _today_and_after(entry: PlannedInput) -> tuple[str, str]:
    if _is_banded(entry):
        return (
            _dimension(entry.get("tolerance_before"), tightened=False),
            _dimension(entry.get("tolerance_after"), tightened=entry["scale"] < 1),
        )
    mean = entry.get("mean") or 0.0
    today: InputTable = {"mean": mean, "std": entry.get("std_before") or 0.0}
    after: InputTable = {"mean": mean + entry.get("shift", 0), "std": entry.get("std_after") or 0.0}
    return (
        keys_text(entry.get("distribution_before") or today, entry.get("range_before")),
        keys_text(entry.get("distribution_after") or after, entry.get("range_after")),
    )


def _without_sentences(record: PlanRecord) -> list[str]:
    if all(entry.get("left_without") is None for entry in record["inputs"].values()):
        return []
    risk = record.get("failure_after")
    figure = "probability of failure" if risk else "share of today's CRE"
    with_all = left_text(risk["value"] if risk else share_left(record), by_risk=bool(risk))
    return [
        f'"Without it" is the {figure} that would be left if only that purchase were dropped, '
        f"against {with_all} with them all."
    ]


def _key_sentences(inputs: Mapping[str, PlannedInput]) -> list[str]:
    """Sentences that define a tolerance and an error factor, since the yield depends on that."""
    names_by_meaning: dict[str, list[str]] = {}
    has_error_factor = False
    for name, entry in inputs.items():
        is_shown = is_bought(entry) or is_moved(entry)
        matters = is_shown or entry.get("toleranced")
        tolerance = entry.get("tolerance_before")
        if not _is_banded(entry):
            tables = (entry.get("distribution_before"), entry.get("distribution_after"))
            has_error_factor |= is_shown and any("error_factor" in (t or {}) for t in tables)
        elif matters and tolerance and tolerance["upper"] > tolerance["lower"]:
            names_by_meaning.setdefault(_meaning(tolerance), []).append(name)
    meanings = [f"{meaning} for {listed(names)}" for meaning, names in names_by_meaning.items()]
    if len(meanings) < 2:
        meanings = list(names_by_meaning)
    sentences = [f"A tolerance is taken as {'; '.join(meanings)}."] if meanings else []
    if has_error_factor:
        sentences.append("EF is a lognormal's error factor: its 95th percentile over its median.")
    return sentences


def _is_typed(value: float) -> bool:
    return math.isclose(float(f"{value:.{_TYPED_DIGITS}g}"), value, rel_tol=1e-12)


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
    if _is_typed(nominal):
        digits = max(digits, _TYPED_DIGITS)
    return format_si(nominal, digits) if tolerance["prefixed"] else f"{nominal:z.{digits}g}"


def _dimension(tolerance: PlannedTolerance | None, *, tightened: bool) -> str:
    """As in 10k ±5%, or 20 +0.03/-0.01, with any values at which parts are screened out."""
    if tolerance is None:
        return ""

    def text(deviation: float) -> str:
        if tolerance["percent"]:
            deviation *= 100 / abs(tolerance["nominal"])
        digits = _DIGITS + 1  # a typed tolerance such as 0.1875 needs the extra digit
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
    sides = [
        f"{'-' if upper < 0 else '+'}{text(abs(upper))}",
        f"{'+' if lower > 0 else '-'}{text(abs(lower))}",
    ]
    band = f"±{text(upper)}" if symmetric else "/".join(sides)
    screen = [
        f", {key} {format_si(end, _TYPED_DIGITS) if tolerance['prefixed'] else format(end, 'g')}"
        for key, end in (("low", tolerance.get("low")), ("high", tolerance.get("high")))
        if end is not None
    ]
    return f"{nominal_text(tolerance)} {band}{''.join(screen)}"


def _rounded_down(size: float) -> float:
    """Round a tolerance down, since parts made to a wider one would miss the target."""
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
