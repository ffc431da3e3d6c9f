"""What a user must know about a capture before taking it for one UE's traffic."""

import shlex
from collections import Counter

import numpy as np

from deploy.scenario.traces.captures.flows import ENCRYPTED, describe, unread_header
from deploy.scenario.traces.captures.scan import Capture
from protocol.arrays import Ints


def about_file(capture: Capture) -> list[str]:
    notes = []
    if capture.packets.is_cut_short:
        notes.append(f"the capture is cut short or damaged after packet {len(capture.stream_of):,}")
    if capture.orphans:
        notes.append(
            f"{capture.orphans:,} IP fragments have no ports, since the first of their datagram "
            "was not captured; a filter by address keeps them"
        )
    for name, count in _unread(capture).most_common(3):
        remedy = (
            "capture again where they are not yet encrypted"
            if name in ENCRYPTED
            else "run `tshark -n -r FILE > packets.txt`, and give that listing with --where"
        )
        notes.append(
            f"{count:,} packets may have their senders behind {name}; to see them, {remedy}"
        )
    return notes


def about_rows(capture: Capture, rows: Ints) -> list[str]:
    """Of the packets that have passed the filters."""
    notes = [*_copies(capture, rows)]
    is_tunnelled = np.array([stream.tunnel is not None for stream in capture.streams])
    if count := is_tunnelled[capture.stream_of[rows]].sum():
        notes.append(
            f"read through GTP-U in {count:,} packets, so their addresses and ports are those "
            "inside the tunnel. Length is the whole frame, with the tunnel's headers; for the "
            "UE's own packets, give --size-column 'IP Length'"
        )
    addresses = {stream.flow.source for stream in capture.streams}
    if len(rows) == len(capture.stream_of) and len(addresses) == 1 and not _unread(capture):
        sender = describe(capture.streams[0].flow, "Source")
        notes += [f"its one sender is {sender}"] if sender else []
    return notes


def _unread(capture: Capture) -> Counter[str]:
    counts = Counter[str]()
    packets = np.bincount(capture.stream_of, minlength=len(capture.streams)).tolist()
    for stream, count in zip(capture.streams, packets, strict=True):
        if name := unread_header(stream.link, stream.flow, stream.tunnel):
            counts[name] += count
    return counts


def _copies(capture: Capture, rows: Ints) -> list[str]:
    """Copies matter only if two sightings of one packet are among the rows."""
    sightings = np.bincount(capture.originals[rows], minlength=len(capture.stream_of))
    repeated = rows[sightings[capture.originals[rows]] > 1]
    if not len(repeated):
        return []
    streams = np.unique(capture.stream_of[repeated])
    names = sorted({capture.streams[stream].interface for stream in streams})
    count = f"{(sightings > 1).sum():,} packets were each seen"
    once = "to count each once, give --where Copy=no"
    if len(names) == 1:
        return [f"{count} twice in a moment, as on a mirror port, or were sent twice; {once}"]
    listed = ", ".join(repr(name[:40]) for name in names[:5])
    option = shlex.quote(f"Interface={names[0]}")
    where = "two interfaces" if len(names) == 2 else "several interfaces"
    return [f"{count} on {where} ({listed}); {once}, or pick one with --where {option}"]
