"""Works out how a table is laid out: what separates its cells, and which line names them."""

import csv
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from deploy.scenario.traces.numbers import looks_numeric

if TYPE_CHECKING:
    from _csv import Reader

SPACES = " "
SEPARATOR_NAMES = {
    "\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", SPACES: "spaces", "": "nothing"
}  # fmt: skip
_COMMENT = re.compile(r"[ \t\"]*(#(?!N/?A\b|[A-Z/0]+[!?])|%|//)+")
_TWO_WHOLE_NUMBERS = re.compile(r"\s*[-+−]?\d+,\d+\s*")
_COLOUR = re.compile(r"\x1b\[[\d;?]*[A-Za-z]")
_STAMP = re.compile(r"[^|]*\d:\d\d:\d\d[-+:.,\dZ]*|\[? *\d+\.\d+|\[?\d{9,}")


def without_colour(line: str) -> str:
    return _COLOUR.sub("", line)


def stamp_of(line: str) -> str:
    """The time that a logger, `ts`, Docker or the journal has put before a line."""
    head = without_colour(line[:100]).replace("\t", " ")
    found = _STAMP.match(head) or _STAMP.match(head.partition("|")[2].lstrip())
    return found[0].strip("[ :") if found else ""


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def uncomment(line: str) -> str:
    """Tools such as ns-3 and numpy write their header as a comment."""
    return re.sub(r"^[ \t]*(#+|%+|//+)[ ]*", "", line)


def plain(name: str) -> str:
    """A column's name, or a filter's value, as it is compared."""
    return " ".join(name.strip().strip("\"'").split()).casefold()


def rows_of(lines: Iterable[str], separator: str) -> "Reader":
    if separator == SPACES:
        lines = (line.replace("\t", " ").strip() for line in lines)
    # With no separator a line is one cell, which may still be in quotes.
    return csv.reader(lines, delimiter=separator or "\x1f", skipinitialspace=True)


def cells_of(line: str, separator: str) -> list[str]:
    try:
        return next(rows_of([line], separator), [])
    except csv.Error:
        return [line]


def find_separator(sample: Sequence[str], decimal: str | None) -> str:
    """`sample` is lines of data, for the most part. "" means that there is one column."""

    def most(lines: Iterable[bool]) -> bool:
        return 2 * sum(lines) > len(sample)

    unquoted = [re.sub(r'"[^"]*"', "x", line).rstrip("\t") for line in sample]
    for separator in "\t;|":
        if most(separator in line for line in unquoted):
            return separator
    # Commas inside numbers that stand apart, as in "0,25  1090", are decimal commas.
    spaced = [cells_of(line, SPACES) for line in sample]
    if most(len(cells) > 1 and all(map(looks_numeric, cells)) for cells in spaced):
        return SPACES
    commas = r"(?<!\d),|,(?!\d)|,\d*," if decimal == "comma" else ","
    if most(re.search(commas, line) is not None for line in unquoted):
        return ","
    return SPACES if most(len(cells) > 1 for cells in spaced) else ""


def may_be_decimals(sample: Sequence[str]) -> bool:
    """Whether lines such as "5,25" could be one column as well as two."""
    numeric = [line for line in sample if looks_numeric(line.split(",")[0])]
    return bool(numeric) and all(_TWO_WHOLE_NUMBERS.fullmatch(n) or "," not in n for n in numeric)
