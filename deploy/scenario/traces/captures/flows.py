"""Puts a flow into Wireshark's words, and knows which protocols hide other senders."""

import ipaddress
from typing import NamedTuple

from deploy.scenario.traces.captures.headers import KNOWN_LINKS, UDP, UNKNOWN, WITH_PORTS

_PROTOCOLS = WITH_PORTS | {1: "ICMP", 2: "IGMP", 47: "GRE", 50: "ESP", 58: "ICMPv6", 0x0806: "ARP"}
# These carry no packets of others. The last three are OSPF, PIM and VRRP.
_PLAIN_PROTOCOLS = {*WITH_PORTS, 1, 2, 58, 59, 89, 103, 112}
# Likewise ARP, link aggregation, EAPOL, LLDP and PTP. Below 0x0600 the field is a frame's length.
_PLAIN_TYPES = {*range(0x0600), 0x0806, 0x8809, 0x888E, 0x88CC, 0x88F7}
_OTHER_NAMES = {
    4: "IP in IP", 41: "IP in IP", 47: "GRE", 50: "ESP", 51: "AH",
    0x8847: "MPLS", 0x8848: "MPLS", 0x8864: "PPPoE", 0x88E5: "MACsec",
}  # fmt: skip
_TUNNEL_PORTS = {
    1194: "OpenVPN", 1701: "L2TP", 3544: "Teredo", 4500: "ESP", 4754: "GRE",
    4789: "VXLAN", 8472: "VXLAN", 5247: "CAPWAP", 6081: "Geneve", 6635: "MPLS",
    37008: "TZSP", 51820: "WireGuard",
}  # fmt: skip
_FIRST_CLIENT_PORT = 32_768
ENCRYPTED = ("ESP", "MACsec", "OpenVPN", "WireGuard")
_LINK_NAMES = {105: "802.11", 127: "802.11 with radiotap", 9: "PPP"}


class Flow(NamedTuple):
    source: bytes
    destination: bytes
    protocol: int
    ports: int


def describe(flow: Flow, column: str) -> str:
    match column:
        case "Source" | "Destination":
            packed = flow.source if column == "Source" else flow.destination
            return str(ipaddress.ip_address(packed)) if len(packed) in (4, 16) else packed.hex(":")
        case "Protocol":
            unnamed = "" if flow.protocol == UNKNOWN else str(flow.protocol)
            return _PROTOCOLS.get(flow.protocol, unnamed)
        case _:
            source, destination = divmod(flow.ports, 2**16)
            port = source if column == "Source Port" else destination
            return "" if flow.ports == UNKNOWN else str(port)


def unread_header(link: int, flow: Flow, tunnel: Flow | None) -> str | None:
    """The name of a header at which the reading stopped, if a sender may be behind it."""
    protocol = flow.protocol
    if link not in KNOWN_LINKS:
        return _LINK_NAMES.get(link, f"link type {link}")
    if protocol == UNKNOWN:
        return "GTP-U" if tunnel else "a header that is cut short or is not IP's"
    if len(flow.source) not in (4, 16):  # no IP, so the protocol is an EtherType
        name = _OTHER_NAMES.get(protocol, f"EtherType {protocol:#06x}")
        return None if protocol in _PLAIN_TYPES else name
    if protocol == UDP:
        low, high = sorted(divmod(flow.ports, 2**16))
        # A client's port may have a tunnel's number by chance, so a service's port comes first.
        return _TUNNEL_PORTS.get(high if low >= _FIRST_CLIENT_PORT else low)
    name = _OTHER_NAMES.get(protocol, f"IP protocol {protocol}")
    return None if protocol in _PLAIN_PROTOCOLS else name
