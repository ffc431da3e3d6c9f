"""Reads JSON Lines, such as srsRAN's metrics. Each object in a nested list is a row of its own."""

import json
import re
from collections.abc import Iterator
from typing import Any

from deploy.scenario.traces.table import (
    Request,
    Rows,
    Table,
    check_rows,
    find_column,
    in_rows,
    select,
)
from protocol.errors import InputError

IPERF_ADVICE = (
    "It holds totals for each interval, not packets or gains; "
    "capture the test with tcpdump -w, and name that file"
)
_SPACE = re.compile(r"[\s,]*")
_DEEPEST, _LONGEST_NAME = 20, 200
# A row's own values, then those of each object around it, by dotted name.
_Row = tuple[dict[str, str], ...]


def without_heading(text: str) -> str:
    """Comments at the start become empty lines, so that the other lines keep their numbers."""
    heading = re.match(r"(?:(?:#|//).*\n)+", text)
    return "\n" * heading[0].count("\n") + text[heading.end() :] if heading else text


def is_json(text: str) -> bool:
    return (
        re.match(
            r'\s*(\[\s*)?\{\s*["}]|\s*\[\s*[-\d\[][^\]]*,[^\]]*\]\s*(,|\n|\]|$)', text[:100_000]
        )
        is not None
    )


def read_json(text: str, request: Request) -> Table:
    notes: list[str] = []
    records = list(_records(text, notes))
    if len(records) == 1 and isinstance(document := records[0][1], dict):
        if {"start", "intervals"} <= document.keys():
            raise InputError(f"it is iperf3's JSON report, and no table. {IPERF_ADVICE}")
        if "\n" in text.strip():
            raise InputError(
                "it is one JSON document, and no table; save one object for each row, a line each"
            )
    elif len(records) == 1:
        records = [(1, item) for item in records[0][1]]
    rows: list[_Row] = []
    lines: list[int] = []
    names: dict[str, None] = {}
    for line, record in records:
        for row in _rows(record, "", (), names):
            rows.append(row)
            lines.append(line)
            check_rows(len(rows))
    columns = list(names)
    first = columns[find_column(columns, request.columns[0])]
    kept = [n for n, row in enumerate(rows) if any(first in level for level in row)]
    if left_out := len({*lines}) - len({lines[n] for n in kept}):
        notes.append(f"left out {left_out:,} records that have no {first}")
    # A value outside a list is that of its record, and counts once however long the list is.
    kept = list({id(next(v for v in rows[n] if first in v)): n for n in kept}.values())

    def texts_of(place: int, some: Rows) -> list[str]:
        name, chosen = columns[place], in_rows(kept, some)
        return [next((level[name] for level in rows[n] if name in level), "") for n in chosen]

    table = select(columns, texts_of, request, "JSON Lines", [lines[n] for n in kept])
    table.notes.extend(notes)
    return table


def _records(text: str, notes: list[str]) -> Iterator[tuple[int, Any]]:
    """Each value after its line. Numbers stay as they were written."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    line, start, end = 1, 0, 0
    while (gap := _SPACE.match(text, end)) and gap.end() < len(text):
        line += text.count("\n", start, gap.end())
        start = gap.end()
        try:
            record, stop = decoder.raw_decode(text, start)
        except (ValueError, RecursionError):
            if end and "\n" not in text[start:].strip():
                notes.append(f"left out line {line}, which is cut short")
                return
            raise InputError(f"line {line} starts no valid JSON; mend it") from None
        end = stop
        yield line, record


def _rows(record: Any, path: str, around: _Row, names: dict[str, None]) -> Iterator[_Row]:
    own: dict[str, str] = {}
    lists: list[tuple[str, list[Any]]] = []
    if isinstance(record, list) and not path:
        record = {f"column {number}": item for number, item in enumerate(record, 1)}
    pending = [(path, record)]
    for name, value in pending:
        if len(name) > _LONGEST_NAME or len(around) > _DEEPEST:
            raise InputError("its JSON is nested too deeply for a table; save flatter objects")
        if isinstance(value, dict):
            pending += [(f"{name}.{key}" if name else key, item) for key, item in value.items()]
        elif isinstance(value, list):
            lists.append((name or "list", value))
        else:
            own[name], names[name] = "" if value is None else str(value), None
    row = (own, *around)
    if not any(items for _, items in lists):
        yield row
    for name, items in lists:
        for item in items:
            yield from _rows(item, name, row, names)
