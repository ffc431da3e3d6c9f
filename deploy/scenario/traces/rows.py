"""Loads the wanted columns of a trace, and chooses the rows that pass its filters."""

import contextlib
import ipaddress
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from deploy.scenario.traces.captures.files import Data
from deploy.scenario.traces.captures.read import wireshark_name
from deploy.scenario.traces.formats import read_table
from deploy.scenario.traces.numbers import parse_numbers
from deploy.scenario.traces.sources import commonest, source_places
from deploy.scenario.traces.table import Column, Request, Table, find_column, plain
from protocol.arrays import Bools, Ints
from protocol.errors import InputError
from protocol.models import TraceFile

_FILTER = re.compile(r" *([^=]*?[^<>!= ]) *(=|[<>](?= *-?\d+(?:\.\d*)?$))(.*)")
_UNNAMED = re.compile(r"^column \d|\[\d+\]$")


class Selection(NamedTuple):
    table: Table
    columns: list[Column]  # the wanted ones, in all rows
    rows: Ints
    sources: list[Column]  # the columns that name a source
    filtered: set[str]  # the names of the columns in which a value was chosen


def select(data: Data, spec: TraceFile, wanted: Sequence[str | int]) -> Selection:
    filters = []
    for condition in (spec.where,) if isinstance(spec.where, str) else spec.where:
        if not (found := _FILTER.fullmatch(condition)):
            raise InputError(f"the filter {condition!r} is unknown; write C=VALUE, C>N or C<N")
        filters.append(found.groups())
    given = [str(name).removeprefix("column ") for name in (*wanted, *(f[0] for f in filters))]
    asked: list[str | int] = [int(name) if name.strip().isdecimal() else name for name in given]
    table = read_table(data, Request(asked, spec.decimal, spec.separator))
    asked = list(map(wireshark_name, asked)) if table.has_packets else asked
    places = [find_column(table.names, column) for column in asked]
    if not len(table.lines):
        raise InputError("there are no rows in it; name a file with data")
    if len(table.names) > 2 * len(table.lines) + 1 and _UNNAMED.search(table.names[places[0]]):
        raise InputError("it has many columns and few rows; save each series down a column")
    places += [place for place in source_places(table) if place not in places[: len(wanted)]]
    frame = table.load(sorted({*places}), np.arange(len(table.lines))).set_axis(table.lines)
    columns = [Column(table.names[place], frame[place], table, spec.decimal) for place in places]

    keep, filtered = np.ones(len(frame), bool), set()
    for column, (_, sign, value) in zip(columns[len(wanted) :], filters, strict=False):
        passes = _passes(column, sign, value)
        others, keep = column.cells[keep & ~passes], keep & passes
        found_text = f"{column.name} is {commonest(others)}"
        if not keep.any():
            notes = "".join(f". Note: {note}" for note in table.notes if table.has_packets)
            raise InputError(f"no row is left, since {found_text}; mend --where{notes}")
        if len(others):
            table.notes.append(f"left out {len(others):,} rows where {found_text}")
        filtered |= {column.name} if sign == "=" else set()
    sources = columns[len(asked) :]
    return Selection(table, columns[: len(wanted)], np.flatnonzero(keep), sources, filtered)


def _passes(column: Column, sign: str, value: str) -> Bools:
    if sign != "=":
        numbers = parse_numbers(column, {})[0]
        return numbers < float(value) if sign == "<" else numbers > float(value)
    passes = np.full(len(column.cells), value.strip() == "*")
    outer = [name for name in column.table.names if name == f"Tunnel {column.name}"]
    for cells in (column.cells, *map(column.table.cells, outer)):
        same = [cell for cell in cells.unique() if _meaning(str(cell)) == _meaning(value)]
        passes |= cells.isin(same).to_numpy()
    return passes


def _meaning(text: str) -> object:
    """1.0 is the same as 1, and an IPv6 address has many spellings."""
    if re.fullmatch(r"[-+]?\d+([.,]\d*(e[-+]?\d\d?)?)?", text := plain(text)):
        return Decimal(text.replace(",", "."))
    with contextlib.suppress(ValueError):
        return ipaddress.IPv6Address(text)
    return text
