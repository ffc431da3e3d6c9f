"""Finds where in a row the wanted columns are, and what a sound row looks like."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from deploy.scenario.traces.delimited.header import Header
from deploy.scenario.traces.delimited.text import SAMPLE_LINES, Text, is_value
from deploy.scenario.traces.layout import SPACES, is_comment
from deploy.scenario.traces.numbers import looks_numeric
from deploy.scenario.traces.table import find_column, identity_places
from protocol.errors import InputError


@dataclass(frozen=True)
class Columns:
    header: Header
    places: list[int]  # of the wanted columns, and then of those that tell UEs apart
    width: int
    # If rows end in free text, and so have no one width: which of the cells before it are values.
    values_before_text: tuple[bool, ...] = ()
    notes: tuple[str, ...] = ()


def place_columns(text: Text, header: Header, wanted: Sequence[str | int]) -> Columns:
    widest = max(len(text.split(line)) for line in text.sample)
    padded_names = header.names + [""] * (widest - len(header.names))
    places = [find_column(padded_names, column) for column in wanted]
    places += identity_places(header.names)
    columns = Columns(header, places, len(header.names) or text.usual_width())
    if text.separator in (",", ""):  # a further cell after a comma may be the decimals of the last
        return columns
    lines = text.lines[header.start : header.start + SAMPLE_LINES]
    rows = [text.split(line) for line in lines if not is_comment(line)]
    rows = [row for row in rows if any(map(looks_numeric, row))]
    if text.separator != SPACES:
        return _with_row_names(rows, columns, wanted)
    if pattern := _values_before_text(rows, columns):
        return replace(columns, values_before_text=pattern)
    return _with_unnamed_columns(rows, columns, wanted)


def _values_before_text(rows: list[list[str]], columns: Columns) -> tuple[bool, ...]:
    needed = max(columns.places) + 1
    if any(all(map(is_value, row[needed:])) for row in rows):
        return ()
    # A date and its time are two cells under one name, which shifts the columns after them.
    if columns.header.names and any(re.search(r"\d:\d", " ".join(row[1:needed])) for row in rows):
        return ()
    patterns = {tuple(map(is_value, row[:needed])) for row in rows}
    return patterns.pop() if len(patterns) == 1 else ()


def _with_unnamed_columns(
    rows: list[list[str]], columns: Columns, wanted: Sequence[str | int]
) -> Columns:
    """A header may name only the first columns, unless the rows start with their own number."""
    named, start = len(columns.header.names), columns.header.start
    if not named or len(set(map(len, rows))) != 1 or len(rows[0]) <= named:
        return columns
    width = len(rows[0])
    if not any(isinstance(column, str) for column in wanted):
        return Columns(Header([], start), columns.places[: len(wanted)], width)
    if _are_numbered(rows) or not all(is_value(cell) for row in rows for cell in row[: named + 1]):
        raise InputError(
            f"line {start} has {named} names for {width} columns, so it is not plain which is "
            "which; give each column by its number, from 1"
        )
    return replace(columns, width=width, notes=(_unnamed_note(named, width),))


def _with_row_names(
    rows: list[list[str]], columns: Columns, wanted: Sequence[str | int]
) -> Columns:
    """R writes a row's name before its cells, and nothing above that in the header."""
    named = len(columns.header.names)
    if not named or not rows or not all(len(row) == named + 1 and row[-1].strip() for row in rows):
        return columns
    if _are_numbered(rows) or not any(isinstance(column, str) for column in wanted):
        return _with_unnamed_columns(rows, columns, wanted)
    return replace(columns, width=named + 1, notes=(_unnamed_note(named, named + 1),))


def _are_numbered(rows: list[list[str]]) -> bool:
    firsts = [row[0] for row in rows]
    return any(firsts == [str(first + n) for n in range(len(rows))] for first in (0, 1))


def _unnamed_note(named: int, width: int) -> str:
    return (
        f"took the {named} names for the first of {width} columns, and left the unnamed ones out; "
        "if that is wrong, give each column by its number"
    )
