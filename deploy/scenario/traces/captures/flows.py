"""Puts a flow into Wireshark's words, and knows which protocols hide other senders."""

import ipaddress

from deploy.scenario.traces.captures.headers import KNOWN_LINKS, UDP, UNKNOWN, WITH_PORTS, Stream

_PROTOCOLS = WITH_PORTS | {1: "ICMP", 2: "IGMP", 47: "GRE", 50: "ESP", 58: "ICMPv6", 0x0806: "ARP"}
# These carry no packets of others. The last three are OSPF, PIM and VRRP.
_PLAIN_PROTOCOLS = {*WITH_PORTS, 1, 2, 58, 59, 89, 103, 112}
# Likewise ARP, link aggregation, EAPOL, LLDP and PTP. Below 0x0600 the field is a frame's length.
_PLAIN_TYPES = {*range(0x0600), 0x0806, 0x8809, 0x888E, 0x88CC, 0x88F7}
_TUNNELS = {
    4: "IP in IP", 41: "IP in IP", 47: "GRE", 50: "ESP", 51: "AH",
    0x8847: "MPLS", 0x8848: "MPLS", 0x8864: "PPPoE", 0x88E5: "MACsec",
}  # fmt: skip
_TUNNEL_PORTS = {
    1194: "OpenVPN", 1701: "L2TP", 3544: "Teredo", 4500: "ESP", 4754: "GRE", 4789: "VXLAN",
    8472: "VXLAN", 5247: "CAPWAP", 6081: "Geneve", 6635: "MPLS", 37008: "TZSP", 51820: "WireGuard",
}  # fmt: skip
ENCRYPTED = ("ESP", "MACsec", "OpenVPN", "WireGuard")


def describe(stream: Stream, column: str) -> str:
    _, interface, flow, tunnel = stream
    source, destination, protocol, ports = tunnel if tunnel and "Tunnel" in column else flow
    is_source = "Source" in column
    if column == "Interface":
        return interface
    if column == "Protocol":
        return _PROTOCOLS.get(protocol, "" if protocol == UNKNOWN else str(protocol))
    if column.endswith("Port"):
        return str(int.from_bytes(ports[:2] if is_source else ports[2:])) if ports else ""
    packed = source if is_source else destination
    return str(ipaddress.ip_address(packed)) if len(packed) in (4, 16) else packed.hex(":")


def unread_header(stream: Stream) -> str | None:
    """The name of a header at which the reading stopped, if a sender may be behind it."""
    link, _, (source, _, protocol, ports), _ = stream
    if link not in KNOWN_LINKS:
        return {105: "802.11", 127: "802.11", 9: "PPP"}.get(link, f"link type {link}")
    if protocol == UNKNOWN:
        return "a header that is cut short or is not IP's"
    if protocol == UDP:
        low, high = sorted(map(int.from_bytes, (ports[:2], ports[2:])))
        # The client of a well-known service may have a tunnel's number by chance.
        return None if low < 1_024 else _TUNNEL_PORTS.get(low, _TUNNEL_PORTS.get(high))
    is_plain = protocol in (_PLAIN_PROTOCOLS if len(source) in (4, 16) else _PLAIN_TYPES)
    return None if is_plain else _TUNNELS.get(protocol, f"protocol {protocol:#x}")
