"""Times as logs write them: plain numbers, Unix times, clock times and dates."""

import contextlib
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from deploy.scenario.traces.numbers import MISSING, parse_numbers
from deploy.scenario.traces.table import Column
from protocol.arrays import Floats, Ints
from protocol.models import TraceFile, TrafficTrace

_DAY_S = 86_400
_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9, "min": 1 / 60, "days": 1 / _DAY_S}
TIME_UNITS = {
    "ms": "ms|msecs?|milli ?s(ec(onds?)?)?",
    "us": "us$|[µμ]s|usecs?|micro ?s(ec(onds?)?)?",
    "ns": "ns$|nsecs?|nano ?s(ec(onds?)?)?",
    "s": "s$|secs?|seconds?",
    "min": "min$|minutes",
    "days": "days$",
}
# The years 2001 to 2096 as Unix times, and as a spreadsheet numbers its days.
_EPOCH_S, _SERIAL_DAYS = (1e9, 4e9), (36_892, 71_589)
# G-NetTrack writes 2019.12.16_12.27.05, and logcat puts a colon before the milliseconds.
_STAMP = re.compile(
    r"(?:(.+?)[ T_,]+)??(\d\d?)([:.-])([0-5]\d)(?:\3([0-6]\d(?:[.,:]\d+)?))? *"
    r"(?:([AaPp])\.?[Mm]\.?)? *([A-Za-z ]*?)(?:([-+])(\d\d):?(\d\d)?)?( \d{4})?"
)
_DATED = re.compile(r"\d[:/_T]\d|\d-\d+-\d|\d\.\d+\.\d{4}\b|[A-Za-z]{3}.*\d")
_COMPACT = re.compile(r"(20\d{6})[_ ]?(\d{6})\b")
_GAP = r"(?i)delta|gap|\biat\b|inter.?arrival"
_NOT_A_TIME = "not a known form of time; write all as seconds, or as 2024-03-31 14:05:09.250"


def parse_times(column: Column, rows: Ints, spec: TraceFile) -> Floats:
    """Seconds from the earliest, and NaN where a time is missing."""
    cells = (column := column.pick(rows)).cells
    example = next((text for text in map(str, cells) if text.strip().casefold() not in MISSING), "")
    if cells.dtype.kind in "mM":
        return _seconds(cells - cells.min())
    if re.fullmatch(r"\d\.\d{5}E\+\d\d", example):
        raise column.fault(0, "which a spreadsheet has rounded; save the times with all digits")
    for name in [name for name in column.table.names if name.lower() == "date"][:1]:
        dates = column.table.cells(name).iloc[rows]  # a column of its own, beside the clock times
        if re.match(r"\d+:", example) and dates.nunique() > 1:
            column = replace(column, cells=dates.map(str).to_numpy(object) + " " + cells.map(str))
    if _DATED.search(example) or (_COMPACT.match(example) and not spec.time_unit):
        seconds = _stamps(column, spec.date_order)
        return np.round(seconds - np.nanmin(seconds), 9)
    values, per_second = _amounts(column, spec.time_unit)
    # A Unix time in floating point is good to a microsecond, and a spreadsheet's to a millisecond.
    digits = 6 if np.nanmax(np.abs(values)) / per_second > _EPOCH_S[0] else 12
    return np.round((values - np.nanmin(values)) / per_second, 3 if per_second < 1 else digits)


def packet_times(column: Column, rows: Ints, spec: TrafficTrace) -> Floats:
    if spec.sample_ms:
        return np.arange(len(rows)) * (spec.sample_ms / 1e3)
    if spec.duration_ms and not spec.gap_column:  # its times count from the recording's start
        amounts, per_second = _amounts(column := column.pick(rows), spec.time_unit)
        column.require(amounts >= 0, "not a time from the start; leave out duration_ms")
        return amounts / per_second
    if not spec.gap_column:
        times_s, is_gap = parse_times(column, rows, spec), re.search(_GAP, column.name)
        if is_gap and (np.diff(times_s) < 0).any():
            raise column.fault(0, "which seems to be a gap; name it with --gap-column")
        return times_s
    if spec.gap_to_next is None and "next" in f"{column.name} {column.table.title}".lower():
        raise column.fault(0, "perhaps to the row below; give --gap-to-next or --no-gap-to-next")
    # A gap runs between neighbouring rows, even if a filter leaves one of them out.
    gaps, per_second = _amounts(column, spec.time_unit)
    unused = -1 if spec.gap_to_next else 0
    gaps[unused] = 0 if spec.gap_to_next else np.nan_to_num(gaps[unused])
    column.require(gaps >= 0, "not a gap; give 0 or more")
    return np.round(np.cumsum(np.roll(gaps, -unused))[rows] / per_second, 9)


def _amounts(column: Column, unit: str | None) -> tuple[Floats, float]:
    """A column of times or gaps in plain numbers, and how many of its unit make a second."""
    if column.cells.dtype.kind == "m":
        return _seconds(column.cells), 1.0
    if "';'" in column.table.layout:  # where 1.250 may well be 1250
        column = replace(column, decimal=column.decimal or "unknown")
    values, named = parse_numbers(column, TIME_UNITS)
    column.require(~(np.abs(values) > 1e19), "too large for a time; mend it")
    column.require(~np.isnan(values) | ~np.isnan(values).all(), "as is every time; check it")
    unit = unit or named or ("s" if column.table.has_packets else None)
    return values, _PER_SECOND[unit or _unit_by_size(column, values)]


