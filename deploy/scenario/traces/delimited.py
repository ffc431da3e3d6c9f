"""Reads a table of text whose cells stand between separators, keeping each row's line number."""

import csv
import re
from array import array
from collections import Counter
from collections.abc import Iterator
from itertools import takewhile

from deploy.scenario.traces.layout import (
    SEPARATOR_NAMES,
    SPACES,
    cells_of,
    find_separator,
    is_comment,
    may_be_decimals,
    plain,
    rows_of,
    uncomment,
)
from deploy.scenario.traces.numbers import Cells, is_missing, looks_numeric
from deploy.scenario.traces.table import ColumnError, Request, Table, find_column, is_identity
from protocol.errors import InputError
from protocol.text import suggest

# The header must be within this many lines of the top.
_HEAD_LINES = 1_000
_FOOTER = re.compile(r'[\s"]*(```|(grand )?(totals?|sum|mean|average)\b)', re.IGNORECASE)


def read_delimited(lines: list[str], request: Request, separator: str | None = None) -> Table:
    reader = _Reader(lines, request, separator)
    columns, asked = reader.columns(), len(request.columns)
    header = f"header on line {reader.start}" if reader.header else "no header"
    notes = [
        f"left out {n:,} {kind} line{'s' * (n > 1)}, first at line {reader.first_skipped[kind]}"
        for kind, n in reader.skipped.items()
    ]
    return Table(
        columns[:asked],
        columns[asked:],
        reader.header or lines[max(reader.start - 1, 0) : reader.start],
        f"separated by {SEPARATOR_NAMES[reader.separator]}, {header}",
        notes + reader.notes,
    )


