"""A channel or traffic trace as it was understood: values in time order, and what was assumed."""

import contextlib
import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from deploy.scenario.traces.captures.files import Data
from deploy.scenario.traces.captures.read import own_packets
from deploy.scenario.traces.formats import load_file
from deploy.scenario.traces.gains import read_gains
from deploy.scenario.traces.rows import Selection, select
from deploy.scenario.traces.sizes import packet_sizes, read_sizes
from deploy.scenario.traces.sources import check_one_source
from deploy.scenario.traces.table import Column, ColumnError, Table
from deploy.scenario.traces.times import packet_times, parse_times
from protocol.arrays import Bools, Floats, Ints
from protocol.errors import InputError
from protocol.models import ChannelTrace, TraceFile, TrafficTrace
from protocol.scenario import CellSettings


class Series(NamedTuple):
    values: Floats  # gains in dB, or packet sizes in bits
    times_s: Floats  # from the first row. Rows that have no times are one slot apart
    duration_s: float
    missing: int
    unit: str  # of the values in the file
    table: Table
    columns: list[Column]  # of the values, and then of any times
    sha256: str


@contextlib.contextmanager
def _reading(spec: TraceFile) -> Iterator[tuple[Data, str]]:
    data = load_file(Path(spec.file))
    try:
        with np.errstate(all="ignore"):  # a value that overflows is refused
            yield data, hashlib.sha256(data).hexdigest()
    except InputError as error:
        raise InputError(f"{spec.file}: {error}") from None
    except MemoryError:
        raise InputError(f"{spec.file} needs more memory than there is; cut it down") from None


def read_channel(spec: ChannelTrace, cell: CellSettings | None = None) -> Series:
    cell = cell or CellSettings()
    with _reading(spec) as (data, sha256):
        chosen = select(data, spec, [spec.column, *filter(None, [spec.time_column])])
        table, columns, rows = chosen[:3]
        gains_db, unit = read_gains(columns[0], rows, spec, cell)
        times_s = np.arange(len(rows)) * ((spec.sample_ms or cell.slot_ms) / 1e3)
        times_s = parse_times(columns[1], rows, spec) if spec.time_column else times_s
        _check(chosen, times_s, valid := ~np.isnan(gains_db))
    order = np.flatnonzero(valid)[_in_order(times_s[valid], gains_db[valid])]
    end_s, missing = float(np.nanmax(times_s)), int((~valid).sum())
    return Series(gains_db[order], times_s[order], end_s, missing, unit, table, columns, sha256)


def read_traffic(spec: TrafficTrace) -> Series:
    with _reading(spec) as (data, sha256):
        chosen = _select_packets(data, spec)
        table, columns, rows = chosen[:3]
        bits, unit = read_sizes(columns[0].pick(rows), spec)
        times_s = packet_times(columns[-1], rows, spec)
        if not (table.has_packets or spec.packet_bytes):
            known = np.flatnonzero(~np.isnan(bits))
            known = known[np.argsort(times_s[known], kind="stable")]
            bits[known] = packet_sizes(bits[known], columns[0].name, spec.cumulative, table.notes)
        _check(chosen, times_s, valid := bits > 0)
    if missing := int((~valid).sum()):
        table.notes.append(f"left out {missing:,} rows that bring no data")
    times_s, bits = times_s[valid], bits[valid]
    times_s -= 0 if spec.duration_ms or spec.sample_ms else times_s.min()
    # A recording keeps the order of packets with one time, which is that of the queue it replays.
    order, end_s = _in_order(times_s, times_s if spec.duration_ms else bits), times_s.max()
    return Series(bits[order], times_s[order], float(end_s), missing, unit, table, columns, sha256)


def _select_packets(data: Data, spec: TrafficTrace) -> Selection:
    """Without names for them, the columns are Wireshark's Length and Time."""
    size = [] if spec.packet_bytes else [spec.size_column or "Length"]
    time = [] if spec.sample_ms else [spec.time_column or spec.gap_column or "Time"]
    try:
        chosen = select(data, spec, size + time or [1])
    except ColumnError as error:
        if "column 'Length'" in str(error) and not spec.size_column:
            raise InputError("it has no column Length; name its sizes with --size-column") from None
        if "column 'Time'" in str(error) and not (spec.time_column or spec.gap_column):
            raise InputError("it has no column Time; give --time-column or --sample-ms") from None
        raise
    chooses_size = not (spec.size_column or spec.packet_bytes)
    columns, rows = own_packets(chosen.columns, chosen.rows, chosen.filtered, chooses_size)
    return chosen._replace(columns=columns, rows=rows)


def _in_order(times_s: Floats, values: Floats) -> Ints:
    """Rows with one time go by their values, so that the order in the file never matters."""
    return np.argsort(times_s + 1j * values, kind="stable")  # far quicker than lexsort if sorted


def _check(chosen: Selection, times_s: Floats, valid: Bools) -> None:
    """That there are values, that each has a time, and that all are of one source."""
    if not valid.any():
        raise InputError(f"{chosen.columns[0].name} has no value in any row; check the column")
    clock = chosen.columns[-1].pick(chosen.rows)
    clock.require(~(np.isnan(times_s) & valid), "but its row has a value; give the time")
    clock.require(~(times_s > 1e9), "decades from the first time; mend one of them")
    by_time = chosen.rows[np.argsort(times_s, kind="stable")]
    check_one_source([column.pick(by_time) for column in chosen.sources], chosen.filtered)
    if (np.diff(times_s[valid]) < 0).any():
        chosen.table.notes.append("sorted the rows by time")
