"""A channel or traffic trace as it was understood: values in time order, and what was assumed."""

from dataclasses import dataclass

import numpy as np

from deploy.scenario.traces.gains import read_gains
from deploy.scenario.traces.numbers import Cells, parse_numbers
from deploy.scenario.traces.rows import listed, read_rows
from deploy.scenario.traces.sources import note_identities, note_interleaved
from deploy.scenario.traces.table import ColumnError, Table
from deploy.scenario.traces.times import parse_amounts, parse_times
from protocol.arrays import Bools, Floats, Ints
from protocol.errors import InputError
from protocol.scenario import ChannelTrace, TrafficTrace

# What a logger writes for a size that it does not know.
_NO_SIZE = (2**31 - 1, 2**32 - 1, 2.0**63, 2.0**64)
_LONGEST_S = 1e9


@dataclass(frozen=True)
class Series:
    """`values` are gains in dB, or packet sizes in bits. `times_s` count from the first row."""

    values: Floats
    times_s: Floats | None
    duration_s: float | None
    missing: int
    table: Table


def read_channel(spec: ChannelTrace) -> Series:
    timed = [] if spec.time_column is None else [spec.time_column]
    table, rows = read_rows(spec, [spec.column, *timed])
    try:
        gains_db = read_gains(table, rows, spec.unit, listed(spec.missing))
        valid = ~np.isnan(gains_db)
        if not valid.any():
            raise InputError(f"every value of {table.columns[0].name} is missing; check the column")
        if not timed:
            step_s = None if spec.sample_ms is None else spec.sample_ms / 1e3
            times_s = None if step_s is None else np.arange(len(valid)) * step_s
        else:
            clock = table.columns[1].pick(rows)
            times_s = parse_times(clock, spec.time_unit, table.notes)
            clock.require(~(np.isnan(times_s) & valid), "but its row has a value; give the time")
            clock.require(~(times_s > _LONGEST_S), "decades from the first time; mend one of them")
    except InputError as error:
        raise InputError(f"{spec.file}: {error}") from None
    missing = int((~valid).sum())
    by_time = _by_time(valid, times_s)
    note = note_interleaved(table, rows[by_time], gains_db[by_time], lambda db: f"{db:.1f} dB")
    if note := note or note_identities(table, rows, filtered=table.columns[1 + len(timed) :]):
        table.notes.append(note)
    if times_s is None:
        return Series(gains_db[valid], None, None, missing, table)
    times, values = _in_order(times_s[valid], gains_db[valid], table)
    return Series(values, times, float(np.nanmax(times_s)), missing, table)


def read_traffic(spec: TrafficTrace) -> Series:
    """Without names for them, the columns are Wireshark's Length and Time."""
    when = spec.time_column or spec.gap_column or "Time"
    try:
        table, rows = read_rows(
            spec, [when if spec.packet_bytes else spec.size_column or "Length", when]
        )
    except ColumnError as error:
        lacking = []
        if not (spec.size_column or spec.packet_bytes):
            lacking.append("--size-column")
        if not (spec.time_column or spec.gap_column):
            lacking.append("--time-column")
        if lacking and error.column in ("Length", "Time"):
            raise InputError(
                f"{spec.file} lacks Wireshark's columns; name its own with {' and '.join(lacking)}"
            ) from None
        raise
    try:
        cells, clock = (column.pick(rows) for column in table.columns[:2])
        bits = (
            np.full(len(rows), 8.0 * spec.packet_bytes) if spec.packet_bytes else _bits(cells, spec)
        )
        valid = bits > 0
        if not valid.any():
            raise InputError(f"every value of {cells.name} is 0 or missing; check the column")
        if spec.gap_column:
            times_s = _add_up_gaps(table, rows, spec)
        elif spec.duration_ms:  # its times count from the start of the recording
            amounts, per_second = parse_amounts(clock, spec.time_unit, table.notes)
            clock.require(amounts >= 0, "not a time from the start; leave out duration_ms")
            times_s = amounts / per_second
        else:
            is_wiresharks = table.kind in ("capture", "listing")
            times_s = parse_times(
                clock, spec.time_unit or ("s" if is_wiresharks else None), table.notes
            )
            clock.require(~(np.isnan(times_s) & valid), "but its row has a size; give the time")
        if spec.duration_ms is None:
            times_s -= times_s[valid].min()
        clock.require(~(times_s > _LONGEST_S), "decades from the first time; mend one of them")
    except InputError as error:
        raise InputError(f"{spec.file}: {error}") from None
    if missing := int((~valid).sum()):
        table.notes.append(f"left out {missing:,} rows whose size is 0 or missing")
    _note_senders(table, rows, _by_time(valid, times_s), bits)
    times, values = _in_order(times_s[valid], bits[valid], table, bool(spec.duration_ms))
    return Series(values, times, float(times[-1]), missing, table)


def _note_senders(table: Table, rows: Ints, by_time: Ints, bits: Floats) -> None:
    """One sender's packets differ in size by protocol and port, so a named sender comes first."""
    if table.identities:
        note = note_identities(table, rows, filtered=table.columns[2:])
    else:
        sizes_db = 10 * np.log10(bits[by_time] / 8)
        note = note_interleaved(
            table, rows[by_time], sizes_db, lambda db: f"{10 ** (db / 10):,.0f} bytes"
        )
    if note:
        table.notes.append(note)


def _by_time(valid: Bools, times_s: Floats | None) -> Ints:
    """The places of the valid rows, in order of time."""
    places = np.flatnonzero(valid)
    return places if times_s is None else places[np.argsort(times_s[places], kind="stable")]


def _bits(cells: Cells, spec: TrafficTrace) -> Floats:
    units = ["bytes?", "B"] if spec.size_unit == "bytes" else ["bits?"]
    sizes = parse_numbers(cells, units, whole=True)
    sizes[np.isin(sizes, _NO_SIZE)] = np.nan
    cells.require(~((sizes < 0) | (sizes > 1e12) | (sizes % 1 > 0)), "not a size; mend it")
    return sizes * (8 if spec.size_unit == "bytes" else 1)


def _add_up_gaps(table: Table, rows: Ints, spec: TrafficTrace) -> Floats:
    """A gap runs between neighbouring rows, even if the filter leaves one of them out."""
    cells = table.columns[1]
    gaps, per_second = parse_amounts(cells, spec.time_unit, table.notes)
    unused = -1 if spec.gap_to_next else 0
    gaps[unused] = np.nan_to_num(gaps[unused])
    cells.require(gaps >= 0, "not a gap; give 0 or more")
    if spec.gap_to_next:
        gaps = np.append(0.0, gaps[:-1])
    elif "next" in " ".join(table.header).lower():
        table.notes.append(
            "took each gap for the time since the row above, though the header says 'next'; "
            "if it is the time to the row below, give --gap-to-next"
        )
    return np.round(np.cumsum(gaps)[rows] / per_second, 9)


def _in_order(
    times_s: Floats, values: Floats, table: Table, is_recording: bool = False
) -> tuple[Floats, Floats]:
    """Rows with one time are ordered by value, so that the file's order never matters.

    Those of a recording keep their order, which is that of the queue that it replays.
    """
    if (np.diff(times_s) < 0).any():
        table.notes.append("sorted the rows by time")
    order = np.lexsort((times_s,) if is_recording else (values, times_s))
    return times_s[order], values[order]
