"""Chooses the rows of a trace that pass its filters."""

import ipaddress
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

from deploy.scenario.traces.formats import read_table
from deploy.scenario.traces.layout import plain
from deploy.scenario.traces.numbers import looks_numeric
from deploy.scenario.traces.sources import commonest
from deploy.scenario.traces.table import Request, Table
from protocol.arrays import Bools, Ints
from protocol.errors import InputError
from protocol.scenario import TraceFile


def listed(setting: object) -> list[str]:
    return [str(item) for item in (setting if isinstance(setting, tuple) else (setting,))]


def read_rows(spec: TraceFile, wanted: Sequence[str | int]) -> tuple[Table, Ints]:
    """The table, and the rows that pass the filter."""
    filters = []
    for condition in listed(spec.where):
        column, equals, value = condition.partition("=")
        if not (column.strip() and equals):
            raise InputError(f"the filter {condition!r} is incomplete; write COLUMN=VALUE")
        filters.append((column.strip(), value))
    columns = [_numbered(column) for column in (*wanted, *(column for column, _ in filters))]
    if 0 in columns:
        raise InputError(f"{spec.file}: there is no column 0; count columns from 1")
    table = read_table(Path(spec.file), Request(columns, spec.decimal))
    table.columns[:] = [replace(cells, decimal=spec.decimal) for cells in table.columns]
    keep = np.ones(len(table.columns[0].texts), bool)
    for (_, value), cells in zip(filters, table.columns[len(wanted) :], strict=True):
        matches = _matches(cells.texts, value)
        if cells.name in table.outer:
            matches |= _matches(table.outer[cells.name](None), value)
        keep &= matches
        if not keep.any():
            seen = ", ".join(repr(text[:40]) for text in list(dict.fromkeys(cells.texts))[:5])
            hints = "".join(f" Note: {note}." for note in table.notes if table.kind == "capture")
            raise InputError(
                f"{spec.file}: no row is left where {cells.name} is {value!r}; "
                f"it has {seen}...{hints}"
            )
        if others := Counter(map(str.strip, compress(cells.texts, (~matches).tolist()))):
            table.notes.append(
                f"left out {others.total():,} rows where {cells.name} is {commonest(others)}"
            )
    rows = np.flatnonzero(keep)
    table.notes.extend(table.notes_on(rows))
    return table, rows


def _matches(texts: Sequence[str], value: str) -> Bools:
    matching = {text for text in set(texts) if _same(text, value)}
    return np.array([text in matching for text in texts])


def _numbered(column: str | int) -> str | int:
    return int(column) if isinstance(column, str) and column.strip().isdecimal() else column


def _same(text: str, value: str) -> bool:
    text, value = plain(text), plain(value)
    try:
        if text != value and ":" in text:
            return ipaddress.ip_address(text) == ipaddress.ip_address(value)
        if text != value and looks_numeric(text) and looks_numeric(value):
            return float(text.replace(",", ".")) == float(value.replace(",", "."))
    except ValueError:  # such as a clock time, or an IPv4 address
        pass
    return text == value
