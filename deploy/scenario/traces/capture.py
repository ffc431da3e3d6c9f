"""Reads pcap and pcapng files as a table with Wireshark's columns. Sizes are those on the wire."""

import mmap
import re
from array import array
from collections.abc import Iterator
from dataclasses import replace
from struct import Struct, error

from deploy.scenario.traces.headers import KNOWN_LINKS, Flow, describe, flow_of
from deploy.scenario.traces.table import MAX_ROWS, Request, Table, check_rows, select
from protocol.errors import InputError

# The byte order of a pcap file, and the nanoseconds in a tick of its clock.
_PCAP = {
    b"\xd4\xc3\xb2\xa1": ("<", 1_000),
    b"\xa1\xb2\xc3\xd4": (">", 1_000),
    b"\x4d\x3c\xb2\xa1": ("<", 1),
    b"\xa1\xb2\x3c\x4d": (">", 1),
}
_SECTION = b"\x0a\x0d\x0d\x0a"
MAGICS = (*_PCAP, _SECTION)
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6
_TS_RESOLUTION, _TS_OFFSET = 9, 14
_HEADER_BYTES = 160
_NAMES = (
    "No.", "Time", "Source", "Destination", "Protocol", "Length", "Source Port", "Destination Port"
)  # fmt: skip
_ALIASES = {
    r"(ip|ipv6)?src": "Source",
    r"(ip|ipv6)?dst": "Destination",
    r"(tcp|udp)?(s|src|source)port": "Source Port",
    r"(tcp|udp)?(d|dst|dest|destination)port": "Destination Port",
    r"framelen": "Length",
}
Data = bytes | mmap.mmap
# The time in nanoseconds, the size on the wire, the link type, and the first bytes captured.
_Packet = tuple[int, int, int, bytes]


class _CutShortError(Exception):
    """The file ends inside a packet, as when tcpdump is killed."""


def read_capture(data: Data, request: Request) -> Table:
    times_ns: list[int] = []
    sizes, flow_numbers = array("L"), array("L")
    flows: dict[Flow, int] = {}
    links, notes = set(), []
    try:
        for time_ns, size, link, head in _pcapng(data) if data[:4] == _SECTION else _pcap(data):
            times_ns.append(time_ns)
            sizes.append(size)
            links.add(link)
            flow_numbers.append(flows.setdefault(flow_of(link, head), len(flows)))
            if len(sizes) > MAX_ROWS:
                check_rows(len(sizes))
    except (_CutShortError, error):
        notes.append(f"the capture is cut short or damaged after packet {len(sizes):,}")
    if not sizes:
        raise InputError("it is a capture with no whole packet in it; capture again")
    if unknown := links - KNOWN_LINKS:
        notes.append(f"link type {min(unknown)} gives sizes and times here, but no addresses")
    described = list(map(describe, flows))

    def texts_of(place: int, rows: object) -> list[str]:
        match _NAMES[place]:
            case "No.":
                return list(map(str, range(1, len(sizes) + 1)))
            case "Time":
                start_ns = min(times_ns)
                return [f"{time_ns - start_ns}e-9" for time_ns in times_ns]
            case "Length":
                return list(map({size: str(size) for size in set(sizes)}.__getitem__, sizes))
            case name:
                return list(map([flow[name] for flow in described].__getitem__, flow_numbers))

    request = replace(request, columns=list(map(_own_name, request.columns)))
    table = select(_NAMES, texts_of, request, "packet capture")
    table.notes.extend(notes)
    return replace(table, kind="capture")


def _own_name(column: str | int) -> str | int:
    letters = re.sub(r"[\W_]", "", str(column).lower())
    return next((name for alias, name in _ALIASES.items() if re.fullmatch(alias, letters)), column)


def _pcap(data: Data) -> Iterator[_Packet]:
    order, tick_ns = _PCAP[data[:4]]
    link = Struct(f"{order}I").unpack_from(data, 20)[0] & 0xFFFF
    record, at, end = Struct(f"{order}IIII").unpack_from, 24, len(data)
    while at < end:
        seconds, ticks, captured, size = record(data, at)
        start, at = at + 16, at + 16 + captured
        if at > end or not size:
            raise _CutShortError
        yield (
            seconds * 10**9 + ticks * tick_ns,
            size,
            link,
            data[start : min(at, start + _HEADER_BYTES)],
        )


def _pcapng(data: Data) -> Iterator[_Packet]:
    at, end = 0, len(data)
    interfaces: list[tuple[int, int, int]] = []
    while at < end:
        if data[at : at + 4] == _SECTION:
            order, interfaces = "<" if data[at + 8 : at + 9] == b"\x4d" else ">", []
            block = Struct(f"{order}II").unpack_from
            packets = {_PACKET: Struct(f"{order}IIIII"), _OLD_PACKET: Struct(f"{order}H2xIIII")}
        kind, length = block(data, at)
        body, at = at + 8, at + length
        if length < 12 or at > end:
            raise _CutShortError
        if kind in packets:
            interface, high, low, captured, size = packets[kind].unpack_from(data, body)
            if interface >= len(interfaces) or body + 20 + captured > at:
                raise _CutShortError
            link, ticks_per_s, offset_s = interfaces[interface]
            time_ns = (high << 32 | low) * 10**9 // ticks_per_s + offset_s * 10**9
            yield time_ns, size, link, data[body + 20 : body + 20 + min(captured, _HEADER_BYTES)]
        elif kind == _INTERFACE:
            interfaces.append(_interface(data[body : at - 4], order))
        elif kind == _SIMPLE_PACKET:
            raise InputError("its packets have no times; capture again with tcpdump or dumpcap")


def _interface(body: bytes, order: str) -> tuple[int, int, int]:
    """Its link type, the ticks of its clock in a second, and that clock's offset in seconds."""
    pair = Struct(f"{order}HH").unpack_from
    link, ticks_per_s, offset_s, at = pair(body)[0], 10**6, 0, 8
    while at + 4 < len(body):
        code, length = pair(body, at)
        if code == _TS_RESOLUTION:
            ticks_per_s = (2 if body[at + 4] & 0x80 else 10) ** (body[at + 4] & 0x7F)
        elif code == _TS_OFFSET:
            offset_s = Struct(f"{order}q").unpack_from(body, at + 4)[0]
        at += 4 + length + -length % 4
    return link, ticks_per_s, offset_s
