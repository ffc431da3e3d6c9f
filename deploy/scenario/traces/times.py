"""Times as logs write them: plain numbers, epochs, clock times and dates."""

import re
from datetime import date, datetime

import numpy as np
from dateutil import parser

from deploy.scenario.traces.numbers import Cells, is_missing, parse_numbers
from protocol.arrays import Floats, Ints

_DAY_S = 86_400
_SECONDS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9, "days": 1 / _DAY_S}
_UNIT_WORDS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msec|millis(?:econds?)?",
    "us": "us|µs|usec|micros(?:econds?)?",
    "ns": "ns|nsec|nanos(?:econds?)?",
    "days": "days",
}
# Unix times of the years 2001 to 2096.
_EPOCH = (1e9, 4e9)
# The same years as a spreadsheet numbers its days.
_SERIAL_DAYS = (36_892, 71_589)
_CLOCK = re.compile(
    r"(?:(?P<day>.+?)[ T_,]+)??(?P<h>\d{1,2})(?P<mark>[:.-])(?P<m>\d\d)"
    r"(?:(?P=mark)(?P<s>\d\d(?:[.,:]\d+)?))?\s*(?P<half>[AaPp])?(?(half)\.?[Mm]\.?)"
    r"\s*(?P<zone>[A-Za-z][A-Za-z ]*)?(?:(?P<sign>[-+])(?P<zh>\d\d):?(?P<zm>\d\d)?)?"
    r"(?: (?P<year>\d{4}))?"
)
_MINUTES = re.compile(r"(\d{1,2}):(\d\d[.,]\d+)")
_NOT_A_TIME = "not a time; write seconds, or a form such as 2024-03-31 14:05:09.250"


def parse_times(cells: Cells, unit: str | None, notes: list[str]) -> Floats:
    """Seconds from the earliest, and NaN where a time is missing."""
    example = next((text for text in cells.texts if not is_missing(text)), "")
    if re.search(r"\d[:/_T]\d|\d-\d+-\d|\d\.\d+\.\d{4}\b|[A-Za-z]{3}.*\d", example):
        seconds = _dates(cells, notes)
        return np.round(seconds - np.nanmin(seconds), 9)
    values, per_second = parse_amounts(cells, unit, notes)
    cells.require(~np.isnan(values) | ~np.isnan(values).all(), "and so is every time; check it")
    # An epoch in floating point is good to a microsecond, and a spreadsheet's to a millisecond.
    digits = 6 if np.nanmax(np.abs(values)) / per_second > _EPOCH[0] else 12
    digits = 3 if per_second < 1 else digits
    return np.round((values - np.nanmin(values)) / per_second, digits)


def parse_amounts(cells: Cells, unit: str | None, notes: list[str]) -> tuple[Floats, float]:
    """A column of times or gaps in plain numbers, and how many of its unit make a second."""
    if unit is None:
        for name, words in _UNIT_WORDS.items():
            if re.search(rf"(^|[\W_])({words})\W*$", cells.name, re.IGNORECASE):
                unit = name
    values = parse_numbers(cells, [_UNIT_WORDS[unit or "s"]])
    cells.require(~(np.abs(values) > 1e19), "too large for a time; mend it")
    if unit is None:
        known = values[~np.isnan(values)]
        first = next(iter(known), 0.0)
        if _SERIAL_DAYS[0] < first < _SERIAL_DAYS[1] and 0 < np.ptp(known) < 0.05 * len(known):
            raise cells.fault(
                int(np.nanargmin(values)),
                "which may be seconds or a spreadsheet's date; set the time unit to s or days",
            )
        epochs = [name for name, per in _SECONDS.items() if _EPOCH[0] < first / per < _EPOCH[1]]
        unit = epochs[0] if epochs else "s"
        kind = f"Unix time in {unit}" if epochs else "seconds"
        notes.append(f"took {cells.name} for {kind}; if that is wrong, set the time unit")
    return values, _SECONDS[unit]


