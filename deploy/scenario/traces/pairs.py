"""Reads a log whose lines name their values, as in `PUSCH: rnti=0x4601 sinr=11.0dB`."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

from deploy.scenario.traces.layout import is_comment, plain, stamp_of, without_colour
from deploy.scenario.traces.table import (
    Request,
    Rows,
    Table,
    find_column,
    in_rows,
    sample_of,
    select,
)

# A key, and after "=" any value or after ":" a number, with its unit.
_PAIR = re.compile(
    r"(?<![\w.:-])([^\W\d][\w.-]*)(?: ?= *|: *(?=[-+]?\.?\d))"
    r"((?:[^\s,;|)\]}]|,(?=\d))*(?: (?:dBm?|[mun]?s)\b(?! ?[=:]))?)"
)
_TAG = re.compile(r"([^\W\d][\w-]*)\W*$")
_LINES_KEPT_SPLIT = 4_096


def read_pairs(lines: Sequence[str], request: Request) -> Table | None:
    """Each line that has the first column is a row. Its leading timestamp is the column `time`,
    and the word before its first key is `tag`. None for any other text."""
    wanted = plain(str(request.columns[0]))
    cells_of = lru_cache(_LINES_KEPT_SPLIT)(_cells_of)
    numbers = [
        number
        for number, line in enumerate(lines, 1)
        if wanted in line.casefold() and wanted in map(plain, cells_of(line))
    ]
    if len(numbers) < 2:
        # In such a log, a key that no line has is answered with those that it has.
        sample = [cells_of(lines[place]) for place in sample_of(len(lines))]
        if 2 * sum(map(bool, sample)) > len(sample):
            find_column(list({key: None for cells in sample for key in cells}), wanted)
        return None
    usual = [cells_of(lines[numbers[place] - 1]) for place in sample_of(len(numbers))]
    names = list(Counter(key for cells in usual for key in cells))

    def texts_of(place: int, some: Rows) -> list[str]:
        name = plain(names[place])
        rows = (cells_of(lines[number - 1]) for number in in_rows(numbers, some))
        return [next((cells[key] for key in cells if plain(key) == name), "") for cells in rows]

    table = select(names, texts_of, request, "a log of key=value pairs", numbers)
    if others := sum(bool(line.strip()) for line in lines) - len(numbers):
        table.notes.append(f"left out {others:,} lines that have no {table.columns[0].name}")
    if (second := f"{table.columns[0].name}#2") in names:
        table.notes.append(f"read the first {wanted} of each line; the column {second} is the next")
    return table


def _cells_of(line: str) -> dict[str, str]:
    """A key that comes again is numbered, as in `snr#2`."""
    line = without_colour(line)
    if is_comment(line) or not (first := _PAIR.search(line)):
        return {}
    cells, seen = {}, Counter[str]()
    for key, value in _PAIR.findall(line, first.start()):
        seen[key] += 1
        cells[key if seen[key] == 1 else f"{key}#{seen[key]}"] = value
    before = line[: first.start()]
    if (stamp := stamp_of(before)) and "time" not in map(plain, cells):
        cells["time"] = stamp
    if tag := _TAG.search(before[-100:]):
        cells.setdefault("tag", tag[1])
    return cells
