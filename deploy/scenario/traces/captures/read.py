"""Makes a table with Wireshark's columns from a capture, and says what it cannot show."""

import ipaddress
import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from deploy.scenario.traces.captures.files import Data
from deploy.scenario.traces.captures.headers import KNOWN_LINKS, UDP, UNKNOWN, WITH_PORTS, Stream
from deploy.scenario.traces.captures.scan import scan
from deploy.scenario.traces.table import Column, Table, by_column
from protocol.arrays import Ints

_NAMES = (
    "No.", "Time", "Source", "Destination", "Protocol", "Length", "Source Port", "Destination Port",
    "IP Length", "Interface", "Copy", "Original", "UE Length",
    "Tunnel Source", "Tunnel Destination", "Tunnel Source Port", "Tunnel Destination Port",
)  # fmt: skip
_FIELDS = {"src": "Source", "dst": "Destination", "framelen": "Length", "iplen": "IP Length"}
_FIELDS |= {"srcport": "Source Port", "dstport": "Destination Port"}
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


def read_capture(data: Data) -> Table:
    notes: list[str] = []
    packets, streams = scan(data, notes)
    of_packets = {
        "No.": packets.index + 1,
        "Time": packets["time"],
        "Length": packets["size"],
        "IP Length": packets["ip_length"],
        "Copy": (packets["original"] != packets.index).map({True: "yes", False: "no"}),
        "Original": packets["original"] + 1,
        "UE Length": packets["ip_length"].where(packets["is_tunnelled"], packets["size"]),
    }

    def cells(place: int, rows: Ints) -> Any:
        if (name := _NAMES[place]) in of_packets:
            return np.asarray(of_packets[name])[rows]
        texts = [_describe(stream, name) for stream in streams]
        return pd.Categorical(texts)[packets["stream"].to_numpy()[rows]]

    hidden = packets["stream"].map(pd.Series([_unread_header(stream) for stream in streams]))
    for name, count in hidden.value_counts().head(3).items():
        remedy = "unless they are encrypted, `tshark -n -r FILE > packets.txt` lists the senders"
        notes.append(f"{count:,} packets may have their senders and sizes behind {name}; {remedy}")
    return Table(_NAMES, np.arange(len(packets)) + 1, by_column(cells), "capture", notes, "packet")


def _describe(stream: Stream, column: str) -> str:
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


def _unread_header(stream: Stream) -> str | None:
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


def wireshark_name(column: str | int) -> str | int:
    """The column for a field of Wireshark's filters, such as ip.src."""
    letters = re.sub(r"^(ip|ipv6|tcp|udp)(?=.?[sd])|[\W_]", "", str(column).lower())
    return _FIELDS.get(letters, column)


def own_packets(
    columns: list[Column], rows: Ints, filtered: Collection[str], chooses_size: bool
) -> tuple[list[Column], Ints]:
    """The columns and rows of what a UE itself sent: no copies, and no headers of a tunnel."""
    size, table = columns[0], columns[0].table
    if table.noun != "packet":  # Wireshark's export does not say how long the tunnel's headers are
        if chooses_size and "Protocol" in table.names:
            is_gtp = table.cells("Protocol").iloc[rows].astype(str).str.startswith("GTP").to_numpy()
            remedy = "name the capture itself, or give --size-column Length to count them"
            size.pick(rows).require(~is_gtp, f"with the headers of a GTP tunnel; {remedy}")
        return columns, rows
    own = table.cells("UE Length").set_axis(table.lines)
    if chooses_size and not size.cells.equals(own):
        columns = [Column("UE Length", own, table), *columns[1:]]
        table.notes.append("counted the packets inside GTP-U, without the tunnel's headers")
    is_copy = table.cells("Original").iloc[rows].duplicated().to_numpy() & ("Copy" not in filtered)
    if count := is_copy.sum():
        table.notes.append(f"left out {count:,} copies of packets; --where 'Copy=*' keeps them")
    return columns, rows[~is_copy]
