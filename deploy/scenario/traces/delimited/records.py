"""Takes the wanted cells from each row of data, with the row's line number."""

import csv
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from deploy.scenario.traces.delimited.columns import Columns
from deploy.scenario.traces.delimited.text import Text, is_value
from deploy.scenario.traces.layout import SPACES, is_comment, plain, rows_of, uncomment
from deploy.scenario.traces.numbers import Cells, looks_numeric
from protocol.errors import InputError

# For each kind of line that holds no data, the numbers of those lines, from 1.
LeftOut = Mapping[str, Sequence[int]]
_EMPTY, _COMMENT, _REPEATED_HEADER = "empty", "title or comment", "repeated header"


class Records(NamedTuple):
    cells: list[Cells]  # in the order of `Columns.places`
    left_out: LeftOut
    notes: list[str]


def read_records(text: Text, columns: Columns) -> Records:
    (names, start), places, width = columns.header, columns.places, columns.width
    left_out: defaultdict[str, array[int]] = defaultdict(lambda: array("l"))
    too_early = []
    for number, line in enumerate(text.lines[: start - 1 if names else start], 1):
        if names and _is_row(text, line, width):
            too_early.append(number)
        else:
            left_out[_COMMENT if line.strip(" \t,;|") else _EMPTY].append(number)
    # The csv module must not see comments, where a quote need not be closed.
    others = array("l")
    for number, line in enumerate(text.lines[start:], start + 1):
        if line[:1].isdigit() or not is_comment(line):
            others.append(number)
        else:
            if sum(name in line for name in names) >= 2:
                _check_comment(text, number, columns)
            left_out[_COMMENT].append(number)

    needed = max(places) + 1
    texts: dict[int, list[str]] = {place: [] for place in places}
    numbers = array("l")
    for number, row in _numbered_rows(text, others):
        is_usual = len(row) == width >= needed and row[places[0]][-1:].isdigit() and row != names
        if not is_usual:
            _check_same_header(row, number, columns)
            if kind := _kind_without_data(row, text.separator, columns):
                left_out[kind].append(number)
                continue
            _check_alignment(row, number, text.separator, columns)
            row += [""] * (needed - len(row))
        for place, column in texts.items():
            column.append(row[place])
        numbers.append(number)

    if not numbers:
        raise InputError("there are no rows below its header; name a file with data")
    notes = []
    if too_early:
        notes.append(
            f"left out {len(too_early):,} rows of data above the header, first at line "
            f"{too_early[0]}; to keep them, move the header above them"
        )
    if len(numbers) == 1 and not names and width > needed:
        notes.append(f"found one row of {width} cells; a series must run down a column")
    chosen = [Cells(_name(names, place), texts[place], numbers) for place in places]
    return Records(chosen, left_out, notes)


def _is_row(text: Text, line: str, width: int) -> bool:
    cells = text.split(line)
    is_numeric = sum(map(looks_numeric, cells)) >= min(width, max(2, width // 2))
    return len(cells) == width and is_numeric and not is_comment(line)


def _check_comment(text: Text, number: int, columns: Columns) -> None:
    """A comment is a header if it has a word for each cell of the next line."""
    cells = text.split(uncomment(text.lines[number - 1]))
    if number < len(text.lines) and len(cells) == len(text.split(text.lines[number])):
        _check_same_header(cells, number, columns)


def _check_same_header(row: list[str], number: int, columns: Columns) -> None:
    """A later header that moves a wanted column would put another's numbers in its place."""
    old, new = columns.header.names, row
    if not old or any(map(looks_numeric, new)):
        return
    old, new = list(map(plain, old)), list(map(plain, new))
    has_moved = any(old[p : p + 1] != new[p : p + 1] for p in columns.places)
    if has_moved and len({*old} & {*new} - {""}) >= 2:
        raise InputError(
            f"line {number} is a new header, with other columns than line {columns.header.start}; "
            f"split the file there with `csplit FILE {number}`, and read each part"
        )


def _name(names: Sequence[str], place: int) -> str:
    return names[place].strip() if place < len(names) else f"column {place + 1}"


def _numbered_rows(text: Text, numbers: Sequence[int]) -> Iterator[tuple[int, list[str]]]:
    """The rows in the lines of these numbers, each with the number of its last line."""
    reader = rows_of((text.lines[number - 1] for number in numbers), text.separator)
    lines_read = 0
    try:
        for row in reader:
            first, lines_read = lines_read, reader.line_num
            if lines_read > first + 1:
                ends = (text.lines[numbers[place] - 1] for place in (first, lines_read - 1))
                if _are_rows(ends, len(row), text.separator):
                    raise _open_quote(numbers[first])
            yield numbers[lines_read - 1], row
    except csv.Error:
        raise _open_quote(numbers[lines_read]) from None


def _are_rows(ends: Iterator[str], width: int, separator: str) -> bool:
    """A cell may span lines, but not if the first and the last are rows in their own right."""
    in_first, in_last = (line.count(separator or "\n") for line in ends)
    return in_last >= in_first >= width - 1


def _open_quote(number: int) -> InputError:
    return InputError(f"line {number} opens a quote and never closes it; mend it")


def _kind_without_data(row: list[str], separator: str, columns: Columns) -> str | None:
    filled, names = [cell for cell in row if cell.strip()], columns.header.names
    if not filled:
        return _EMPTY
    if names and list(map(plain, row)) == list(map(plain, names)):
        return _REPEATED_HEADER
    is_one_text = columns.width > 1 and (len(filled) == 1 or separator == SPACES)
    starts_with_word = re.match(r"\s*[^\W\d]{2}", filled[0])
    if is_one_text and starts_with_word and not any(map(is_value, filled)):
        return _COMMENT
    return None


def _check_alignment(row: list[str], number: int, separator: str, columns: Columns) -> None:
    """A decimal comma adds a cell. Spaces cannot show an absent cell, or a cell of two words."""
    width, pattern = columns.width, columns.values_before_text
    has_shifted = False
    if separator == "," and columns.header.names:
        has_shifted = any(map(looks_numeric, row[width:]))
    elif separator == SPACES and pattern:
        has_shifted = tuple(map(is_value, row[: len(pattern)])) != pattern
    elif separator == SPACES:
        has_shifted = len(row) < width or (len(row) > width and not is_comment(row[width]))
    if has_shifted:
        raise InputError(
            f"line {number} has {len(row)} cells where others have {width}, so its columns may "
            "have shifted; separate the cells by tabs or semicolons"
        )
