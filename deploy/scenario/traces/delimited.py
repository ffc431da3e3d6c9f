"""Reads a text table with pandas, once the lines that hold no data have been left out."""

import contextlib
import io
import re
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from deploy.scenario.traces.layout import COMMENT, UNITS, Layout, cells_of, find_layout
from deploy.scenario.traces.numbers import is_number, is_word, plain_kind
from deploy.scenario.traces.table import Request, Table, check_rows, find_column, plain
from protocol.arrays import Ints
from protocol.errors import InputError

_MAX_LINE, _HEAD_LINES = 100_000, 1_200
_TOTAL = r'(?i:[ "|]*(?:grand |sub)?(?:totals?|sum|mean|average|avg|median|min|max|std|count)\b)'
# Nothing but separators, or a rule such as |---|---|.
_EMPTY = re.compile(r'[\s,;|"]*|(?=.*(---.|==|:-))[-=+|:,;\s]*')
_AS_WRITTEN: Any = {"na_filter": False, "skipinitialspace": True, "index_col": False}
_Kinds = dict[str, list[int]]


def lines_of(text: str) -> list[str]:
    check_rows(text.count("\n") - _HEAD_LINES)  # titles and comments are not rows
    if max(map(len, lines := text.split("\n"))) > _MAX_LINE:
        raise InputError(f"a line has over {_MAX_LINE:,} characters; save one row on each line")
    return lines


def read_delimited(lines: list[str], request: Request) -> Table:
    # MATLAB prints a complex number as "0.2 - 0.3i", which spaces must not cut into three cells.
    lines[:_HEAD_LINES] = [re.sub(r" ([-+]) +(?=[\d.]+i\b)", r"\1", x) for x in lines[:_HEAD_LINES]]
    layout = find_layout(lines[:_HEAD_LINES], request)
    names, mark = _names(lines, layout), layout.separator
    places = [find_column(names, column) for column in request.columns]
    numbers, left_out = _data_lines(lines, layout, places)
    data = np.array(lines, object)[numbers - 1]
    by_name = any(isinstance(column, str) for column in request.columns)
    _check_cells(data.tolist(), numbers, layout, max(places) + 1, by_name)

    def load(places: list[int], rows: Ints) -> pd.DataFrame:
        text = "\n".join([mark.join(map(str, range(len(names)))), *data[rows].tolist()])
        with contextlib.suppress(pd.errors.ParserError):
            if len(frame := _read_csv(text.encode(), layout, places)) == len(rows):
                return frame
        line = numbers[np.argmax([line.count('"') % 2 for line in data])]
        raise InputError(f"line {line} opens a quote and leaves it open; put each row on one line")

    split = f"separated by {mark!r}" if len(names) > 1 else "one column"
    header = f"header on line {layout.start}" if layout.names else "no header"
    title = "" if layout.names else " ".join(lines[: layout.start][-3:])
    remarks = [lines[number - 1] for number in left_out["text or total"]]
    notes = [
        f"left out {len(found):,} {kind} line{'s' * (len(found) > 1)}, first at line {min(found)}"
        for kind, found in left_out.items()
        if found and kind not in ("data", "header", "empty")
    ]
    return Table(names, numbers, load, f"{split}, {header}", notes, "line", title, remarks)


def _read_csv(text: bytes, layout: Layout, places: list[int]) -> pd.DataFrame:
    """Columns of plain numbers become numbers at once. Any other stays text, as it is written."""
    kinds = {p: plain_kind([row[p] for row in layout.sample if p < len(row)]) for p in places}
    sep = r"\s+" if layout.separator == " " else layout.separator
    read: Any = partial(pd.read_csv, sep=sep, usecols=places, low_memory=False, **_AS_WRITTEN)
    frame = read(io.BytesIO(text), dtype={str(p): object for p in places if kinds[p] == "O"})
    if any(frame[str(place)].dtype.kind != kinds[place] for place in places):
        frame = read(io.BytesIO(text), dtype=object)
    return pd.DataFrame(frame.rename(columns=int))


def _names(lines: list[str], layout: Layout) -> list[str]:
    """With any unit that stands below the header, or in the next cell as in "96000 bits"."""
    names = layout.names + [f"column {n + 1}" for n in range(len(layout.names), layout.width)]
    below = cells_of("".join(lines[layout.start : layout.start + 1]), layout.separator)
    for place in range(len(names)):
        beside = {row[place + 1] for row in layout.sample if len(row) > place + 1}
        words = [*below[place : place + 1], *(beside if len(beside) == 1 else ())]
        if unit := next(filter(UNITS.fullmatch, words), None):
            names[place] += f" ({unit.strip('([])')})"
    return names


