"""The part of the migration from scenario format 1 that depends on what a trace file holds.

Where today's reader asks for a key, the value that format 1 assumed is written in. Where format 1
misread the file, the scenario is refused, since its run cannot be repeated.
"""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from msgspec.structs import replace

from deploy.scenario.traces.gains import GAIN_UNITS, RECEIVED_POWER
from deploy.scenario.traces.no_reading import equals
from deploy.scenario.traces.numbers import is_number, parse_numbers, unit_in
from deploy.scenario.traces.series import Series, read_channel, read_traffic
from deploy.scenario.traces.sizes import SIZE_UNITS
from deploy.scenario.traces.table import Column, Table
from deploy.scenario.traces.times import TIME_UNITS
from protocol.errors import InputError
from protocol.models import ChannelTrace, TraceFile, TrafficTrace

# The key and the value that format 1 assumed, by the words with which a refusal asks for them.
_ASSUMED = {
    "do not show the unit of time": ("time_unit", "s"),
    "--decimal point or": ("decimal", "point"),
    "--unit linear or --unit db": ("unit", "db"),
    "--no-gap-to-next": ("gap_to_next", False),
}
# What format 1 knew: the names that show a unit of time, and the lines that are no rows.
_NAMED_TIME = r"(?i)(^|[\W_])([mµun]s(ec)?|(milli|micro|nano)s(econds?)?|days)\W*$"
_TOTAL = r'(?i)[\s"]*(```|(grand )?(totals?|sum|mean|average)\b)'
_REMARK = r'[\s"]*[^\W\d]{2}[^,;|\t]*[,;|\t]*$'


def migrated_trace(model: TraceFile) -> TraceFile:
    model, series = _read_as_assumed(replace(model, format_1=None))
    for cause in _misreadings(model, series):
        raise InputError(
            f"{model.file}: the slotbid that stored this scenario {cause}, so its run cannot be "
            "repeated; make a new run from your own scenario, without `format = 1`"
        )
    return model


def _read_as_assumed(model: Any) -> tuple[TraceFile, Series]:
    try:
        return model, (read_channel if isinstance(model, ChannelTrace) else read_traffic)(model)
    except InputError as error:
        keys = _assumed_keys(model, str(error))
        if (completed := replace(model, **keys)) == model:
            raise
    return _read_as_assumed(completed)


def _assumed_keys(model: Any, refusal: str) -> dict[str, object]:
    if "no column" in refusal:
        names = [key for key in ("column", "where") if hasattr(model, key)]
        return {key: _console_name(getattr(model, key)) for key in names}
    if "--missing none" in refusal and "none" not in (missing := _listed(model.missing)):
        return {"missing": (*missing, "none")}
    asked = (_ASSUMED[words] for words in _ASSUMED if words in refusal)
    return {key: value for key, value in asked if getattr(model, key, "") is None}


