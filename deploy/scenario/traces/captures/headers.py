"""Reads the link, IP, transport and GTP-U headers of all packets together."""

from typing import NamedTuple

import numpy as np

from deploy.scenario.traces.captures.fields import Fields, mix
from protocol.arrays import Bools, Ints

_ETHERNET, COOKED, COOKED_2 = 1, 113, 276
# Where a link type has its EtherType, and where its payload starts.
_TYPED_LINKS = {_ETHERNET: (12, 14), COOKED: (14, 16), COOKED_2: (0, 20)}
# Where the IP header starts: raw IP under its several numbers, and BSD loopback.
_IP_LINKS = {12: 0, 14: 0, 101: 0, 228: 0, 229: 0, 0: 4, 108: 4}
KNOWN_LINKS = {*_TYPED_LINKS, *_IP_LINKS}
_VLAN_TYPES, _IP_TYPES = (0x8100, 0x88A8, 0x9100), (0x0800, 0x86DD)
UDP, _FRAGMENT, UNKNOWN = 17, 44, -1
_EXTENSIONS = (0, 43, _FRAGMENT, 60)
WITH_PORTS = {6: "TCP", UDP: "UDP", 132: "SCTP"}
_GTP_PORT, _GTP_USER_DATA = 2152, 255
# No more tags or extension headers than this are followed.
_LONGEST_CHAIN = 8
# So many bytes after the IP header tell a packet from its neighbours: all of TCP's or RTP's header.
_TELLING_BYTES = 20


class Layer(NamedTuple):
    """What one network header says, for each packet."""

    source_at: Ints
    destination_at: Ints
    address_bytes: Ints  # 4 or 16 for IP, 6 for Ethernet alone, and 0 if there are none
    protocol: Ints  # IP's, or else an EtherType, or UNKNOWN
    ports: Ints  # both in one number, or UNKNOWN
    payload_at: Ints
    ip_length: Ints
    # Hashes: of the addresses; of the fields that no router changes; and of what names a
    # fragment's datagram, which is 0 for a packet that is no fragment.
    addresses: Ints
    content: Ints
    datagram: Ints
    is_first: Bools


def read_frames(fields: Fields, starts: Ints, links: Ints) -> Layer:
    at, kind = starts.copy(), np.full(len(starts), UNKNOWN)
    for link in np.unique(links).tolist():
        if link in _TYPED_LINKS:
            type_at, payload_at = _TYPED_LINKS[link]
            is_it = (links == link) & fields.has(starts, payload_at)
            kind[is_it] = fields.number(starts + type_at, 2)[is_it]
            at[is_it] += payload_at
        elif link in _IP_LINKS:
            kind[links == link] = _IP_TYPES[0]
            at[links == link] += _IP_LINKS[link]
    for _ in range(_LONGEST_CHAIN):
        if (is_tagged := np.isin(kind, _VLAN_TYPES)).any():
            kind[is_tagged] = fields.number(at + 2, 2)[is_tagged]
            at[is_tagged] += 4

    is_ip = np.isin(kind, _IP_TYPES)
    layer = read_ip(fields, at, is_ip)
    layer.protocol[~is_ip] = kind[~is_ip]
    frames = np.flatnonzero(~is_ip & (links == _ETHERNET) & (kind != UNKNOWN))
    layer.source_at[frames], layer.destination_at[frames] = starts[frames] + 6, starts[frames]
    layer.address_bytes[frames] = 6
    layer.addresses[frames] = fields.pick(frames).digest(starts[frames], 12)
    return layer


def read_ip(fields: Fields, at: Ints, may_be_ip: Bools) -> Layer:
    """RFC 791 and RFC 8200."""
    first_byte = fields.number(at, 1)
    is_4 = may_be_ip & (first_byte >> 4 == 4) & fields.has(at, 20)
    is_6 = may_be_ip & (first_byte >> 4 == 6) & fields.has(at, 40)

    def by_version(in_4: int | Ints, in_6: int | Ints, neither: int = 0) -> Ints:
        return np.where(is_4, in_4, np.where(is_6, in_6, neither))

    protocol = np.where(is_4 | is_6, fields.number(at + by_version(9, 6), 1), UNKNOWN)
    ip_length = fields.number(at + by_version(2, 4), by_version(2, 2)) + by_version(0, 40)
    payload_at = at + by_version(4 * (first_byte & 15), 40)
    # A packet is a fragment if its offset is not 0, or if more fragments follow.
    identification, flags = np.divmod(by_version(fields.number(at + 4, 4), 0), 2**16)
    offset, has_more = flags & 0x1FFF, flags & 0x2000
    for _ in range(_LONGEST_CHAIN):
        if (is_extended := is_6 & np.isin(protocol, _EXTENSIONS) & (offset == 0)).any():
            is_cut = is_extended & (protocol == _FRAGMENT)
            flags = fields.number(payload_at + 2, 2)[is_cut]
            offset[is_cut], has_more[is_cut] = flags >> 3, flags & 1
            identification[is_cut] = fields.number(payload_at + 4, 4)[is_cut]
            is_extended &= fields.has(payload_at, 8)
            following, words = np.divmod(fields.number(payload_at, 2)[is_extended], 256)
            protocol[is_extended] = following
            payload_at[is_extended] += 8 + 8 * words

    source_at, address_bytes = at + by_version(12, 8), by_version(4, 16)
    addresses = fields.digest(source_at, 2 * address_bytes)
    has_ports = np.isin(protocol, list(WITH_PORTS)) & (offset == 0) & fields.has(payload_at, 4)
    datagram = mix(addresses, identification, by_version(protocol, 0))
    return Layer(
        source_at=source_at,
        destination_at=source_at + address_bytes,
        address_bytes=address_bytes,
        protocol=protocol,
        ports=np.where(has_ports, fields.number(payload_at, 4), UNKNOWN),
        payload_at=payload_at,
        ip_length=ip_length,
        addresses=addresses,
        content=mix(datagram, offset, ip_length, fields.digest(payload_at, _TELLING_BYTES)),
        datagram=np.where(offset | has_more, datagram, 0),
        is_first=offset == 0,
    )


def read_gtp(fields: Fields, outer: Layer) -> tuple[Ints, Layer]:
    """The rows that carry a user's packet in GTP-U (TS 29.281, 5.1), and those packets."""
    at = outer.payload_at + 8
    is_udp = (outer.protocol == UDP) & (outer.ports != UNKNOWN)
    rows = np.flatnonzero(is_udp & (fields.number(at + 1, 1) == _GTP_USER_DATA))
    fields, at = fields.pick(rows), at[rows]
    flags = fields.number(at, 1)
    has_port = np.any(np.equal(np.divmod(outer.ports[rows], 2**16), _GTP_PORT), axis=0)
    lengths_agree = fields.number(at - 4, 2) == fields.number(at + 2, 2) + 16
    is_gtp = np.flatnonzero((flags >> 4 == 3) & (has_port | lengths_agree))

    fields, flags = fields.pick(is_gtp), flags[is_gtp]
    at = at[is_gtp] + np.where(flags & 7, 12, 8)
    # An extension starts with its length in words, and the byte before it is its type, or 0.
    is_extended = flags & 4 > 0
    for _ in range(_LONGEST_CHAIN):
        if is_extended.any():
            is_extended &= fields.number(at - 1, 1) > 0
            at += np.where(is_extended, 4 * fields.number(at, 1), 0)
    return rows[is_gtp], read_ip(fields, at, ~is_extended)
