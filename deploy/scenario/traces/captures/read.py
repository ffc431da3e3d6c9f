"""Makes a table with Wireshark's columns from a capture."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from deploy.scenario.traces.captures.files import Data
from deploy.scenario.traces.captures.flows import describe
from deploy.scenario.traces.captures.remarks import about_file, about_rows
from deploy.scenario.traces.captures.scan import scan
from deploy.scenario.traces.table import Request, Rows, Table, in_rows, select
from protocol.arrays import Ints

_NAMES = (
    "No.", "Time", "Source", "Destination", "Protocol", "Length", "Source Port", "Destination Port",
    "IP Length", "Interface", "Copy",
)  # fmt: skip
_OF_TUNNEL = ("Source", "Destination", "Source Port", "Destination Port")
_ALIASES = {
    r"(ip|ipv6)?src": "Source",
    r"(ip|ipv6)?dst": "Destination",
    r"(tcp|udp)?(s|src|source)port": "Source Port",
    r"(tcp|udp)?(d|dst|dest|destination)port": "Destination Port",
    r"framelen": "Length",
    r"iplen": "IP Length",
}


def read_capture(data: Data, request: Request) -> Table:
    capture = scan(data)
    places = np.arange(len(capture.stream_of))

    def by_stream(texts: list[str]) -> list[str]:
        return [texts[stream] for stream in capture.stream_of.tolist()]

    def column(name: str) -> list[str]:
        match name:
            case "No.":
                return _as_texts(places + 1)
            case "Time":
                return [f"{time_ns}e-9" for time_ns in capture.packets.times_ns]
            case "Length":
                return _as_texts(capture.packets.sizes)
            case "IP Length":
                return _as_texts(capture.ip_lengths)
            case "Interface":
                return by_stream([stream.interface for stream in capture.streams])
            case "Copy":
                return ["yes" if copy else "no" for copy in (capture.originals != places).tolist()]
            case _:
                return by_stream([describe(stream.flow, name) for stream in capture.streams])

    def of_tunnel(name: str, rows: Rows) -> Sequence[str]:
        texts = [describe(stream.tunnel or stream.flow, name) for stream in capture.streams]
        return in_rows(by_stream(texts), rows)

    request = replace(request, columns=list(map(_own_name, request.columns)))
    table = select(
        _NAMES, lambda place, rows: in_rows(column(_NAMES[place]), rows), request, "packet capture"
    )
    has_tunnel = any(stream.tunnel for stream in capture.streams)
    return replace(
        table,
        kind="capture",
        notes=about_file(capture),
        outer={name: partial(of_tunnel, name) for name in _OF_TUNNEL if has_tunnel},
        notes_on=partial(about_rows, capture),
    )


def _as_texts(numbers: Ints) -> list[str]:
    """Equal numbers share one text, to save memory."""
    return list(map(cache(str), numbers.tolist()))


def _own_name(column: str | int) -> str | int:
    letters = re.sub(r"[\W_]", "", str(column).lower())
    return next((name for alias, name in _ALIASES.items() if re.fullmatch(alias, letters)), column)
