"""Parsing dates as microseconds since 1970, and times and durations as seconds."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_MONTHS = "january february march april may june july august september october november december"
_MONTH_OF = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), start=1)
    for length in (3, 4, 9)
}
_CLOCK = r"(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s?([ap]m)?"
_TIME = re.compile(_CLOCK, re.IGNORECASE)
# Days before the clock, as pandas, Python and Slurm write them.
_DAYS = re.compile(r"(-?\d{1,6})(?: days?,?(?: \+?|$)|-(?=\d\d:\d\d:))")
_ISO_DURATION = re.compile(r"PT(?=\d)(?:(\d{1,9})H)?(?:(\d{1,9})M)?(?:(\d{1,12}(?:\.\d+)?)S)?")
_PART = r"(\d{1,4}|[a-z]{3,9})"
_DATE = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{_PART}(?:st|nd|rd|th)?([-/. 年])\s?"
    rf"{_PART}(?:st|nd|rd|th)?(?:\2|,|月| )\s?(\d{{1,4}})日?"
    rf"(?:(?:T|,?\s+)(?P<clock>{_CLOCK})\s?(?:Z|UTC|GMT)?(?P<zone>[-+]\d\d:?\d\d)?)?",
    re.IGNORECASE,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_YEAR_AND_MONTH = re.compile(r"(\d{4})[-/](\d\d)|(\d\d?|[a-z]{3,9})[-/ ](\d{4})", re.IGNORECASE)


def parse_iso_date(text: str) -> int | None:
    """An ISO date such as 2024-01-31T12:00, the one unambiguous form, or None."""
    try:
        return _microseconds(datetime.fromisoformat(text)) if _ISO.match(text) else None
    except ValueError:
        return None


def _microseconds(moment: datetime) -> int:
    return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH) // _MICROSECOND


def parse_time(text: str) -> float | None:
    """A time of day or a duration such as 13:05:30 or 2 days 01:00:00, in seconds."""
    if duration := _ISO_DURATION.fullmatch(text):
        return int(duration[1] or 0) * 3600 + int(duration[2] or 0) * 60 + float(duration[3] or 0)
    days = 0
    if match := _DAYS.match(text):
        days = int(match[1])
        text = text[match.end() :] or "0:00"
    if not (match := _TIME.fullmatch(text)):
        return None
    hours, minutes, seconds, am_pm = match.groups("")
    hour = int(hours) % 12 + 12 * (am_pm.lower() == "pm") if am_pm else int(hours)
    return (24 * days + hour) * 3600 + int(minutes) * 60 + float(seconds.replace(",", ".") or 0)


def date_readings(texts: Sequence[str], order: str | None) -> list[list[int | None]]:
    """`texts` as dates, in the order of day and month that parses the most of them.

    There are two readings if the order is ambiguous, and none if the texts are not dates.
    """
    sample = texts[:: len(texts) // 200 + 1]
    orders = [order] if order else ["dmy", "mdy"]
    if not any(_parse_date(text, candidate) is not None for text in sample for candidate in orders):
        return []
    if all(_ISO.match(text) for text in texts):
        orders = orders[:1]
    readings = [[_parse_date(text, candidate) for text in texts] for candidate in orders]
    fewest = min(reading.count(None) for reading in readings)
    best = [reading for reading in readings if reading.count(None) == fewest]
    # Nobody writes the month first with dots between.
    dotted = all(re.match(r"\d+\.", text) for text in sample if text[:1].isdigit())
    return best[:1] if dotted or best[0] == best[-1] else best


def _parse_date(text: str, order: str) -> int | None:
    if (moment := parse_iso_date(text)) is not None:
        return moment
    try:
        if match := _DATE.fullmatch(text):
            return _from_parts(match, order)
        if match := _YEAR_AND_MONTH.fullmatch(text):
            return _day(match[1] or match[4], match[2] or match[3], "1")
    except ValueError:
        pass
    return None


def _from_parts(match: re.Match[str], order: str) -> int | None:
    first, separator, second, third = match.group(1, 2, 3, 4)
    if first.isalpha():
        order = "mdy"
    elif len(first) == 4:
        order = "ymd"
    elif second.isalpha() and order == "mdy":
        order = "dmy"
    elif separator in ". " and second.isdigit() and len(first + second + third) < 6:
        return None  # a version such as 1.2.10
    part = dict(zip(order, (first, second, third), strict=True))
    seconds = parse_time(match["clock"] or "0:00") or 0
    if zone := match["zone"]:
        seconds -= int(zone[0] + "1") * (int(zone[1:3]) * 3600 + int(zone[-2:]) * 60)
    return _day(part["y"], part["m"], part["d"]) + round(seconds * 1e6)


def _day(year: str, month: str, day: str) -> int:
    number = int(year)
    if len(year) == 2:
        # The POSIX rule for a year of two digits.
        number += 2000 if number < 69 else 1900
    elif not 1000 <= number <= 2999:
        raise ValueError(year)
    return _microseconds(datetime(number, _MONTH_OF.get(month.lower()) or int(month), int(day)))
