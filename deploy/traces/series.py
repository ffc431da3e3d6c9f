"""A channel or traffic trace as it was understood: values in time order, and what was assumed."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from deploy.traces.layout import plain
from deploy.traces.numbers import Cells, looks_numeric, parse_numbers
from deploy.traces.table import Table, read_table
from deploy.traces.times import parse_amounts, parse_times
from protocol.arrays import Floats, Ints
from protocol.errors import InputError
from protocol.scenario import ChannelTrace, TraceFile, TrafficTrace

# ns-3's LTE model: the spectral efficiency of CQI 1 to 15 is log₂(1 + SINR / 5.53).
_CQI_EFFICIENCY = (
    0.15, 0.23, 0.38, 0.60, 0.88, 1.18, 1.48, 1.91, 2.41, 2.73, 3.32, 3.90, 4.52, 5.12, 5.55,
)  # fmt: skip
_CQI_GAP = 5.53
_LARGEST_DB = 300
_LONGEST_S = 1e9


@dataclass(frozen=True)
class Series:
    """`values` are gains in dB, or packet sizes in bits. `times_s` count from the first row."""

    values: Floats
    times_s: Floats | None
    duration_s: float | None
    missing: int
    table: Table


def _listed(setting: object) -> list[str]:
    return [str(item) for item in (setting if isinstance(setting, tuple) else (setting,))]


def _read(spec: TraceFile, wanted: Sequence[str | int]) -> tuple[Table, Ints]:
    """The table, and the rows that pass the filter."""
    filters = []
    for condition in _listed(spec.where):
        column, equals, value = condition.partition("=")
        if not (column.strip() and equals):
            raise InputError(f"the filter {condition!r} is incomplete; write COLUMN=VALUE")
        filters.append((column.strip(), value))
    table = read_table(Path(spec.file), [*wanted, *(column for column, _ in filters)])
    keep = np.ones(len(table.columns[0].texts), bool)
    for (_, value), cells in zip(filters, table.columns[len(wanted) :], strict=True):
        matching = {text for text in set(cells.texts) if _same(text, value)}
        keep &= np.array([text in matching for text in cells.texts])
        if not keep.any():
            seen = ", ".join(repr(text[:20]) for text in list(dict.fromkeys(cells.texts))[:5])
            raise InputError(
                f"{spec.file}: no row is left where {cells.name} is {value!r}; it has {seen}..."
            )
        others = Counter(text.strip() for text in cells.texts if text not in matching)
        if others:
            shown = [f"{text[:20]!r} ({count:,})" for text, count in others.most_common(5)]
            listed = ", ".join(shown) + " or another" * (len(others) > 5)
            table.notes.append(f"left out {others.total():,} rows where {cells.name} is {listed}")
    return table, np.flatnonzero(keep)


def _same(text: str, value: str) -> bool:
    if plain(text) == plain(value):
        return True
    if not (looks_numeric(text) and looks_numeric(value)):
        return False
    try:
        return float(plain(text).replace(",", ".")) == float(plain(value).replace(",", "."))
    except ValueError:  # such as an IP address
        return False


def read_channel(spec: ChannelTrace) -> Series:
    timed = [] if spec.time_column is None else [spec.time_column]
    table, rows = _read(spec, [spec.column, *timed])
    try:
        cells = table.columns[0].pick(rows)
        gains_db = _decibels(cells, spec, table.notes)
        valid = ~np.isnan(gains_db)
        if not valid.any():
            raise InputError(f"every value of {cells.name} is missing; check the column")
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
    if times_s is None:
        return Series(gains_db[valid], None, None, missing, table)
    times, values = _in_order(times_s[valid], gains_db[valid], table)
    return Series(values, times, float(np.nanmax(times_s)), missing, table)


def _decibels(cells: Cells, spec: ChannelTrace, notes: list[str]) -> Floats:
    units = [spec.unit] if spec.unit in ("db", "dbm") else []
    values = parse_numbers(cells, units, _listed(spec.missing))
    if spec.unit == "linear":
        cells.require(~(values <= 0), "not a linear gain; check the unit, or give --missing")
        values = 10 * np.log10(values)
    elif spec.unit == "cqi":
        cells.require(
            ~((values < 0) | (values > 15)), "not a CQI; check the unit, or give --missing"
        )
        if below := int((values < 1).sum()):
            notes.append(f"counted {below:,} CQIs below 1, which mean out of range, as missing")
        efficiency = np.interp(values, np.arange(1, 16), _CQI_EFFICIENCY)
        values = np.where(values >= 1, 10 * np.log10(_CQI_GAP * (2**efficiency - 1)), np.nan)
    cells.require(
        ~(np.abs(values) > _LARGEST_DB), "beyond any real gain; check the unit, or give --missing"
    )
    return values


def read_traffic(spec: TrafficTrace) -> Series:
    when = spec.time_column or spec.gap_column
    assert when
    table, rows = _read(spec, [spec.size_column, when])
    try:
        cells, clock = (column.pick(rows) for column in table.columns[:2])
        units = ["bytes?", "B"] if spec.size_unit == "bytes" else ["bits?"]
        sizes = parse_numbers(cells, units, whole=True)
        cells.require(~((sizes < 0) | (sizes > 1e12) | (sizes % 1 > 0)), "not a size; mend it")
        valid = sizes > 0
        if not valid.any():
            raise InputError(f"every value of {cells.name} is 0 or missing; check the column")
        if spec.time_column:
            times_s = parse_times(clock, spec.time_unit, table.notes)
            clock.require(~(np.isnan(times_s) & valid), "but its row has a size; give the time")
        else:
            # A gap runs from the row above, even one that the filter leaves out.
            gaps, per_second = parse_amounts(table.columns[1], spec.time_unit, table.notes)
            gaps[0] = np.nan_to_num(gaps[0])
            table.columns[1].require(gaps >= 0, "not a gap; give 0 or more")
            times_s = np.round(np.cumsum(gaps)[rows] / per_second, 9)
        times_s -= times_s[valid].min()
        clock.require(~(times_s > _LONGEST_S), "decades from the first time; mend one of them")
    except InputError as error:
        raise InputError(f"{spec.file}: {error}") from None
    if missing := int((~valid).sum()):
        table.notes.append(f"left out {missing:,} rows whose size is 0 or missing")
    bits = sizes[valid] * (8 if spec.size_unit == "bytes" else 1)
    times, values = _in_order(times_s[valid], bits, table)
    return Series(values, times, float(times[-1]), missing, table)


def _in_order(times_s: Floats, values: Floats, table: Table) -> tuple[Floats, Floats]:
    """Rows with one time are ordered by value, so that the file's order never matters."""
    if (np.diff(times_s) < 0).any():
        table.notes.append("sorted the rows by time")
    order = np.lexsort((values, times_s))
    return times_s[order], values[order]
