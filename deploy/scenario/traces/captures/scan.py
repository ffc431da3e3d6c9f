"""Works out each captured packet's flow, and which packets are copies of others."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deploy.scenario.traces.captures.fields import Fields, mix
from deploy.scenario.traces.captures.files import Data, Packets, packets_in
from deploy.scenario.traces.captures.flows import Flow
from deploy.scenario.traces.captures.headers import COOKED, COOKED_2, Layer, read_frames, read_gtp
from deploy.scenario.traces.captures.matching import find_heads, find_originals
from protocol.arrays import Floats, Ints

_OUTGOING = 4


class Stream(NamedTuple):
    """The packets of one flow on one interface."""

    link: int
    interface: str
    flow: Flow
    tunnel: Flow | None


@dataclass(frozen=True)
class Capture:
    packets: Packets
    streams: list[Stream]
    # For each packet: its place in `streams`, and the row where it was first seen.
    stream_of: Ints
    originals: Ints
    # A packet that a tunnel sent in fragments has its whole size in the first of them.
    ip_lengths: Ints
    # Fragments whose first was not captured.
    orphans: int


def scan(data: Data) -> Capture:
    packets = packets_in(data)
    fields, times_s = Fields(data, packets.ends), np.array(packets.times_ns, float) / 1e9
    links = np.array([interface.link for interface in packets.interfaces])[packets.interface_of]
    names, interface_of = _interfaces(fields, packets, links)

    outer = read_frames(fields, packets.starts, links)
    tunnelled, inner = read_gtp(fields, outer)
    place_inside = np.full(len(links), -1)
    place_inside[tunnelled] = np.arange(len(tunnelled))

    # A fragment of the tunnel's packet may carry a fragment of the user's.
    outer_heads = _heads(outer, interface_of, times_s)
    inner_heads = np.arange(len(links))
    inner_heads[tunnelled] = tunnelled[_heads(inner, interface_of[tunnelled], times_s[tunnelled])]
    heads = inner_heads[outer_heads]

    is_first = outer.is_first.copy()
    is_first[tunnelled] = inner.is_first
    contents = outer.content.copy()
    contents[tunnelled] = inner.content
    ip_lengths = np.where(place_inside[outer_heads] < 0, outer.ip_length, 0)
    ip_lengths[tunnelled] = inner.ip_length

    keys = mix(links, interface_of, outer.addresses, outer.protocol, outer.ports)
    keys[tunnelled] = mix(keys[tunnelled], inner.addresses, inner.protocol, inner.ports)
    _, examples, stream_of = np.unique(keys[heads], return_index=True, return_inverse=True)
    rows = heads[examples]
    places = place_inside[rows]
    insides = iter(_flows(data, inner, places[places >= 0]))
    streams = [
        Stream(link, names[interface], *((next(insides), flow) if place >= 0 else (flow, None)))
        for link, interface, flow, place in zip(
            links[rows].tolist(), interface_of[rows], _flows(data, outer, rows), places, strict=True
        )
    ]
    originals = find_originals(contents, interface_of, times_s)
    return Capture(
        packets, streams, stream_of, originals, ip_lengths, int((~is_first[heads]).sum())
    )


def _interfaces(fields: Fields, packets: Packets, links: Ints) -> tuple[list[str], Ints]:
    """Their names, and each packet's place among them.

    `tcpdump -i any` writes an index before each packet, or in its older format only a direction.
    """
    written = np.where(links == COOKED_2, fields.number(packets.starts + 4, 4), 0)
    written[links == COOKED] = (fields.number(packets.starts, 2) == _OUTGOING)[links == COOKED]
    keys = packets.interface_of << 32 | written
    _, examples, key_of = np.unique(keys, return_index=True, return_inverse=True)
    texts = []
    for row in examples:
        cooked = {COOKED: "out" if written[row] else "in", COOKED_2: str(written[row])}
        texts.append(cooked.get(links[row], packets.interfaces[packets.interface_of[row]].name))
    names, name_of = np.unique(texts, return_inverse=True)
    return names.tolist(), name_of[key_of]


def _heads(layer: Layer, interface_of: Ints, times_s: Floats) -> Ints:
    """For each packet, the one that has its ports."""
    heads, cut = np.arange(len(times_s)), np.flatnonzero(layer.datagram)
    datagrams = mix(layer.datagram[cut], interface_of[cut])
    heads[cut] = cut[find_heads(datagrams, layer.is_first[cut], times_s[cut])]
    return heads


def _flows(data: Data, layer: Layer, rows: Ints) -> list[Flow]:
    columns = (
        layer.source_at,
        layer.destination_at,
        layer.address_bytes,
        layer.protocol,
        layer.ports,
    )
    return [
        Flow(data[source : source + size], data[destination : destination + size], protocol, ports)
        for source, destination, size, protocol, ports in np.transpose(
            [c[rows] for c in columns]
        ).tolist()
    ]
