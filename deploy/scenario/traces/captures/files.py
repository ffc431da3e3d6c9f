"""Walks through the packets of a pcap or pcapng file."""

import mmap
from collections.abc import Iterator
from struct import Struct, pack, unpack_from
from typing import NamedTuple

from protocol.errors import InputError

# A pcap file's first word shows its byte order, and the nanoseconds in a tick of its clock.
_TICKS_NS = {0xA1B2C3D4: 1_000, 0xA1B23C4D: 1}
_PCAP = {pack(f"{o}I", magic): (o, ns) for magic, ns in _TICKS_NS.items() for o in "<>"}
_SECTION = b"\x0a\x0d\x0d\x0a"
MAGICS = (*_PCAP, _SECTION)
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6
_NAME, _TS_RESOLUTION, _TS_OFFSET = 2, 9, 14
Data = bytes | mmap.mmap


class Interface(NamedTuple):
    link: int
    name: str
    ticks_per_s: int = 10**6
    offset_s: int = 0


def packets_in(data: Data) -> Iterator[tuple[int, int, Interface, int, int]]:
    """Each packet's time in ns, size on the wire and interface, and the place and number of its
    captured bytes. Raises `struct.error` or `LookupError` where the file is cut short."""
    if data[:4] not in _PCAP:
        yield from _pcapng_packets(data)
        return
    order, tick_ns = _PCAP[data[:4]]
    interface = Interface(unpack_from(f"{order}I", data, 20)[0] & 0xFFFF, "0")
    header, at, end = Struct(f"{order}4I").unpack_from, 24, len(data)
    while at < end:
        seconds, ticks, captured, size = header(data, at)
        start, at = at + 16, at + 16 + captured
        if not size or at > end:
            raise IndexError
        yield seconds * 10**9 + ticks * tick_ns, size, interface, start, captured


def _pcapng_packets(data: Data) -> Iterator[tuple[int, int, Interface, int, int]]:
    at, end = 0, len(data)
    while at < end:
        if data[at : at + 4] == _SECTION:  # which numbers its own interfaces from 0
            order = "<" if data[at + 8 : at + 9] == b"\x4d" else ">"
            block, interfaces = Struct(f"{order}II").unpack_from, list[Interface]()
            packets = {_PACKET: Struct(f"{order}5I"), _OLD_PACKET: Struct(f"{order}H2x4I")}
        kind, length = block(data, at)
        body, at = at + 8, at + length
        if length < 12 or at > end:
            raise IndexError
        if kind in packets:
            number, high, low, captured, size = packets[kind].unpack_from(data, body)
            _, _, ticks_per_s, offset_s = interface = interfaces[number]
            time_ns = (high << 32 | low) * 10**9 // ticks_per_s + offset_s * 10**9
            yield time_ns, size, interface, body + 20, captured
        elif kind == _INTERFACE and len(interfaces) < 4_096:
            interfaces.append(_interface(data[body : at - 4], order, interfaces))
        elif kind == _SIMPLE_PACKET:
            raise InputError("its packets have no times; capture again with tcpdump or dumpcap")


def _interface(body: bytes, order: str, earlier: list[Interface]) -> Interface:
    """It goes by its number, unless it has a name of its own."""
    options, at = {}, 8
    while at + 4 < len(body):
        code, length = unpack_from(f"{order}HH", body, at)
        options[code], at = body[at + 4 : at + 4 + length], at + 4 + length + -length % 4
    name = options.get(_NAME, b"").decode(errors="replace").strip("\0")
    name = name if name and all(name != other.name for other in earlier) else str(len(earlier))
    is_binary, exponent = divmod(options.get(_TS_RESOLUTION, b"\6")[0], 0x80)
    (offset_s,) = unpack_from(f"{order}q", options.get(_TS_OFFSET, bytes(8)))
    (link,) = unpack_from(f"{order}H", body)
    return Interface(link, name, (2 if is_binary else 10) ** exponent, offset_s)
