"""Makes a table with Wireshark's columns from a capture, and says what it cannot show."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from deploy.scenario.traces.captures.files import Data
from deploy.scenario.traces.captures.flows import ENCRYPTED, describe, unread_header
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
        texts = [describe(stream, name) for stream in streams]
        return pd.Categorical(texts)[packets["stream"].to_numpy()[rows]]

    hidden = packets["stream"].map(pd.Series([unread_header(stream) for stream in streams]))
    for name, count in hidden.value_counts().head(3).items():
        remedy = "run `tshark -n -r FILE > packets.txt`, and give that listing with --where"
        remedy = "capture where they are not yet encrypted" if name in ENCRYPTED else remedy
        notes.append(f"{count:,} packets may have their senders and sizes behind {name}; {remedy}")
    return Table(_NAMES, np.arange(len(packets)) + 1, by_column(cells), "capture", notes, "packet")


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