def _dates(cells: Cells, notes: list[str]) -> Floats:
    clock_s = np.full(len(cells.texts), np.nan)
    days: dict[str, int] = {}
    day_rows = np.zeros(len(cells.texts), int)
    zones: set[tuple[str, bool]] = set()
    for row, text in enumerate(cells.texts):
        text = text.strip().strip("\"'")
        if short := _MINUTES.fullmatch(text):  # what a spreadsheet leaves of a fine clock time
            day, clock_s[row] = "", int(short[1]) * 60 + float(short[2].replace(",", "."))
        elif found := _CLOCK.fullmatch(text):
            day = f"{found['day'] or ''} {found['year'] or ''}".strip()
            if not day and found["s"] is None and not found["half"]:
                raise cells.fault(row, "which may be hours or minutes; write h:mm:ss")
            clock_s[row] = _clock_seconds(found)
            if np.isnan(clock_s[row]):
                raise cells.fault(row, _NOT_A_TIME)
            zone = (found["zone"] or "").upper()
            offset = bool(found["sign"]) or zone in ("Z", "UTC", "GMT")
            zones.add(("" if offset else zone, offset))
            if len(zones) > 1:
                raise cells.fault(row, "in another time zone than the rows above; use offsets")
        elif is_missing(text):
            continue
        else:
            day, clock_s[row] = text, 0.0
        day_rows[row] = days.setdefault(day, len(days))
    if "" not in days:
        clock_s += _day_numbers(cells, list(days), day_rows)[day_rows] * _DAY_S
        return clock_s
    if len(days) > 1:
        odd = np.flatnonzero((day_rows > 0) & ~np.isnan(clock_s))[0]
        raise cells.fault(int(odd), "unlike the times above it; write them all alike")
    return _past_midnight(cells, clock_s, notes)


def _clock_seconds(found: re.Match[str]) -> float:
    hours, minutes = int(found["h"]), int(found["m"])
    seconds = float(re.sub("[,:]", ".", found["s"] or "0"))
    if hours > (12 if found["half"] else 24) or minutes > 59 or seconds >= 61:
        return np.nan
    if found["half"]:
        hours = hours % 12 + (12 if found["half"] in "Pp" else 0)
    if found["sign"]:
        offset = int(found["zh"]) * 60 + int(found["zm"] or 0)
        minutes -= offset if found["sign"] == "+" else -offset
    return hours * 3_600 + minutes * 60 + seconds


def _past_midnight(cells: Cells, clock_s: Floats, notes: list[str]) -> Floats:
    """Clock times with no date: a log that spans most of the dial has passed the dial's end."""
    dial = 3_600 if _MINUTES.fullmatch(cells.texts[int(np.nanargmax(clock_s))].strip()) else _DAY_S
    ordered = np.sort(clock_s[~np.isnan(clock_s)])
    gaps = np.diff(ordered, append=ordered[0] + dial)
    if gaps[:-1].max(initial=0) <= dial / 2:
        return clock_s
    notes.append(f"took {cells.name} to run past {'midnight' if dial == _DAY_S else 'the hour'}")
    return np.where(clock_s <= ordered[gaps.argmax()], clock_s + dial, clock_s)


def _day_numbers(cells: Cells, days: list[str], day_rows: Ints) -> Floats:
    """Days from the earliest. 01/02 is ambiguous only if the two readings space the rows apart
    differently."""
    readings: list[Floats] = []
    bad = 0
    for day_first in (True, False):
        parsed = [_day(text, day_first) for text in days]
        if None in parsed:
            bad = max(bad, parsed.index(None))
        else:
            numbers = np.array([day.toordinal() for day in parsed if day], float)
            readings.append(numbers - numbers.min())
    if not readings:
        raise cells.fault(int((day_rows == bad).argmax()), _NOT_A_TIME)
    if not np.array_equal(readings[0], readings[-1]):
        raise cells.fault(
            int((day_rows == 1).argmax()), "where day or month may come first; write year-month-day"
        )
    return readings[0]


def _day(text: str, day_first: bool) -> date | None:
    try:
        if parts := re.fullmatch(r"(\d{4})\D(\d\d?)\D(\d\d?)", text):
            return date(*map(int, parts.groups()))
        if parts := re.fullmatch(r"(\d\d?)(\D)(\d\d?)\2(\d{4}|\d\d)", text):
            first, second, year = int(parts[1]), int(parts[3]), int(parts[4])
            day, month = (first, second) if day_first or parts[2] == "." else (second, first)
            return date(year + 2_000 if year < 100 else year, month, day)
        if re.search(r"[A-Za-z]{3}.*\d|\d.*[A-Za-z]{3}|^\d{8}$", text):
            return parser.parse(text, default=datetime(2_000, 1, 1), ignoretz=True).date()
    except (ValueError, OverflowError):
        pass
    return None
