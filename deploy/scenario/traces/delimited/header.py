"""Finds the line that names the columns, and the line at which the data start."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from deploy.scenario.traces.delimited.text import HEAD_LINES, Text, is_blank, is_value
from deploy.scenario.traces.layout import is_comment, may_be_decimals, plain, uncomment
from deploy.scenario.traces.numbers import is_missing, looks_numeric
from deploy.scenario.traces.table import ColumnError, Request
from protocol.errors import InputError
from protocol.text import suggest


class Header(NamedTuple):
    names: list[str]  # empty if there is no header
    start: int  # the index of the line where the data start


def find_header(text: Text, wanted: Sequence[str | int]) -> Header:
    head, width = text.lines[:HEAD_LINES], text.usual_width()
    data = (n for n, line in enumerate(head) if _is_data(text, line, width, wanted[0]))
    first_data = next(data, len(head))
    # The nearest line above the data comes first, since a title may mention a column too.
    above = [n for n in reversed(range(first_data)) if not is_blank(head[n])]
    names = [column for column in wanted if isinstance(column, str)]
    if names and (header := _line_with(names, text, [*above, *range(first_data, len(head))])):
        return header

    nearest = _names_in(text, head[above[0]]) if above else []
    if not any(re.search(r"\d", line) for line in text.sample):
        raise InputError("it is no table of numbers; check that this is the right file")
    if names:
        # If no line was known for data, then the nearest is only the last one that was looked at.
        likeliest = _names_in(text, head[above[-1]]) if first_data == len(head) else nearest
        raise _absent_column(names, likeliest)
    if first_data == len(head):
        raise InputError("no row has numbers in it; check that this is the right file")
    if above and _may_be_header(text, head[above[0]], nearest):
        return Header(nearest, above[0] + 1)
    return Header([], first_data)


def settle_decimal_commas(text: Text, header: Header, request: Request) -> Text:
    """Lines such as "5,25" are one column, unless the header or the user says that they are two."""
    has_more_columns = len(header.names) > 1 or any(
        isinstance(column, int) and column > 1 for column in request.columns
    )
    if not _commas_may_be_decimals(text) or has_more_columns or request.decimal == "point":
        return text
    if not (header.names or request.decimal) and all("," in line for line in text.sample):
        raise InputError(
            f"line {header.start + 1} is {text.lines[header.start].strip()!r}, which may be one "
            "number or two columns; give --decimal comma for one, or --decimal point for two"
        )
    return replace(text, separator="")


def _commas_may_be_decimals(text: Text) -> bool:
    return text.separator == "," and may_be_decimals(text.sample)


def _is_data(text: Text, line: str, width: int, first_wanted: str | int) -> bool:
    if is_comment(line):
        return False
    row = text.split(line)
    if isinstance(first_wanted, int) and first_wanted <= len(row):
        cell = row[first_wanted - 1]
        if looks_numeric(cell):
            return True
        if not is_missing(cell) and re.search(r"^\D+$", cell):
            return False
    cells = [cell for cell in row if cell.strip()]
    if cells and all(map(is_value, cells)):
        return True
    return any(map(looks_numeric, cells)) and (len(cells) > 2 or len(cells) >= width)


def _line_with(names: Sequence[str], text: Text, indices: Iterable[int]) -> Header | None:
    """The first of these lines that has all the names, as it is or without its comment sign."""
    needed = {plain(name) for name in names}
    for index in indices:
        line = text.lines[index]
        readings = [text.split(line), text.split(uncomment(line))]
        for cells in reversed(readings) if is_comment(line) else readings:
            if needed <= {plain(cell) for cell in cells}:
                return Header(_without_sign(text, line, cells), index + 1)
    return None


def _names_in(text: Text, line: str) -> list[str]:
    return _without_sign(text, line, text.split(uncomment(line)))


def _without_sign(text: Text, line: str, cells: list[str]) -> list[str]:
    """A comment sign may be the name of the first column, or stand before a separator alone."""
    is_extra = is_comment(line) and cells[:1] == [""] and len(cells) == text.usual_width() + 1
    return cells[1:] if is_extra else cells


def _may_be_header(text: Text, line: str, cells: list[str]) -> bool:
    """A comment is a header only if it has a word for each column."""
    width = text.usual_width()
    if is_comment(line):
        return len(cells) == width > 1 and not any(map(is_value, cells))
    return len(cells) >= (1 if _commas_may_be_decimals(text) else width)


def _absent_column(names: Sequence[str], nearest: list[str]) -> ColumnError:
    is_data = any(re.search(r"^\W*\d+(\W|$)|=\W*\d", cell) for cell in nearest)
    known = {plain(cell): cell.strip() for cell in nearest if cell.strip() and not is_data}
    absent = next(name for name in names if plain(name) not in known)
    remedy = suggest(absent, known.values()) if known else "give its number, from 1"
    return ColumnError(absent, f"no header line has a column {absent!r}; {remedy}")
