"""Reads what tools print: the metrics on srsRAN's consoles, and tshark's listing of packets."""

import re
from collections.abc import Sequence
from dataclasses import replace

from deploy.scenario.traces.table import Request, Rows, Table, in_rows, select

# A header or a first row must come within this many lines of the top.
_HEAD_LINES = 5_000
_LONGEST_LINE = 1_000
_COLOUR = re.compile(r"\x1b\[[\d;?]*[A-Za-z]")
_FIRST_NAMES = ("rat", "cc", "pci", "rnti")
_VALUE = re.compile(r"[-+]?\.?\d.*|[0-9a-f]{1,4}|n/a|ovl|-?nan|-?inf|lte|nr|-+", re.IGNORECASE)
_NO_READING = ("ovl", "inf", "-inf")  # "ovl" is a receiver's overload
_STAMP = re.compile(r"[^|]*\d:\d\d:\d\d[-+:.,\dZ]*|\[? *\d+\.\d+|\[?\d{9,}")
_PACKET = re.compile(
    r" *(\d+) +((?:\d{4}-\d\d-\d\d )?[\d:.,]+) +(?:(\S+) +)?(→|->) +(?:(\S+) +)?"
    r"(\S+(?: [^\d\s]\S*)?) +(\d+)(?: +(.*))?"
)
_PACKET_NAMES = ("No.", "Time", "Source", "→", "Destination", "Protocol", "Length", "Info")


def _words(line: str) -> list[str]:
    return _COLOUR.sub("", line).replace("|", " ").split()


def _metric_names(line: str) -> list[str]:
    """The names in a header of the gNB, the eNB or the UE, without what stands before them."""
    if "brate" not in line or len(line) > _LONGEST_LINE:
        return []
    words = _words(line)
    starts = [n for n, word in enumerate(words) if word in _FIRST_NAMES]
    return words[starts[0] :] if starts and "brate" in words and "\t" not in line else []


def read_srsran(lines: Sequence[str], request: Request) -> Table | None:
    """A timestamp before each line becomes the first column, `time`. None for any other text."""
    header = next((line for line in lines[:_HEAD_LINES] if _metric_names(line)), None)
    if header is None:
        return None
    names = _metric_names(header)
    before = len(_words(header)) - len(names)
    timed = bool(before and _stamp(header))
    rows, numbers = [], []
    for number, line in enumerate(lines, 1):
        words = _words(line)[before:]
        if len(words) == len(names) and all(map(_VALUE.fullmatch, words)):
            values = ["n/a" if word in _NO_READING else word for word in words]
            rows.append("\t".join([_stamp(line), *values] if timed else values))
            numbers.append(number)
    if timed:
        names = ["time", *names]
    # The downlink's columns come first, and the uplink repeats some of their names.
    names = [
        name if names.count(name) == 1 else f"{'ul' if name in names[:n] else 'dl'}.{name}"
        for n, name in enumerate(names)
    ]

    def texts_of(place: int, some: Rows) -> list[str]:
        return [row.split("\t")[place] for row in in_rows(rows, some)]

    table = select(names, texts_of, request, "srsRAN's console", numbers)
    _note_others(table, lines, "banners, headers and events")
    return table


def _stamp(line: str) -> str:
    """The time that `ts`, Docker or the journal has put before a line."""
    head = _COLOUR.sub("", line[:100]).replace("\t", " ")
    found = _STAMP.match(head) or _STAMP.match(head.partition("|")[2].lstrip())
    return found[0].strip("[ :") if found else ""


def read_tshark(lines: Sequence[str], request: Request) -> Table | None:
    """Its columns have Wireshark's names, and the arrow is column 4. None for any other text."""
    head = [line[:_LONGEST_LINE] for line in lines[:20] if line.strip()]
    if 2 * sum(_PACKET.fullmatch(line) is not None for line in head[-5:]) <= len(head[-5:]):
        return None
    numbers = [n for n, line in enumerate(lines, 1) if _PACKET.fullmatch(line[:_LONGEST_LINE])]

    def texts_of(place: int, some: Rows) -> list[str]:
        chosen = in_rows(numbers, some)
        rows = (_PACKET.fullmatch(lines[number - 1][:_LONGEST_LINE]) for number in chosen)
        return [row[place + 1] or "" for row in rows if row]

    table = select(_PACKET_NAMES, texts_of, request, "tshark's listing", numbers)
    _note_others(table, lines, "lines that are no packet")
    return replace(table, kind="listing")


def _note_others(table: Table, lines: Sequence[str], what: str) -> None:
    if others := sum(bool(line.strip()) for line in lines) - len(table.columns[0].texts):
        table.notes.append(f"left out {what}: {others:,} in all")
