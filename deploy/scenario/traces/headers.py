"""Finds a captured packet's addresses, protocol and ports in its link, IP and transport headers."""

import ipaddress

_ETHERNET = 1
# Where a link type has its EtherType, and where its payload starts: Ethernet and Linux cooked.
_TYPED_LINKS = {_ETHERNET: (12, 14), 113: (14, 16), 276: (0, 20)}
# Where the IP header starts: raw IP under its several numbers, and BSD loopback.
_IP_LINKS = {12: 0, 14: 0, 101: 0, 228: 0, 229: 0, 0: 4, 108: 4}
KNOWN_LINKS = {*_TYPED_LINKS, *_IP_LINKS}
_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_IP_TYPES = (b"\x08\x00", b"\x86\xdd")
_ARP, _FRAGMENT = 0x0806, 44
_EXTENSIONS = (0, 43, _FRAGMENT, 60)
_WITH_PORTS = {6: "TCP", 17: "UDP", 132: "SCTP"}
_PROTOCOLS = _WITH_PORTS | {1: "ICMP", 2: "IGMP", 47: "GRE", 50: "ESP", 58: "ICMPv6", _ARP: "ARP"}

# Source and destination addresses, an IP protocol or an EtherType, and both ports.
Flow = tuple[bytes, int, bytes]
_UNKNOWN: Flow = (b"", -1, b"")


def flow_of(link: int, head: bytes) -> Flow:
    if link in _TYPED_LINKS:
        type_at, at = _TYPED_LINKS[link]
        kind = head[type_at : type_at + 2]
        while kind in _VLAN_TYPES:
            kind, at = head[at + 2 : at + 4], at + 4
        if kind not in _IP_TYPES:
            addresses = head[6:12] + head[:6] if link == _ETHERNET and kind else b""
            return addresses, int.from_bytes(kind), b""
    elif (at := _IP_LINKS.get(link, -1)) < 0:
        return _UNKNOWN
    if len(head) >= at + 20 and head[at] >> 4 == 4:
        addresses, protocol = head[at + 12 : at + 20], head[at + 9]
        is_first_piece = not (head[at + 6] & 0x1F or head[at + 7])
        at += 4 * (head[at] & 15)
    elif len(head) >= at + 40 and head[at] >> 4 == 6:
        addresses, protocol, is_first_piece = head[at + 8 : at + 40], head[at + 6], True
        at += 40
        while protocol in _EXTENSIONS and is_first_piece and len(head) >= at + 4:
            is_first_piece = protocol != _FRAGMENT or int.from_bytes(head[at + 2 : at + 4]) < 8
            protocol, at = head[at], at + 8 + 8 * head[at + 1]
    else:
        return _UNKNOWN
    return (
        addresses,
        protocol,
        head[at : at + 4] if is_first_piece and protocol in _WITH_PORTS else b"",
    )


def describe(flow: Flow) -> dict[str, str]:
    """By the names of Wireshark's columns."""
    addresses, protocol, ports = flow
    half, whole = len(addresses) // 2, len(ports) == 4
    return {
        "Source": _address(addresses[:half]),
        "Destination": _address(addresses[half:]),
        "Protocol": _PROTOCOLS.get(protocol, str(protocol) if protocol >= 0 else ""),
        "Source Port": str(int.from_bytes(ports[:2])) if whole else "",
        "Destination Port": str(int.from_bytes(ports[2:])) if whole else "",
    }


def _address(packed: bytes) -> str:
    return str(ipaddress.ip_address(packed)) if len(packed) in (4, 16) else packed.hex(":")