def _unit_by_size(column: Column, values: Floats) -> str:
    known, row = values[~np.isnan(values)], int(np.nanargmax(values))
    middle, span = np.median(known), np.ptp(known)
    for unit in ("s", "ms", "us", "ns"):
        if _EPOCH_S[0] < middle / _PER_SECOND[unit] < _EPOCH_S[1] and span < middle / 30:
            return unit
    if _SERIAL_DAYS[0] < middle < _SERIAL_DAYS[1] and 0 < span < 0.05 * len(known):
        problem = "which may be a spreadsheet's date; give --time-unit days or --time-unit s"
        raise column.fault(row, problem)
    if len(known) > 1 and known.any() and not (known % 1).any():
        problem = "and whole numbers do not show the unit of time; give --time-unit s"
        raise column.fault(row, f"{problem}, or else ms, us or ns")
    column.table.notes.append(f"took {column.name} for seconds; if not, give --time-unit")
    return "s"


def _seconds(durations: "pd.Series[Any]") -> Floats:
    return np.array(durations.to_numpy() / np.timedelta64(1, "s"))


def _stamps(column: Column, date_order: str | None) -> Floats:
    texts = [str(cell).strip(" \"'") for cell in column.cells.tolist()]
    texts = [_COMPACT.sub(r"\1T\2", x) for x in texts] if _COMPACT.match(texts[0]) else texts
    is_known = np.array([len(text) > 7 or text.casefold() not in MISSING for text in texts])
    column = column.pick(np.flatnonzero(is_known))
    texts = np.array(texts, object)[is_known].tolist()
    seconds = np.full(len(is_known), np.nan)
    with contextlib.suppress(ValueError, OverflowError):
        if len({*map(len, texts)}) == 1:  # so that all have a time zone, or none has
            moments = pd.Series(pd.to_datetime(texts, format="ISO8601", utc=True))
            seconds[is_known] = _seconds(moments - moments.min())
            return seconds
    parts = np.fromiter(map(_day_and_clock, texts), [("day", "O"), ("clock", "f8"), ("zone", "O")])
    days, clock_s, zones = parts["day"], parts["clock"], parts["zone"]
    is_alike = (zones == zones[0]) & ((days == "") == (days[0] == ""))
    column.require(is_alike & ~np.isnan(clock_s), _NOT_A_TIME)
    if days[0]:
        seconds[is_known] = clock_s + _days(column, days, date_order) * _DAY_S
        return seconds
    seconds[is_known] = clock_s = np.unwrap(clock_s, period=_DAY_S)  # which may pass midnight
    if np.ptp(clock_s) > _DAY_S / 2 and (np.diff(clock_s) < -60).any():
        raise column.fault(0, "and the day of each row is not plain; write the dates too")
    return seconds


def _day_and_clock(text: str) -> tuple[str, float, str]:
    """The date as it is written, the seconds since its midnight in UTC, and any zone's name."""
    if not (found := _STAMP.fullmatch(text[:60])):
        return text[:60], np.nan if ":" in text else 0.0, "no clock"
    day, hour, _, minute, second, half, zone, sign, zone_h, zone_min, year = found.groups("")
    hours = int(hour) % 12 + 12 * (half in "Pp") if half else int(hour)
    minutes = int(minute) - (int(sign + zone_h) * 60 + int(sign + (zone_min or "0")) if sign else 0)
    seconds = float(second.replace(",", ".").replace(":", ".") or (0 if day or half else "nan"))
    return day + year, 3_600 * hours + 60 * minutes + seconds, "Z" if sign else zone


def _days(column: Column, texts: Any, order: str | None) -> Floats:
    """Days from the earliest. 01/02 is open only if its two readings space the rows differently."""
    codes, days = pd.factorize(pd.Index(texts))
    forms, has_year = ["mixed"], re.search(r"\d{4}|\d\W+\w+\W+\d", days[0])
    if found := re.fullmatch(r"\d\d?([-./ ])\d\d?(?:\1(\d\d|\d{4}))?", days[0]):
        orders = [order] if order else ["dmy"] if found[1] == "." else ["dmy", "mdy"]
        year = "y" if len(found[2] or "") == 2 else "Y"
        forms = [found[1].join(f"%{field}" for field in one).replace("y", year) for one in orders]
    days = days if has_year else days + f"{found[1] if found else ' '}2000"
    readings: list[Any] = [pd.to_datetime(days, "coerce", format=f, utc=True) for f in forms]
    column.require(max((np.array(d.notna()) for d in readings), key=sum)[codes], _NOT_A_TIME)
    numbers = [(d - d.min()).days.to_numpy(float) for d in readings if not d.hasnans]
    may_start_with_year = "%y" in forms[0] and not order and numbers[0].max() > 300
    if may_start_with_year or not np.array_equal(numbers[0], numbers[-1]):
        problem = "where the day or the month may come first; give --date-order dmy"
        raise column.fault(int((codes == 1).argmax()), f"{problem}, or else mdy or ymd")
    column.require((numbers[0] < 300)[codes] | bool(has_year), "with no year; write the years too")
    return np.array(numbers[0][codes])
