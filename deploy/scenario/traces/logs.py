"""Reads what tools print: srsRAN's consoles, tshark's listing, and logs of keys and values."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence

import numpy as np
import pandas as pd

from deploy.scenario.traces.layout import COMMENT, most
from deploy.scenario.traces.table import Table, find_column, plain, sample_of
from protocol.arrays import Ints

_MAX_LINE = 4_000
_COLOUR = re.compile(r"\x1b\[[\d;?]*[A-Za-z]")
_STAMP = re.compile(r"[^|]*\d:\d\d:\d\d[-+:.,\dZ]*|\[? *\d+\.\d+|\[?\d{9,}")
_METRIC = re.compile(r"[-+]?\.?\d.*|[0-9a-f]{1,4}|n/a|ovl|-?nan|-?inf|lte|nr|-+", re.IGNORECASE)
_PREFIXES = {"k": "e3", "M": "e6"}
_ADDRESS = r"(?:(\S+)(?: \(\S+\))* +)?"
_PACKET = re.compile(
    rf" *(\d+) +((?:\d{{4}}-\d\d-\d\d )?[\d:.,]+) +{_ADDRESS}(→|->) +{_ADDRESS}"
    r"(\S+(?: [^\d\s]\S*){0,3}) +(\d+)(?: +(.*))?"
)
_PACKET_NAMES = ("No.", "Time", "Source", "→", "Destination", "Protocol", "Length", "Info")
_KEY = r"(?<![\w.:-])([^\W\d][\w.-]*+)"
_VALUE = r"((?:[^\s,;|)\]}]|,(?=\d))*(?: (?:dBm?|[mun]?s)\b(?! ?[=:]))?)"
# After "=" any value, and after ":" a number. OpenAirInterface writes `UE 1a2b: SNR 14.5 dB`.
_PAIR = re.compile(rf"{_KEY}(?: ?= *|: *(?=[-+]?\.?\d)){_VALUE}")
_SPACED_PAIR = re.compile(rf"{_KEY} +(?=[-+]?\.?\d|[\da-f]{{4}}\b){_VALUE}")
_CellsOf = Callable[[int], dict[str, str]]


def read_log(lines: Sequence[str]) -> Table | None:
    """A console or a listing. None for any other text."""
    if any(map(_header_in, lines[:5_000])):
        return _read_srsran(lines)
    if not most(_packet(line) for line in [*filter(str.strip, lines[:20])][-5:]):
        return None
    rows = [index for index, line in enumerate(lines) if _PACKET.fullmatch(line[:_MAX_LINE])]
    return _table(lines, rows, lambda n: _packet(lines[n]), _PACKET_NAMES, "tshark's listing")


def _packet(line: str) -> dict[str, str]:
    found = _PACKET.fullmatch(line[:_MAX_LINE])
    return dict(zip(_PACKET_NAMES, found.groups(""), strict=True)) if found else {}


def _read_srsran(lines: Sequence[str]) -> Table:
    """A row is read by the latest header of its width. A timestamp before it is its `time`."""
    by_width, header_of, names = {}, {}, dict[str, None]()
    for index, line in enumerate(lines):
        words = _words(line)
        if header := _header_in(line):
            by_width[len(words)] = header
            names |= dict.fromkeys(["time", *header] if _stamp_of(line) else header)
        elif header := by_width.get(len(words), {}):
            fitting = sum(bool(_METRIC.fullmatch(words[place])) for place in header.values())
            if fitting >= len(header) * 2 / 3:  # a row may be cut into by a message
                header_of[index] = header

    def cells_of(index: int) -> dict[str, str]:
        words = ["" if w in ("ovl", "inf", "-inf") else w for w in _words(lines[index])]  # overload
        words = [w[:-1] + _PREFIXES[w[-1]] if w[-1:] in _PREFIXES else w for w in words]
        cells = {name: words[place] for name, place in header_of[index].items()}
        return cells | {"time": _stamp_of(lines[index])} if "time" in names else cells

    return _table(lines, list(header_of), cells_of, names, "srsRAN's console")


def _header_in(line: str) -> dict[str, int]:
    """Of the gNB, the eNB or the UE: each name's place among the line's words. The uplink repeats
    names of the downlink, and a neighbour cell those of the serving cell."""
    if "brate" not in line or "\t" in line or "brate" not in (words := _words(line)):
        return {}
    starts = [n for n, word in enumerate(words) if word in ("rat", "cc", "pci", "rnti")]
    header = {}
    for place in range(min(starts, default=len(words)), len(words)):
        name = words[place]
        first, second = ("", "neighbour.") if name in ("pci", "rsrp") else ("dl.", "ul.")
        prefix = second if name in words[:place] else first if words.count(name) > 1 else ""
        header[prefix + name] = place
    return header


def read_pairs(lines: Sequence[str], key: str) -> Table | None:
    """Each line that has the key is a row. None if the text is no such log."""
    key = plain(key)
    likely = [index for index, line in enumerate(lines) if key in line.casefold()]
    for pattern in (_PAIR, _SPACED_PAIR):
        if len(rows := [index for index in likely if key in _pairs(lines[index], pattern)]) >= 2:
            break
    else:
        if most(sample := [_pairs(lines[index], _PAIR) for index in sample_of(len(lines))]):
            find_column(list({name: None for cells in sample for name in cells}), key)  # to suggest
        return None
    names = {name: None for n in sample_of(len(rows)) for name in _pairs(lines[rows[n]], pattern)}
    table = _table(lines, rows, lambda n: _pairs(lines[n], pattern), names, "keys and values")
    if f"{key}#2" in names:
        table.notes.append(f"read the first {key} of each line; the column {key}#2 is the next")
    return table


def _pairs(line: str, pattern: re.Pattern[str]) -> dict[str, str]:
    """A key that comes again is numbered, as in `snr#2`. The word before the first is the `tag`."""
    line = _COLOUR.sub("", line[:_MAX_LINE])
    if COMMENT.match(line) or not (first := pattern.search(line)):
        return {}
    cells, seen, before = {}, Counter[str](), line[: first.start()]
    for key, value in pattern.findall(line, first.start()):
        seen[key := key.casefold()] += 1
        cells[key if seen[key] == 1 else f"{key}#{seen[key]}"] = value.rstrip(":")
    if stamp := _stamp_of(line if pattern is _SPACED_PAIR else before):
        cells.setdefault("time", stamp)
    if sender := re.search(r"(\S+) > \S+: ", line[:200]):  # as tcpdump prints it
        cells.setdefault("source", sender[1])
    if tag := re.search(r"([^\W\d][\w-]*)\W*$", before[-100:]):
        cells.setdefault("tag", tag[1])
    return cells


def _words(line: str) -> list[str]:
    return _COLOUR.sub("", line[:_MAX_LINE]).replace("|", " ").split()


def _stamp_of(line: str) -> str:
    """The time that a logger, `ts`, Docker or the journal has put before a line."""
    head = _COLOUR.sub("", line[:100]).replace("\t", " ")
    found = _STAMP.match(head) or _STAMP.match(head.partition("|")[2].lstrip())
    return found[0].strip("[ :") if found else ""


def _table(
    lines: Sequence[str], rows: list[int], cells_of: _CellsOf, known: Collection[str], layout: str
) -> Table:
    """`rows` are indices of lines."""
    names, indices = list(known), np.array(rows, int)

    def load(places: list[int], some: Ints) -> pd.DataFrame:
        found = map(cells_of, indices[some].tolist())
        texts = [[cells.get(names[place], "") for place in places] for cells in found]
        return pd.DataFrame(texts, columns=places, dtype=object)

    others = np.setdiff1d(np.flatnonzero([bool(line.strip()) for line in lines]), indices) + 1
    notes = [f"left out {len(others):,} lines that do not fit, from line {n}" for n in others[:1]]
    return Table(names, indices + 1, load, layout, notes)
