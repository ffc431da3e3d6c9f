"""Writes small packet captures, byte by byte from the formats' specifications."""

import ipaddress
import struct

LINKS = {"ethernet": 1, "vlan": 1, "cooked": 113, "cooked2": 276, "raw": 101}
RADIOTAP = 127


def frame(link, source, source_port=5000):
    """The headers of a UDP packet to port 443."""
    address = ipaddress.ip_address(source)
    ports = struct.pack(">HHI", source_port, 443, 0)
    if address.version == 4:
        kind, network = b"\x08\x00", b"\x45" + bytes(8) + b"\x11\0\0" + address.packed + bytes(4)
    else:  # with a hop-by-hop header before UDP
        kind, network = (
            b"\x86\xdd",
            b"\x60" + bytes(7) + address.packed + bytes(16) + b"\x11" + bytes(7),
        )
    head = {
        "ethernet": bytes(12) + kind,
        "vlan": bytes(12) + b"\x81\x00\0\7" + kind,
        "cooked": bytes(14) + kind,
        "cooked2": kind + bytes(18),
        "raw": b"",
    }
    return head[link] + network + ports


def udp(port, payload):
    return struct.pack(">HHHH", 40_000, port, 8 + len(payload), 0) + payload


def ip(source, payload, number=0, protocol=17, mtu=65_000, hops=64):
    """The IP packets of one datagram: several, if it is larger than the MTU."""
    address = ipaddress.ip_address(source)
    step, packets = (mtu - 48) // 8 * 8, []
    for offset in range(0, len(payload), step):
        part, more = payload[offset : offset + step], offset + step < len(payload)
        if address.version == 4:
            fields = (20 + len(part), number, more << 13 | offset // 8, hops, protocol, hops)
            head = (
                struct.pack(">BxHHHBBH", 0x45, *fields) + address.packed + bytes([203, 0, 113, 9])
            )
        else:
            is_cut = len(payload) > step
            part = struct.pack(">BxHI", protocol, offset | more, number) * is_cut + part
            fields = (len(part), 44 if is_cut else protocol, hops)
            head = struct.pack(">B3xHBB", 0x60, *fields) + address.packed + bytes(15) + b"\1"
        packets.append(head + part)
    return packets


def gtp(packet, has_extension=False):
    """A UDP datagram that carries the packet. 5G's N3 adds an extension with the QoS flow."""
    body = b"\0\0\0\x85\1\x10\x09\0" * has_extension + packet
    return udp(
        2152, struct.pack(">BBHI", 0x34 if has_extension else 0x30, 255, len(body), 1) + body
    )


def pcap(packets, link="ethernet", order="<", ticks=10**6):
    """Each packet is its time in microseconds, its size on the wire, and what was captured."""
    magic = 0xA1B2C3D4 if ticks == 10**6 else 0xA1B23C4D
    parts = [struct.pack(f"{order}IHHiIII", magic, 2, 4, 0, 0, 96, LINKS.get(link, link))]
    for time_us, size, data in packets:
        seconds, rest = divmod(time_us * ticks // 10**6, ticks)
        parts.append(struct.pack(f"{order}IIII", seconds, rest, len(data), size) + data)
    return b"".join(parts)


def pcapng(packets, link="ethernet", order="<", ticks=10**6, interfaces=1):
    """The packets come from the interfaces in turn."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        length = struct.pack(f"{order}I", len(body) + 12)
        return struct.pack(f"{order}I", kind) + length + body + length

    resolution = struct.pack(f"{order}HHB3x", 9, 1, 9) * (ticks == 10**9)
    parts = [
        block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1)),
        block(1, struct.pack(f"{order}HHI", LINKS[link], 0, 96) + resolution) * interfaces,
    ]
    for n, (time_us, size, data) in enumerate(packets):
        time = divmod(time_us * ticks // 10**6, 2**32)
        head = struct.pack(f"{order}IIIII", n % interfaces, *time, len(data), size)
        parts.append(block(6, head + data))
    return b"".join(parts)


def tcp_segments(pieces, port, sizes, station_port=50_001):
    """The IPv4 packets of one connection from this port. Each piece is its direction and its
    bytes, and is cut into segments of the sizes that an iterator gives."""
    sent = {"uplink": 1, "downlink": 1}
    for direction, data in pieces:
        ports, other = (
            ((port, station_port), "downlink")
            if direction == "uplink"
            else ((station_port, port), "uplink")
        )
        while data:
            size = next(sizes)
            part, data = data[:size], data[size:]
            tcp = struct.pack(
                ">HHIIBBHI", *ports, sent[direction], sent[other], 0x50, 0x18, 9999, 0
            )
            head = struct.pack(">BBHIBBH", 0x45, 0, 40 + len(part), 0, 64, 6, 0) + b"\x7f\0\0\1" * 2
            sent[direction] += len(part)
            yield head + tcp + part