class _Reader:
    def __init__(self, lines: list[str], request: Request, separator: str | None) -> None:
        while lines and not lines[-1].strip():
            lines.pop()
        self._lines, self._wanted, self._decimal = lines, request.columns, request.decimal
        self.skipped: Counter[str] = Counter()
        self.first_skipped: dict[str, int] = {}
        self.notes: list[str] = []
        # A sum below the data is no sample. Rows that are all labelled alike are data, though.
        footer = sum(1 for _ in takewhile(_FOOTER.match, reversed(lines)))
        if 0 < footer <= min(3, len(lines) - 3):
            for number in range(len(lines) - footer, len(lines)):
                self._skip("closing", number + 1)
            del lines[-footer:]
        filled = [
            line
            for line in lines[: _HEAD_LINES + 200]
            if line.strip(' \t,;|"') and not is_comment(line)
        ]
        if not filled:
            raise InputError("there are no rows in it; name a file with data")
        self._sample = filled[len(filled) // 3 :][-200:]
        declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE)
        self.separator: str = separator or find_separator(self._sample, request.decimal)
        if declared and declared[1] in SEPARATOR_NAMES:
            self.separator = declared[1]
        self.header, self.start = self._find_header()
        if self.separator == "," and may_be_decimals(self._sample):
            self._settle_decimal_commas()
        self._places = [self._place(column) for column in request.columns]
        self._places += [n for n, name in enumerate(self.header) if is_identity(name)][:4]
        self._width = len(self.header) or self._usual_width()
        self._before_text = self._leading_kinds()
        if self.separator == SPACES and not self._before_text:
            self._allow_unnamed_columns()
        for number, line in enumerate(lines[: self.start - bool(self.header)], 1):
            self._skip("title or comment" if line.strip(" \t,;|") else "empty", number)

    def _skip(self, kind: str, number: int) -> None:
        self.skipped[kind] += 1
        self.first_skipped.setdefault(kind, number)

    def _split(self, line: str) -> list[str]:
        return cells_of(line, self.separator)

    def _usual_width(self) -> int:
        return Counter(len(self._split(line)) for line in self._sample).most_common(1)[0][0]

    def _leading_kinds(self) -> tuple[bool, ...]:
        """If rows end in free text after the columns that are read: which of those are numbers."""
        needed, rows = max(self._places) + 1, self._sampled_rows()
        if self.separator != SPACES or any(all(_kinds(row[needed:])) for row in rows):
            return ()
        kinds = {_kinds(row[:needed]) for row in rows}
        dated = self.header and any(re.search(r"\d:\d", " ".join(row[1:needed])) for row in rows)
        return kinds.pop() if len(kinds) == 1 and not dated else ()

    def _sampled_rows(self) -> list[list[str]]:
        lines = self._lines[self.start : self.start + 200]
        rows = [self._split(line) for line in lines if not is_comment(line)]
        return [row for row in rows if any(map(looks_numeric, row))]

    def _allow_unnamed_columns(self) -> None:
        """A header may name only the first columns, unless the rows start with their own number."""
        rows, named = self._sampled_rows(), len(self.header)
        if not named or len(widths := set(map(len, rows))) != 1 or len(rows[0]) <= named:
            return
        by_name = any(isinstance(column, str) for column in self._wanted)
        firsts = [row[0] for row in rows]
        counts = any(firsts == [str(n + start) for n in range(len(rows))] for start in (0, 1))
        if by_name and (counts or not all(all(_kinds(row[: named + 1])) for row in rows)):
            raise InputError(
                f"line {self.start} has {named} names for {len(rows[0])} columns, so it is not "
                "plain which is which; give each column by its number, from 1"
            )
        self._width = widths.pop()
        if by_name:
            self.notes.append(
                f"took the {named} names for the first of {self._width} columns, and left the "
                "unnamed ones out; if that is wrong, give each column by its number"
            )
        else:
            self.header, self._places = [], self._places[: len(self._wanted)]

    def _find_header(self) -> tuple[list[str], int]:
        """The header's cells, if there is one, and the index of the line where data start."""
        head = self._lines[:_HEAD_LINES]
        names = {plain(column) for column in self._wanted if isinstance(column, str)}
        width = self._usual_width()
        first_data = next(
            (
                n
                for n, line in enumerate(head)
                if not is_comment(line) and self._is_data(line, width)
            ),
            len(head),
        )
        # The nearest line above the data wins, since a title may mention a column too.
        above = [n for n in reversed(range(first_data)) if head[n].strip(' \t,;|"')]
        for number in [*above, *range(first_data, len(head))] if names else []:
            for line in (head[number], uncomment(head[number]))[
                :: -1 if is_comment(head[number]) else 1
            ]:
                if names <= {plain(cell) for cell in self._split(line)}:
                    return self._split(line), number + 1
        nearest = self._split(uncomment(head[above[0]])) if above else []
        if not any(re.search(r"\d", line) for line in self._sample):
            raise InputError("it is no table of numbers; check that this is the right file")
        if names:
            known = {plain(cell): cell.strip() for cell in nearest if cell.strip()}
            absent = next(w for w in self._wanted if isinstance(w, str) and plain(w) not in known)
            remedy = suggest(absent, known.values()) if known else "give its number, from 1"
            raise ColumnError(f"no header line has a column {absent!r}; {remedy}")
        if first_data == len(head):
            raise InputError("no row has numbers in it; check that this is the right file")
        if (
            above
            and len(nearest) >= min(width, self._least(width))
            and (
                not is_comment(head[above[0]])
                or (len(nearest) == width > 1 and not any(_kinds(nearest)))
            )
        ):
            return nearest, above[0] + 1
        return [], first_data

    def _least(self, width: int) -> int:
        """The fewest cells that a header can have. One column of decimal commas looks like two."""
        return 1 if self.separator == "," and may_be_decimals(self._sample) else width

    def _is_data(self, line: str, width: int) -> bool:
        cells = [cell for cell in self._split(line) if cell.strip()]
        first = self._wanted[0]
        if isinstance(first, int) and first <= len(row := self._split(line)):
            if looks_numeric(row[first - 1]):
                return True
            if not is_missing(row[first - 1]) and re.search(r"^\D+$", row[first - 1]):
                return False
        valued = sum(looks_numeric(cell) or is_missing(cell) for cell in cells)
        return (
            valued > 0
            and (len(cells) > 2 or valued == len(cells) or len(cells) >= width)
            and (any(map(looks_numeric, cells)) or valued == len(cells))
        )

    def _settle_decimal_commas(self) -> None:
        if len(self.header) > 1 or any(isinstance(w, int) and w > 1 for w in self._wanted):
            return
        if self._decimal == "point":
            return
        if not (self.header or self._decimal) and all("," in line for line in self._sample):
            raise InputError(
                f"line {self.start + 1} is {self._lines[self.start].strip()!r}, which may be one "
                "number or two columns; give --decimal comma for one, or --decimal point for two"
            )
        self.separator = ""

    def _place(self, column: str | int) -> int:
        width = max(len(self._split(line)) for line in self._sample)
        return find_column(self.header + [""] * (width - len(self.header)), column)

    def _data_lines(self) -> Iterator[str]:
        """The csv module must not see comments, where a quote need not be closed."""
        for number in range(self.start, len(self._lines)):
            line = self._lines[number]
            self._number = number + 1
            if line[:1].isdigit() or not is_comment(line):
                yield line
            else:
                self._skip("title or comment", number + 1)

    def columns(self) -> list[Cells]:
        header, places, separator = self.header, self._places, self.separator
        width = self._width
        texts: list[list[str]] = [[] for _ in places]
        appends = [(column.append, place) for column, place in zip(texts, places, strict=True)]
        numbers, first, needed = array("l"), places[0], max(places) + 1
        self._number = self._row_start = self.start
        try:
            for row in rows_of(self._data_lines(), separator):
                if self._number > self._row_start + 1:
                    self._check_quotes(row)
                self._row_start = self._number
                usual = len(row) == width >= needed and row[first][-1:].isdigit() and row != header
                if usual or self._keeps(row, width):
                    row += [""] * (needed - len(row))
                    for append, place in appends:
                        append(row[place])
                    numbers.append(self._number)
        except csv.Error:
            raise self._open_quote() from None
        if not numbers:
            raise InputError("there are no rows below its header; name a file with data")
        if len(numbers) == 1 and not header and width > needed:
            self.notes.append(f"found one row of {width} cells; a series must run down a column")
        names = [header[p].strip() if p < len(header) else f"column {p + 1}" for p in places]
        return [Cells(name, cells, numbers) for name, cells in zip(names, texts, strict=True)]

    def _check_quotes(self, row: list[str]) -> None:
        """A cell may span lines, but not lines that are rows in their own right."""
        spanned = [n for n in self._lines[self._row_start : self._number] if not is_comment(n)]
        mark = self.separator or "\n"
        if len(spanned) > 1 and spanned[-1].count(mark) >= spanned[0].count(mark) >= len(row) - 1:
            raise self._open_quote()

    def _open_quote(self) -> InputError:
        return InputError(f"line {self._row_start + 1} opens a quote and never closes it; mend it")

    def _keeps(self, row: list[str], width: int) -> bool:
        """Judge a row that is not plainly data."""
        filled = [cell for cell in row if cell.strip()]
        if not filled:
            self._skip("empty", self._number)
        elif self.header and list(map(plain, row)) == list(map(plain, self.header)):
            self._skip("repeated header", self._number)
        elif (
            width > 1
            and (len(filled) == 1 or self.separator == SPACES)
            and re.match(r"\s*[^\W\d]{2}", filled[0])
            and not any(looks_numeric(cell) or is_missing(cell) for cell in filled)
        ):
            self._skip("title or comment", self._number)
        else:
            extra = [cell for cell in row[width:] if cell.strip()]
            shifted = self.separator == "," and self.header and any(map(looks_numeric, extra))
            if shifted or (self.separator == SPACES and self._unaligned(row, width)):
                raise InputError(
                    f"line {self._number} has {len(row)} cells where others have {width}, so its "
                    "columns may have shifted; separate the cells by tabs or semicolons"
                )
            return True
        return False

    def _unaligned(self, row: list[str], width: int) -> bool:
        """Spaces cannot show which cell is absent, or that two words are one cell."""
        if self._before_text:
            return _kinds(row[: len(self._before_text)]) != self._before_text
        return len(row) != width and not (len(row) > width and is_comment(row[width]))


def _kinds(cells: list[str]) -> tuple[bool, ...]:
    return tuple(looks_numeric(cell) or is_missing(cell) for cell in cells)
