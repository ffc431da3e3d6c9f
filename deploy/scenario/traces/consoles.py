"""Reads what tools print: the metrics on srsRAN's consoles, and tshark's listing of packets."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from deploy.scenario.traces.layout import stamp_of, without_colour
from deploy.scenario.traces.table import Request, Rows, Table, in_rows, select

# A header or a first row must come within this many lines of the top.
_HEAD_LINES = 5_000
_LONGEST_LINE = 1_000
_FIRST_NAMES = ("rat", "cc", "pci", "rnti")
_VALUE = re.compile(r"[-+]?\.?\d.*|[0-9a-f]{1,4}|n/a|ovl|-?nan|-?inf|lte|nr|-+", re.IGNORECASE)
_NO_READING = ("ovl", "inf", "-inf")  # "ovl" is a receiver's overload
_OF_NEIGHBOUR = ("pci", "rsrp")
_ALIASES: dict[str | int, str] = {
    **{f"dl.{name}": name for name in _OF_NEIGHBOUR},
    **{f"ul.{name}": f"neighbour.{name}" for name in _OF_NEIGHBOUR},
}
_ADDRESS = r"(?:(\S+)(?: \(\S+\))* +)?"
_PACKET = re.compile(
    rf" *(\d+) +((?:\d{{4}}-\d\d-\d\d )?[\d:.,]+) +{_ADDRESS}(→|->) +{_ADDRESS}"
    r"(\S+(?: [^\d\s]\S*){0,3}) +(\d+)(?: +(.*))?"
)
_PACKET_START = re.compile(r" *\d+ +\d")
_PACKET_NAMES = ("No.", "Time", "Source", "→", "Destination", "Protocol", "Length", "Info")


class _Header(NamedTuple):
    names: tuple[str, ...]
    # How many words a logger has put before the names, and so before each row's values.
    before: int


def _words(line: str) -> list[str]:
    return without_colour(line).replace("|", " ").split()


def _header_in(line: str) -> _Header | None:
    """A header of the gNB, the eNB or the UE."""
    if "brate" not in line or len(line) > _LONGEST_LINE or "\t" in line:
        return None
    words = _words(line)
    start = next((n for n, word in enumerate(words) if word in _FIRST_NAMES), None)
    if start is None or "brate" not in words:
        return None
    names = words[start:]
    return _Header(tuple(_own_name(names, place) for place in range(len(names))), start)


def _own_name(names: list[str], place: int) -> str:
    """The uplink repeats names of the downlink, and a neighbour cell those of the serving cell."""
    name = names[place]
    if names.count(name) == 1:
        return name
    first, second = ("", "neighbour.") if name in _OF_NEIGHBOUR else ("dl.", "ul.")
    return (second if name in names[:place] else first) + name


def read_srsran(lines: Sequence[str], request: Request) -> Table | None:
    """The header may change on the way. A timestamp before each line becomes the first column,
    `time`. None for any other text."""
    first = next((line for line in lines[:_HEAD_LINES] if _header_in(line)), "")
    if not (current := _header_in(first)):
        return None
    is_timed = bool(current.before and stamp_of(first))
    # The latest header for each number of words in a line.
    by_width = {len(_words(first)): current}
    names = dict.fromkeys(["time"] if is_timed else [])
    names |= dict.fromkeys(current.names)
    rows, numbers, misfits = [], [], []
    for number, line in enumerate(lines, 1):
        words = _words(line)
        if header := _header_in(line):
            current = by_width[len(words)] = header
            names |= dict.fromkeys(header.names)
        elif _are_values(words[current.before :]):
            if header := by_width.get(len(words)):
                rows.append((header, "\t".join(words[header.before :])))
                numbers.append(number)
            else:
                misfits.append(number)
    columns = list(names)

    def texts_of(place: int, some: Rows) -> list[str]:
        name = columns[place]
        if is_timed and place == 0:
            return [stamp_of(lines[number - 1]) for number in in_rows(numbers, some)]
        texts = (
            row.split("\t")[header.names.index(name)] if name in header.names else ""
            for header, row in in_rows(rows, some)
        )
        return ["n/a" if text in _NO_READING else text for text in texts]

    request = replace(request, columns=[_ALIASES.get(column, column) for column in request.columns])
    table = select(columns, texts_of, request, "srsRAN's console", numbers)
    _note_left_out(table, lines, misfits, "banners, headers and events")
    return replace(table, kind="console")


def _are_values(words: list[str]) -> bool:
    """A row may have an odd word, or be cut into by a message."""
    values = sum(map(bool, map(_VALUE.fullmatch, words)))
    return values >= 3 and 3 * values >= 2 * len(words)


def read_tshark(lines: Sequence[str], request: Request) -> Table | None:
    """Its columns have Wireshark's names, and the arrow is column 4. None for any other text."""
    head = [line[:_LONGEST_LINE] for line in lines[:20] if line.strip()]
    if 2 * sum(_PACKET.fullmatch(line) is not None for line in head[-5:]) <= len(head[-5:]):
        return None
    numbers, misfits = [], []
    for number, line in enumerate(lines, 1):
        if _PACKET.fullmatch(line[:_LONGEST_LINE]):
            numbers.append(number)
        elif _PACKET_START.match(line):
            misfits.append(number)

    def texts_of(place: int, some: Rows) -> list[str]:
        chosen = in_rows(numbers, some)
        rows = (_PACKET.fullmatch(lines[number - 1][:_LONGEST_LINE]) for number in chosen)
        return [row[place + 1] or "" for row in rows if row]

    table = select(_PACKET_NAMES, texts_of, request, "tshark's listing", numbers)
    _note_left_out(table, lines, misfits, "lines that are no packet")
    return replace(table, kind="listing")


def _note_left_out(table: Table, lines: Sequence[str], misfits: list[int], others: str) -> None:
    if misfits:
        table.notes.append(
            f"left out {len(misfits):,} rows of data that do not fit the columns, first at line "
            f"{misfits[0]}; to keep them, mend them or put their header above them"
        )
    filled = sum(bool(line.strip()) for line in lines)
    if count := filled - len(table.columns[0].texts) - len(misfits):
        table.notes.append(f"left out {others}: {count:,} in all")