def _listed(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


def _console_name(name: Any) -> Any:
    """On srsRAN's console, dl.rsrp was the serving cell's and ul.rsrp a neighbour's."""
    if isinstance(name, tuple):
        return tuple(map(_console_name, name))
    if isinstance(name, str) and re.match(r"[du]l\.(pci|rsrp)\b", name):
        return name[3:] if name[0] == "d" else f"neighbour{name[2:]}"
    return name


def _misreadings(model: TraceFile, series: Series) -> Iterator[str]:
    keys = ("column", "size_column", "time_column", "gap_column")
    if any(str(getattr(model, key, "")).isdecimal() for key in keys):
        yield from _of_numbered_columns(series.table)
    if model.time_column or getattr(model, "gap_column", None):
        yield from _of_times(model, series.columns[-1], series.duration_s)
    elif isinstance(model, ChannelTrace):
        yield from _of_remarks(series.table)
    if isinstance(model, ChannelTrace):
        yield from _of_gains(model, series)
    elif isinstance(model, TrafficTrace):
        yield from _of_sizes(model, series)


def _of_numbered_columns(table: Table) -> Iterator[str]:
    some = table.load(list(range(len(table.names))), np.arange(min(len(table.lines), 200)))
    if table.layout == "npz" and any(dtype.kind == "m" for dtype in some.dtypes):
        yield "did not count a member of timedelta64 as a column"
    # It took the first of these marks that most lines had, but knew numbers between spaces.
    marks = "\t;|, "
    rank = next((n for n, mark in enumerate(marks) if f"by {mark!r}" in table.layout), 0)
    rows = [row for row in some.map(str).to_numpy() if rank < 4 or not all(map(is_number, row))]
    if 2 * sum(any(mark in "".join(row) for mark in marks[:rank]) for row in rows) > len(some):
        yield "split its lines at a mark that is part of a cell"


def _of_times(model: TraceFile, clock: Column, duration_s: float) -> Iterator[str]:
    first = str(clock.cells.iloc[0]).strip()
    unit = unit_in(clock.name, TIME_UNITS)
    knew_unit = model.time_unit or re.search(_NAMED_TIME, clock.name) or re.match(r"\d{13}", first)
    if is_number(first) and unit not in (None, "s") and not knew_unit:
        yield f"took {clock.name} for seconds"
    if re.match(r"20\d{12}\b", first) and not model.time_unit:
        yield f"took the dates in {clock.name} for seconds"
    if re.match(r"\d+:", first) and duration_s >= 86_400:
        yield f"took the clock times in {clock.name} for those of one day"
    if clock.table.layout == "Parquet" and clock.cells.dtype == np.float32:
        yield f"rounded the 32-bit times in {clock.name}"


def _of_remarks(table: Table) -> Iterator[str]:
    if re.search(r"(^|[,;|\t])\d+(\s*$|[,;|\t])", table.title):
        yield f"counted a line of the title {table.title[:40]!r} as a row"
    for line in table.remarks:
        has_number = "by ' '" in table.layout and re.search(r"\s-?\d", line)
        if not re.match(_TOTAL, line) and (has_number or not re.match(_REMARK, line)):
            yield f"counted the line {line[:40]!r} as a row"


def _of_gains(model: ChannelTrace, series: Series) -> Iterator[str]:
    column, notes = series.columns[0], " ".join(series.table.notes)
    named = unit_in(column.name, GAIN_UNITS)
    if named in ("loss", "mbps", "kbps", "bps", "other") and model.unit in (None, "db", "dbm"):
        yield f"took {column.name} for a gain in dB"
    if model.unit == "db" and model.mean_db is None and unit_in(column.name, RECEIVED_POWER):
        yield f"took {column.name}, a received power, for an SNR"
    knew_dbm = model.unit or re.search("(?i)rsrp|rssi|dbm", column.name)
    if "took 0 for a logger's mark" in notes and not knew_dbm:
        yield "took the mark 0 dBm for a reading"
    if not series.missing:
        return
    words = [str(word).casefold() for word in _listed(model.missing)]
    with contextlib.suppress(InputError):  # from a row that a filter leaves out
        written = parse_numbers(column, GAIN_UNITS, words)[0]
        for mark in (99.9, -99.9, *map(float, filter(re.compile(r"-?\d+\.\d+").fullmatch, words))):
            was_missed = (equals(written, mark) & (written != mark)).any()
            if was_missed and not equals(series.values, mark).any():
                yield f"took the mark {mark:g} for a reading, since it is a 32-bit float"


def _of_sizes(model: TrafficTrace, series: Series) -> Iterator[str]:
    name = series.columns[0].name
    is_in_bytes = not model.packet_bytes and model.size_unit != "bits"
    if is_in_bytes and unit_in(name, SIZE_UNITS) in ("bits", "other"):
        yield f"took {name} for bytes"
    if name == "UE Length":
        yield "counted the headers of GTP-U as the UE's data"
    if any("copies of packets" in note for note in series.table.notes):
        yield "counted each copy of a packet"
