"""Finds what separates the cells of a text table, and which line names its columns."""

import csv
import re
from collections.abc import Iterable, Sequence
from statistics import mode
from typing import NamedTuple

from deploy.scenario.traces.numbers import is_number, is_word
from deploy.scenario.traces.table import ColumnError, Request, find_column, plain, without_unit
from protocol.errors import InputError

# In order of preference, since a cell seldom holds a tab, and often a space.
SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " ", "none": "\x1f"}
COMMENT = re.compile(r"[ \t\"]*(?:#(?!N/?A\b|[A-Z/0]+[!?])|%|//)+ *")
_DATA_UNITS = r"(?:[kmg]?(?:bits?|bytes?|bps)|[kmg]i?b)(?:/s)?"
UNITS = re.compile(rf"(?i)\W*+(?:dBm?|mW|linear|[mµun]?s(?:ec)?|min|{_DATA_UNITS})\W*")
_AMOUNT = re.compile(r"^[-+−]?(\d++[.,]?|[.,]\d)\d*+(e[-+]?\d+)?( ?[a-zµ]+)?$", re.IGNORECASE)
# A cell that is several cells under another separator. A decimal comma does not count.
_SEVERAL_CELLS = re.compile(r"[\t;|]|(?<!\d),|,(?!\d)|,.*,|:\d\d,\d\d?\b|\d +-?[\d.]++(?![:\w])")


class Layout(NamedTuple):
    separator: str
    names: list[str]  # empty if there is no header
    start: int  # the index of the first line below the header
    sample: list[list[str]]  # rows of data, for the most part
    width: int

    def fits(self) -> bool:
        return len(self.names) == self.width

    def has(self, pattern: re.Pattern[str]) -> bool:
        return most(any(map(pattern.search, row)) for row in self.sample)


def most(truths: Iterable[object]) -> bool:
    return sum(1 if truth else -1 for truth in truths) > 0


def cells_of(line: str, separator: str) -> list[str]:
    line = " ".join(line.split()) if separator == " " else line
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells] or [""]


def find_layout(head: Sequence[str], request: Request) -> Layout:
    separators = [SEPARATORS[request.separator]] if request.separator else [*SEPARATORS.values()]
    if declared := re.fullmatch(r'"?sep=([\t;|,])"? *', head[0], re.IGNORECASE):
        separators = [declared[1]]
    names = [column for column in request.columns if isinstance(column, str)]
    layouts = [_layout(head, separator, names) for separator in separators]
    if not names:
        return _choose(layouts, request) if len(layouts) > 1 else layouts[0]
    if named := [layout for layout in layouts if layout.names]:
        return max(named, key=Layout.fits)
    header = max((_layout(head, separator, []).names for separator in separators), key=len)
    for name in names:
        find_column(header, name)  # which suggests another
    raise ColumnError(f"no line names the column {names[0]!r}; give its number, from 1")


def _choose(layouts: list[Layout], request: Request) -> Layout:
    """Where no name shows the separator, the cells and any header must agree on one."""
    *split, whole = layouts
    if split[0].width > 1:
        return split[0]
    split = [layout for layout in split if layout.width > 1]
    split = [layout for layout in split if layout.has(_AMOUNT)] or split
    is_one_number = {*request.columns} == {1} and most(is_number(row[0]) for row in whole.sample)
    if is_one_number and split and not split[0].fits():  # as with "5,25"
        if not (request.decimal or whole.fits()) and all("," in row[0] for row in whole.sample):
            cause = f"a line such as {whole.sample[0][0]!r} may be one number or two columns"
            raise InputError(f"{cause}; give --decimal comma for one, or --decimal point for two")
        return split[0] if request.decimal == "point" else whole
    clean = [layout for layout in split if not layout.has(_SEVERAL_CELLS)]
    fitting = [layout for layout in split if layout.fits()]
    likely = [layout for layout in clean if layout in fitting] or clean + fitting
    choices = {layout.separator: layout for layout in likely or split or [whole]}
    if len(choices) > 1:
        options = (f"--separator {name}" for name, mark in SEPARATORS.items() if mark in choices)
        raise InputError(f"its lines can be split in several ways; give {' or '.join(options)}")
    return choices.popitem()[1]


def _layout(head: Sequence[str], separator: str, wanted: list[str]) -> Layout:
    """The header is the line with the wanted names, or else the line of names above the data."""
    lines = [line for line in head if re.search(r"\d", line) and not COMMENT.match(line)]
    if not lines:
        raise ColumnError("it has no rows of numbers; check that this is the right file")
    sample = [cells_of(line, separator) for line in lines[len(lines) // 3 :][:50]]  # past titles
    width = mode(map(len, sample))
    columns = zip(*(row for row in sample if len(row) == width), strict=True)
    numeric = [most(re.match(r"\W?\d", cell) for cell in column) for column in columns]
    # The headers that pandas makes up, without and with an index.
    numberings = [*map(str, range(width))], ["", *map(str, range(width - 1))]

    def is_row(line: str) -> bool:
        cells = cells_of(line, separator)
        values = [cell for cell, is_numeric in zip(cells, numeric, strict=False) if is_numeric]
        is_title = COMMENT.match(line) or any(map(is_word, values))
        is_short = len(cells) < (width if is_word(cells[0]) else width // 2 + 1)
        is_numbering = cells in numberings and width > 1 and ("" in cells or "." in sample[-1][-1])
        return any(values or cells) and not (is_title or is_short or is_numbering)

    first = next((index for index, line in enumerate(head) if is_row(line)), len(head))
    above = [index for index in reversed(range(first)) if re.search(r"\w", head[index])]
    # The nearest comes first, since a title may mention a column too. Units follow their names.
    above.sort(key=lambda index: most(map(UNITS.fullmatch, cells_of(head[index], separator))))
    for index in [*above, *range(first, len(head))] if wanted else above[:1]:
        # ns-3 and numpy write the header as a comment, whose sign may also be a column's name.
        sign = COMMENT.match(head[index])
        names = cells_of(head[index][sign.end() if sign else 0 :], separator)
        if separator == " " and len(names) > width:  # as in "Time (s)  SNR (dB)"
            names = re.findall(r"\S+(?: [(\[]\S+)?", " ".join(names))
        names = names[1:] if sign and not names[0] and len(names) > width else names
        is_header = {*map(plain, wanted)} <= {*map(plain, names), *map(without_unit, names)}
        is_pair = (separator == " " or not wanted) and any(map(is_number, names))  # as in "SNR 14"
        enough = 2 if separator == "," else max(2, width - (not sample[0][-1]))
        is_listed = len(names) >= enough and separator != " " and not (sign or ", " in head[index])
        if is_header and not is_pair and (wanted or len(names) == width or is_listed):
            return Layout(separator, names, index + 1, sample, width)
    return Layout(separator, [], first, sample, width)
