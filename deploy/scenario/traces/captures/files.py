"""Where the packets are in a pcap or pcapng file."""

import mmap
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from struct import Struct, error
from typing import NamedTuple

import numpy as np

from deploy.scenario.traces.table import MAX_ROWS, check_rows
from protocol.arrays import Ints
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
_NAME, _TS_RESOLUTION, _TS_OFFSET = 2, 9, 14
_MAX_INTERFACES = 4_096
_EMPTY = "it is a capture with no whole packet in it; capture again"
Data = bytes | mmap.mmap
# The time in nanoseconds; then the size on the wire, the interface, and the offsets in the file at
# which the captured bytes start and end.
_Packet = tuple[int, tuple[int, int, int, int]]


class Interface(NamedTuple):
    link: int
    name: str
    ticks_per_s: int = 10**6
    offset_s: int = 0


@dataclass(frozen=True)
class Packets:
    interfaces: list[Interface]
    times_ns: list[int]  # from the earliest
    sizes: Ints
    interface_of: Ints
    starts: Ints
    ends: Ints
    is_cut_short: bool


class _CutShortError(Exception):
    """The file ends inside a packet, as when tcpdump is killed."""


def packets_in(data: Data) -> Packets:
    packets = _read_pcapng(data) if data[:4] == _SECTION else _read_pcap(data)
    check_rows(len(packets.sizes))
    if not len(packets.sizes):
        raise InputError(_EMPTY)
    return packets


def _read_pcap(data: Data) -> Packets:
    order, tick_ns = _PCAP[data[:4]]
    if (end := len(data)) < 24:
        raise InputError(_EMPTY)
    link = Struct(f"{order}I").unpack_from(data, 20)[0] & 0xFFFF
    # Each packet's header is four words: seconds, ticks, the bytes captured, and those on the wire.
    lengths, headers, at = Struct(f"{order}8xII").unpack_from, array("q"), 24
    for _ in range(MAX_ROWS + 1):
        captured, size = lengths(data, at) if at + 16 <= end else (0, 0)
        if not size or at + 16 + captured > end:
            break
        headers.append(at)
        at += 16 + captured
    words = np.ndarray((end - 15, 4), f"{order}u4", data, strides=(1, 4))[np.asarray(headers)]
    seconds, ticks, captured, sizes = words.T.astype(np.int64, order="C")
    times_ns, starts = seconds * 10**9 + ticks * tick_ns, np.asarray(headers) + 16
    times_ns -= times_ns.min(initial=2**63 - 1)
    interfaces, interface_of = [Interface(link, "0")], np.zeros_like(starts)
    return Packets(
        interfaces, times_ns.tolist(), sizes, interface_of, starts, starts + captured, at < end
    )


def _read_pcapng(data: Data) -> Packets:
    interfaces: list[Interface] = []
    times_ns, numbers, is_cut_short = [], array("q"), False
    try:
        for time_ns, packet in islice(_pcapng_packets(data, interfaces), MAX_ROWS + 1):
            times_ns.append(time_ns)
            numbers.extend(packet)
    except (_CutShortError, error):
        is_cut_short = True
    start_ns = min(times_ns, default=0)
    times_ns = [time_ns - start_ns for time_ns in times_ns]
    sizes, interface_of, starts, ends = np.asarray(numbers).reshape(-1, 4).T
    return Packets(interfaces, times_ns, sizes, interface_of, starts, ends, is_cut_short)


def _pcapng_packets(data: Data, interfaces: list[Interface]) -> Iterator[_Packet]:
    at, end = 0, len(data)
    while at < end:
        if data[at : at + 4] == _SECTION:  # which numbers its own interfaces from 0
            order, earlier = "<" if data[at + 8 : at + 9] == b"\x4d" else ">", len(interfaces)
            block = Struct(f"{order}II").unpack_from
            packets = {_PACKET: Struct(f"{order}IIIII"), _OLD_PACKET: Struct(f"{order}H2xIIII")}
        kind, length = block(data, at)
        body, at = at + 8, at + length
        if length < 12 or at > end:
            raise _CutShortError
        if kind in packets:
            number, high, low, captured, size = packets[kind].unpack_from(data, body)
            interface, start = earlier + number, body + 20
            if interface >= len(interfaces) or start + captured > at:
                raise _CutShortError
            _, _, ticks_per_s, offset_s = interfaces[interface]
            time_ns = (high << 32 | low) * 10**9 // ticks_per_s + offset_s * 10**9
            yield time_ns, (size, interface, start, start + captured)
        elif kind == _INTERFACE:
            if len(interfaces) - earlier >= _MAX_INTERFACES:
                raise InputError(f"it has over {_MAX_INTERFACES:,} interfaces; cut it with tshark")
            interfaces.append(_interface(data[body : at - 4], order, interfaces[earlier:]))
        elif kind == _SIMPLE_PACKET:
            raise InputError("its packets have no times; capture again with tcpdump or dumpcap")


def _interface(body: bytes, order: str, earlier: list[Interface]) -> Interface:
    """It goes by its number, unless it has a name of its own."""
    pair = Struct(f"{order}HH").unpack_from
    link, name, ticks_per_s, offset_s, at = pair(body)[0], "", 10**6, 0, 8
    while at + 4 < len(body):
        code, length = pair(body, at)
        if code == _NAME:
            name = body[at + 4 : at + 4 + length].decode(errors="replace").strip("\0")
        elif code == _TS_RESOLUTION:
            ticks_per_s = (2 if body[at + 4] & 0x80 else 10) ** (body[at + 4] & 0x7F)
        elif code == _TS_OFFSET:
            offset_s = Struct(f"{order}q").unpack_from(body, at + 4)[0]
        at += 4 + length + -length % 4
    if not name or any(name == other.name for other in earlier):
        name = str(len(earlier))
    return Interface(link, name, ticks_per_s, offset_s)