def _data_lines(lines: list[str], layout: Layout, places: list[int]) -> tuple[Ints, _Kinds]:
    """The numbers of the lines that hold data, and those of each other kind of line."""
    header = lines[layout.start - 1] if layout.names else None
    mark = r"\s" if layout.separator == " " else re.escape(layout.separator)
    has_number = re.compile(rf'[ "]*\d|(?!{COMMENT.pattern}|{_TOTAL})(.*?{mark})??[\s"]*-?\.?\d')
    is_data = np.fromiter(map(has_number.match, lines), bool) & (np.array(lines, object) != header)
    is_data[: layout.start] = False
    kinds = defaultdict[str, list[int]](list)
    for index in np.flatnonzero(~is_data).tolist():
        kind = _kind_of(lines[index], index + 1, layout, places)
        is_data[index] = kind == "data"
        kinds[kind].append(index + 1)
    numbers = np.flatnonzero(is_data) + 1
    while len(numbers) > 1 and _is_footer(lines[numbers[-1] - 1], layout):
        kinds["text or total"].append(numbers[-1])
        numbers = numbers[:-1]
    return numbers, kinds


def _kind_of(line: str, number: int, layout: Layout, places: list[int]) -> str:
    """Of a line that is not plainly a row of numbers."""
    if _EMPTY.fullmatch(line):
        return "empty"
    if number <= layout.start:
        return "header" if layout.names and number == layout.start else "title or other"
    sign = COMMENT.match(line)
    cells = list(map(plain, cells_of(line[sign.end() if sign else 0 :], layout.separator)))
    names = list(map(plain, layout.names))
    if cells == names or (len({*names} & {*cells} - {""}) >= 2 and len(cells) >= len(names)):
        if any(names[place : place + 1] != cells[place : place + 1] for place in places):
            cause = f"line {number} is a new header, with other columns than line {layout.start}"
            raise InputError(f"{cause}; split the file there with `csplit FILE {number}`")
        return "repeated header"
    if sign or (number == layout.start + 1 and any(map(UNITS.fullmatch, cells))):
        return "comment" if sign else "header"
    filled = [cell for cell in cells if cell]
    is_text = layout.width > 1 and (len(filled) == 1 or layout.separator == " ")
    is_total = re.match(rf"{_TOTAL}.*\d", line) and not layout.has(re.compile(f"^{_TOTAL}"))
    return "text or total" if is_total or (is_text and all(map(is_word, filled))) else "data"


def _is_footer(line: str, layout: Layout) -> bool:
    """Whether a last line is only a remark, or has a label of its own in place of a row's start."""
    (first, *rest), (usual, *others) = cells_of(line, layout.separator), layout.sample[0]
    if any(others) and not any(rest) and re.search(r"[^\W\d]{3}", first):
        return True
    if any(re.fullmatch(_TOTAL, cell) and cell not in others for cell in rest):
        return True
    is_label = not first or (is_word(first) and not re.fullmatch(r"[\da-f]{4}", first))  # no RNTI
    is_short = sum(map(bool, rest)) < sum(map(bool, others))
    is_new = sum(row[0] == first for row in layout.sample) <= 1
    is_out_of_place = re.search(r"^\W?\d|\d:\d", usual) and not re.search(r"\d:\d", first)
    return is_label and is_new and bool(is_short or is_out_of_place)


def _check_cells(data: list[str], lines: Ints, layout: Layout, needed: int, by_name: bool) -> None:
    """A decimal comma adds a cell, and so do R's row names. Spaces cannot show an absent cell, or
    a cell of two words, so rows may differ only in free text after the `needed` cells."""
    mark, width = layout.separator, len(layout.names) or layout.width

    def before_text(cells: list[str]) -> int:
        return next((n for n in range(needed, len(cells)) if is_word(cells[n])), len(cells))

    if mark == " ":
        odd = [row for row, line in enumerate(data) if len(line.split()) != width]
        usual = before_text(layout.sample[0])
        is_unclear = by_name and (usual >= width or layout.width < width)
    else:
        matters = layout.names and (by_name or mark == ",")
        odd = [n for n, line in enumerate(data) if line.count(mark) >= width] if matters else []
        is_unclear = layout.width > width and mark != ","
    for row in odd:
        cells = cells_of(data[row], mark)
        if mark == " ":
            has_moved = before_text(cells) != usual or (is_unclear and len(cells) != width)
        else:
            has_moved = any(map(bool if is_unclear else is_number, cells[width:]))
        if has_moved:
            cause = f"line {lines[row]} has {len(cells)} cells and not {width}, which shifts them"
            raise InputError(
                f"{cause}; put a name above each column, and quote what has a separator"
            )
