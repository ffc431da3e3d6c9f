"""Reads a packet's link, IP, transport and GTP-U headers."""

from struct import Struct
from typing import NamedTuple

_ETHERNET, COOKED, COOKED_2 = 1, 113, 276
# Where a link type has its EtherType, and where its payload starts.
_TYPED_LINKS = {_ETHERNET: (12, 14), COOKED: (14, 16), COOKED_2: (0, 20)}
# Where the IP header starts: raw IP under its several numbers, and BSD loopback.
_IP_LINKS = {12: 0, 14: 0, 101: 0, 228: 0, 229: 0, 0: 4, 108: 4}
KNOWN_LINKS = {*_TYPED_LINKS, *_IP_LINKS}
_VLAN_TYPES, _IP_TYPES = (0x8100, 0x88A8, 0x9100), (0x0800, 0x86DD)
UDP, _FRAGMENT, UNKNOWN = 17, 44, -1
WITH_PORTS = {6: "TCP", UDP: "UDP", 132: "SCTP"}
_IPV4, _IPV6 = Struct("!2xHHHxB2x4s4s").unpack_from, Struct("!4xHBx16s16s").unpack_from
_GTP_PORT, _GTP_USER_DATA = (2152).to_bytes(2), b"\xff"
# The two addresses, IP's protocol or else an EtherType, and the two ports as they were sent.
Flow = tuple[bytes, bytes, int, bytes]
# The link type, the interface, the flow, and the flow of a GTP-U tunnel around it.
Stream = tuple[int, str, Flow, Flow | None]


class Layer(NamedTuple):
    flow: Flow
    payload: bytes
    ip_length: int = 0
    identification: int = 0
    offset: int | None = None  # of a fragment in its datagram


def read_frame(frame: bytes, link: int) -> Layer:
    if link in _IP_LINKS:
        return _read_ip(frame[_IP_LINKS[link] :])
    if link not in _TYPED_LINKS or len(frame) < _TYPED_LINKS[link][1]:
        return Layer((b"", b"", UNKNOWN, b""), frame)
    type_at, at = _TYPED_LINKS[link]
    while (kind := int.from_bytes(frame[type_at : type_at + 2])) in _VLAN_TYPES:
        type_at, at = at + 2, at + 4
    if kind in _IP_TYPES:
        return _read_ip(frame[at:])
    source, destination = (frame[6:12], frame[:6]) if link == _ETHERNET else (b"", b"")
    return Layer((source, destination, kind, b""), frame[at:])


def _read_ip(packet: bytes) -> Layer:
    """RFC 791 and RFC 8200."""
    if len(packet) >= 20 and packet[0] >> 4 == 4:
        length, identification, flags, protocol, source, destination = _IPV4(packet)
        payload = packet[4 * (packet[0] & 15) :]
        offset = flags & 0x1FFF if flags & 0x3FFF else None
    elif len(packet) >= 40 and packet[0] >> 4 == 6:
        length, protocol, source, destination = _IPV6(packet)
        payload, length, identification, offset = packet[40:], length + 40, 0, None
        while protocol in (0, 43, _FRAGMENT, 60) and not offset and len(payload) >= 8:
            if protocol == _FRAGMENT:
                identification = int.from_bytes(payload[4:8])
                offset = int.from_bytes(payload[2:4]) >> 3
            protocol, payload = payload[0], payload[8 + 8 * payload[1] :]
    else:
        return Layer((b"", b"", UNKNOWN, b""), packet)
    ports = payload[:4] if protocol in WITH_PORTS and not offset and len(payload) >= 4 else b""
    return Layer((source, destination, protocol, ports), payload, length, identification, offset)


def read_gtp(outer: Layer) -> Layer | None:
    """The user's packet in GTP-U (TS 29.281, 5.1), or None if there is none."""
    (_, _, protocol, ports), udp = outer[:2]
    if protocol != UDP or not ports or udp[9:10] != _GTP_USER_DATA or udp[8] >> 4 != 3:
        return None
    lengths_agree = int.from_bytes(udp[4:6]) == int.from_bytes(udp[10:12]) + 16
    if not (lengths_agree or _GTP_PORT in (ports[:2], ports[2:])):
        return None
    at = 20 if udp[8] & 7 else 16
    # An extension starts with its length in words, and the byte before it is its type, or 0.
    while udp[8] & 4 and at < len(udp) and udp[at - 1] and udp[at]:
        at += 4 * udp[at]
    return _read_ip(udp[at:])
