"""Works out each captured packet's flow, and which packets are copies of others."""

import struct
from array import array
from typing import Any

import numpy as np
import pandas as pd

from deploy.scenario.traces.captures.files import Data, packets_in
from deploy.scenario.traces.captures.headers import COOKED, COOKED_2, Stream, read_frame, read_gtp
from deploy.scenario.traces.table import check_rows
from protocol.arrays import Ints
from protocol.errors import InputError

# A receiver waits this long for the fragments of a datagram (RFC 8200, 4.5).
_REASSEMBLY_S = 60
# A packet may wait this long between two interfaces of a host. A mirror port repeats it this soon.
_FORWARDING_S, _MIRROR_S = 5, 0.005
# So many bytes hold a packet's headers, and so many of its payload tell it from its neighbours.
_HEADER_BYTES, _TELLING_BYTES = 256, 64


def scan(data: Data, notes: list[str]) -> tuple[pd.DataFrame, list[Stream]]:
    """A row for each packet, whose `stream` is a place in the list."""
    count = 0
    try:
        for _ in packets_in(data):
            check_rows(count := count + 1)
    except (struct.error, LookupError):
        notes.append(f"the capture is cut short or damaged after packet {count:,}")
    if not count:
        raise InputError("it is a capture with no whole packet in it; capture again")

    streams: dict[Stream, int] = {}
    times_ns, numbers = [], array("q")
    # Of inner and of outer packets: each fragment's datagram and offset, by its row.
    fragments: list[dict[int, tuple[int, int]]] = [{}, {}]
    for row, packet in zip(range(count), packets_in(data), strict=False):
        time_ns, size, (link, name, _, _), start, captured = packet
        frame = data[start : start + min(captured, _HEADER_BYTES)]
        if link == COOKED_2:  # `tcpdump -i any` writes the interface's index
            name = str(int.from_bytes(frame[4:8]))
        elif link == COOKED:  # or, in its older format, only a direction
            name = "out" if frame[:2] == b"\0\4" else "in"
        outer = read_frame(frame, link)
        flow, payload, length, identification, offset = inner = read_gtp(outer) or outer
        stream = (link, name, flow, None if inner is outer else outer.flow)
        content = hash((flow, payload[:_TELLING_BYTES], length, identification, offset))
        times_ns.append(time_ns)
        numbers.extend((size, streams.setdefault(stream, len(streams)), length, content))
        for layer in (outer, inner) if offset is not None or outer.offset is not None else ():
            if layer.offset is not None:
                datagram = hash((name, layer.flow[:2], layer.identification))
                fragments[layer is outer][row] = datagram, layer.offset

    columns, start_ns = ["size", "stream", "ip_length", "content"], min(times_ns)
    packets = pd.DataFrame(np.array(numbers).reshape(-1, 4), columns=columns)
    packets["time"] = np.fromiter((time_ns - start_ns for time_ns in times_ns), float) / 1e9
    # A fragment of the tunnel's packet may carry a fragment of the user's, which must come first.
    if orphans := sum(_join_fragments(packets, found) for found in fragments if found):
        notes.append(f"{orphans:,} IP fragments have no ports, since their first is absent")
    packets["is_tunnelled"] = np.array([bool(stream[3]) for stream in streams])[packets["stream"]]
    # A packet that a tunnel sent in fragments has its whole size in the first of them.
    is_later = packets.index.isin([row for row, (_, offset) in fragments[1].items() if offset])
    packets.loc[is_later & packets["is_tunnelled"], "ip_length"] = 0
    interfaces = np.unique([stream[1] for stream in streams], return_inverse=True)[1]
    packets["original"] = _originals(packets, interfaces[packets["stream"]])
    return packets, list(streams)


def _join_fragments(packets: pd.DataFrame, fragments: dict[int, tuple[int, int]]) -> int:
    """Gives each fragment the stream of its datagram's first, and counts those that have none.
    The first may be captured later, and a datagram's name is used again, so the nearest is it."""
    cut = pd.DataFrame([*fragments.values()], index=[*fragments], columns=["datagram", "offset"])
    cut = cut.join(packets[["time", "stream"]]).sort_values("time", kind="stable")
    later, firsts = cut.loc[cut["offset"] > 0, ["time", "datagram"]], cut[cut["offset"] == 0]
    nearest: Any = {"on": "time", "direction": "nearest", "tolerance": _REASSEMBLY_S}
    streams = pd.merge_asof(later, firsts, by="datagram", **nearest)["stream"].set_axis(later.index)
    packets.loc[streams.dropna().index, "stream"] = streams.dropna().astype(int)
    return int(streams.isna().sum())


def _originals(packets: pd.DataFrame, interfaces: Ints) -> Ints:
    """For each packet the row where it was first seen. A source may also send equal packets."""
    contents, times_s = packets["content"].to_numpy(), packets["time"].to_numpy()
    order, places = np.lexsort((times_s, contents)), np.arange(len(packets))
    gaps_s = np.diff(times_s[order], prepend=-np.inf)
    gaps_s[1:][contents[order[1:]] != contents[order[:-1]]] = np.inf
    # Among equal packets, those on another interface than the first are copies.
    starts = np.maximum.accumulate(np.where(gaps_s > _FORWARDING_S, places, 0))
    is_copy = interfaces[order] != interfaces[order[starts]]
    # So is the second of just two that come at once.
    around_s = np.minimum(np.append(np.inf, gaps_s[:-1]), np.append(gaps_s[1:], np.inf))
    is_copy |= (gaps_s <= _MIRROR_S) & (around_s > np.maximum(10 * gaps_s, _MIRROR_S))
    return order[np.maximum.accumulate(np.where(is_copy, 0, places))][np.argsort(order)]
