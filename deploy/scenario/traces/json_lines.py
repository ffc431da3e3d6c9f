"""Reads JSON Lines, such as srsRAN's metrics. Each object in a nested list is a row of its own."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from deploy.scenario.traces.table import Request, Table, by_column, check_rows, find_column
from protocol.arrays import Ints
from protocol.errors import InputError

_START = re.compile(r'(\[\s*)?\{\s*["}]|\[\s*\[|\[\s*[-\d][^\],]*,[^\]]*(\]\s*(,|\n|\]|$)|\Z)')
_BETWEEN = re.compile(r"(?:[\s,]++|(?:#|//).*)*+")
# A row's own values, then those of each object around it, by dotted name.
_Row = tuple[dict[str, Any], ...]


def read_json(text: str, request: Request) -> Table | None:
    """None for any other text."""
    if not _START.match(text, start := _skip(text, 0), start + 100_000):
        return None
    # Objects, and the items of lists, are counted before they take memory.
    check_rows(max(text.count("{"), text.count(",") - text.count('":')))
    notes: list[str] = []
    known: dict[str, None] = {}
    rows = [(n, row) for n, record in _records(text, notes) for row in _rows(record, "", (), known)]
    names = list(known)
    first = names[find_column(names, request.columns[0])]
    # A value outside a list is that of its record, and counts once however long the list is.
    kept = [*{id(level): (n, row) for n, row in rows for level in row if first in level}.values()]
    if left_out := len({n for n, _ in rows}) - len({n for n, _ in kept}):
        notes.append(f"left out {left_out:,} records that have no {first}")

    def cells_of(place: int, some: Ints) -> "pd.Series[Any]":
        name, chosen = names[place], (kept[row][1] for row in some.tolist())
        cells = pd.Series([next((at[name] for at in row if name in at), None) for row in chosen])
        return cells if cells.dtype.kind in "iuf" else cells.fillna("").map(str)

    return Table(names, np.array([n for n, _ in kept]), by_column(cells_of), "JSON Lines", notes)


def _skip(text: str, at: int) -> int:
    return gap.end() if (gap := _BETWEEN.match(text, at)) else at


def _records(text: str, notes: list[str]) -> Iterator[tuple[int, Any]]:
    """Each value after its line. A list that is the whole file gives its items."""
    decode, line, start, end = json.JSONDecoder().raw_decode, 1, 0, 0
    while (at := _skip(text, end)) < len(text):
        line, start, is_first = line + text.count("\n", start, at), at, not end
        try:
            record, end = decode(text, start)
        except (ValueError, RecursionError):
            if is_first or "\n" in text[start:].strip():
                raise InputError(f"line {line} starts no valid JSON; mend it") from None
            notes.append(f"left out line {line}, which is cut short")
            return
        is_whole_file = is_first and isinstance(record, list) and _skip(text, end) == len(text)
        yield from ((line, item) for item in (record if is_whole_file else [record]))


def _rows(record: Any, path: str, around: _Row, names: dict[str, None]) -> Iterator[_Row]:
    own, lists = {}, []
    if isinstance(record, list) and not path:
        record = {f"column {number}": item for number, item in enumerate(record, 1)}
    pending = [(path, record)]
    for name, value in pending:
        if len(name) > 200 or len(around) > 20:
            raise InputError("its JSON is nested too deeply for a table; save flatter objects")
        if isinstance(value, dict):
            pending += [(f"{name}.{key}" if name else key, item) for key, item in value.items()]
        elif isinstance(value, list):
            lists += [(name or "list", item) for item in value]
        else:
            own[name], names[name] = value, None
    if not lists:
        yield (own, *around)
    for name, item in lists:
        yield from _rows(item, name, (own, *around), names)
