"""The steps from lines of text to a table. Each takes values, changes none, and returns one."""

import re
from array import array
from collections.abc import Sequence
from functools import lru_cache
from itertools import takewhile

from deploy.scenario.traces.delimited.columns import Columns, place_columns
from deploy.scenario.traces.delimited.header import find_header, settle_decimal_commas
from deploy.scenario.traces.delimited.records import LeftOut, read_records
from deploy.scenario.traces.delimited.text import Text, with_separator
from deploy.scenario.traces.layout import SEPARATOR_NAMES
from deploy.scenario.traces.table import Others, Request, Rows, Table, in_rows, other_columns

_FOOTER = re.compile(r'[\s"]*(```|(grand )?(totals?|sum|mean|average)\b)', re.IGNORECASE)
_LINES_KEPT_SPLIT = 4_096


def read_delimited(lines: Sequence[str], request: Request, separator: str | None = None) -> Table:
    footer = _find_footer(lines)
    text = with_separator(lines[: footer.start], request.decimal, separator)
    header = find_header(text, request.columns)
    text = settle_decimal_commas(text, header, request)
    columns = place_columns(text, header, request.columns)
    records = read_records(text, columns)

    names, start = columns.header
    where = f"header on line {start}" if names else "no header"
    asked = len(request.columns)
    closing = {"closing": array("l", [index + 1 for index in footer])}
    return Table(
        columns=records.cells[:asked],
        identities=records.cells[asked:],
        others=_others(text, columns, asked, records.cells[0].lines),
        header=names or lines[max(start - 1, 0) : start],
        layout=f"separated by {SEPARATOR_NAMES[text.separator]}, {where}",
        notes=[*_describe(closing), *_describe(records.left_out), *columns.notes, *records.notes],
    )


def _others(text: Text, columns: Columns, asked: int, numbers: Sequence[int]) -> Others:
    """`numbers` are the lines of the rows."""
    split = lru_cache(_LINES_KEPT_SPLIT)(text.split)

    def texts_of(place: int, rows: Rows) -> list[str]:
        cells = (split(text.lines[number - 1]) for number in in_rows(numbers, rows))
        return [row[place] if place < len(row) else "" for row in cells]

    names = columns.header.names or [""] * columns.width
    return other_columns(names, columns.places[:asked], texts_of)


def _find_footer(lines: Sequence[str]) -> range:
    """The indices of the lines that close the table, such as a sum. Only blank lines follow."""
    end = len(lines)
    while end and not lines[end - 1].strip():
        end -= 1
    count = sum(1 for _ in takewhile(_FOOTER.match, reversed(lines[:end])))
    # Rows that are all labelled alike are data.
    return range(end - count if count <= min(3, end - 3) else end, end)


def _describe(left_out: LeftOut) -> list[str]:
    kinds = sorted(
        (min(numbers), len(numbers), kind) for kind, numbers in left_out.items() if numbers
    )
    return [
        f"left out {count:,} {kind} {'lines' if count > 1 else 'line'}, first at line {first}"
        for first, count, kind in kinds
    ]
