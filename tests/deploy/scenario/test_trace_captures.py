"""Captures with copies, fragments and tunnels."""

import shutil
import subprocess

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deploy.scenario.traces.series import read_traffic
from protocol.errors import InputError
from protocol.models import TrafficTrace
from tests.captures import RADIOTAP, gtp, ip, pcap, pcapng, udp

SOURCES = ["192.0.2.1", "2001:db8::1"]


def read(saved, data, **keys):
    series = read_traffic(TrafficTrace(file=saved(data), **keys))
    return (series.values / 8).tolist(), " ".join(series.table.notes)


def in_turn(frames, step_us=1_000):
    return [(step_us * n, len(frame), frame) for n, frame in enumerate(frames)]


def seen_twice(source, link_header):
    """Ten packets. A router has lowered the hop limit of each copy, and over IPv6 all are equal."""
    frames = [
        (n, copy, link_header(copy) + ip(source, udp(5004, bytes(52)), n, hops=64 - copy)[0])
        for n in range(10)
        for copy in (0, 1)
    ]
    return [(20_000 * n + 9 * copy, 100, frame) for n, copy, frame in frames]


CAPTURED = {
    "pcapng": lambda source: pcapng(seen_twice(source, lambda _: b""), "raw", interfaces=2),
    "any": lambda source: pcap(
        seen_twice(source, lambda copy: b"\x08\0" + (2 + copy).to_bytes(6) + bytes(12)), "cooked2"
    ),
    "older any": lambda source: pcap(
        seen_twice(source, lambda copy: (4 * copy).to_bytes(2) + bytes(12) + b"\x08\0"), "cooked"
    ),
    "mirror": lambda source: pcap(seen_twice(source, lambda _: b""), "raw"),
}


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("kind", CAPTURED)
def test_packets_seen_twice_count_once_unless_the_copies_are_asked_for(saved, kind, source):
    sizes, notes = read(saved, CAPTURED[kind](source))
    assert len(sizes) == 10
    assert "left out 10 copies" in notes
    assert len(read(saved, CAPTURED[kind](source), where="Copy=no")[0]) == 10
    assert len(read(saved, CAPTURED[kind](source), where=("Copy=*", "Interface=*"))[0]) == 20


def test_the_second_interface_alone_has_every_packet(saved):
    assert len(read(saved, CAPTURED["any"](SOURCES[0]), where="Interface=3")[0]) == 10


@pytest.mark.parametrize("step_us", [0, 10, 20_000])
def test_equal_packets_of_one_source_are_no_copies(saved, step_us):
    data = pcap(in_turn(ip(SOURCES[1], udp(5004, bytes(52))) * 10, step_us), "raw")
    assert read(saved, data) == ([100] * 10, "")


@settings(max_examples=30)
@given(
    source=st.sampled_from(SOURCES),
    datagrams=st.lists(st.tuples(st.booleans(), st.integers(1, 5_000)), max_size=6),
    tunnel=st.sampled_from([None, *SOURCES]),
    has_extension=st.booleans(),
    shuffle=st.randoms(use_true_random=False),
)
@pytest.mark.long
def test_fragments_stay_with_their_datagram(
    saved, source, datagrams, tunnel, has_extension, shuffle
):
    packets, wanted, inner_bytes = [], [], 0
    for n, (is_wanted, size) in enumerate([(True, 4_000), *datagrams]):
        frames = ip(source, udp(5004 if is_wanted else 53, bytes(size)), n % 2, mtu=1_500)
        inner_bytes += is_wanted * sum(map(len, frames))
        if tunnel:
            carried = (gtp(frame, has_extension) for frame in frames)
            frames = [f for m, one in enumerate(carried) for f in ip(tunnel, one, m, mtu=1_400)]
        shuffle.shuffle(frames)
        packets += [(50_000 * n + m, len(frame), frame) for m, frame in enumerate(frames)]
        wanted += map(len, frames * is_wanted)
    data, where = pcap(packets, "raw"), ("Destination Port=5004", f"Source={source}")
    assert read(saved, data, where=where, size_column="Length")[0] == wanted
    assert sum(read(saved, data, where=where, size_column="IP Length")[0]) == inner_bytes


def test_fragments_without_their_first_are_pointed_out(saved):
    frames = ip(SOURCES[0], udp(5004, bytes(4_000)), mtu=1_500)
    assert "2 IP fragments have no ports" in read(saved, pcap(in_turn(frames[1:]), "raw"))[1]


def two_ues(wrap):
    inner = [ip(f"192.0.2.{1 + n % 2}", udp(5004, bytes(72)), n)[0] for n in range(10)]
    return pcap(in_turn([wrap(packet) for packet in inner]), "raw")


def test_the_ues_inside_gtp_are_the_senders(saved):
    data = two_ues(lambda packet: ip("10.0.0.1", gtp(packet))[0])
    with pytest.raises(InputError, match=r"give --where Source=192\.0\.2\.1 "):
        read(saved, data)
    assert read(saved, data, where="Source=192.0.2.1")[0] == [100] * 5
    assert read(saved, data, where="ip.src=192.0.2.1", size_column="Length")[0] == [136] * 5
    assert len(read(saved, data, where=("Source=10.0.0.1", "Destination Port=2152"))[0]) == 10


ETHERNET = bytes(12) + b"\x08\0"
WIFI = b"\0\0\x08\0" + bytes(4) + b"\x08\1" + bytes(22) + b"\xaa\xaa\3\0\0\0\x08\0"
HIDING = {
    "GRE": two_ues(lambda packet: ip("10.0.0.1", b"\0\0\x08\0" + packet, protocol=47)[0]),
    "IP in IP": two_ues(lambda packet: ip("10.0.0.1", packet, protocol=4)[0]),
    "VXLAN": two_ues(lambda p: ip("10.0.0.1", udp(4789, b"\x08" + bytes(7) + ETHERNET + p))[0]),
    "Geneve": two_ues(lambda p: ip("10.0.0.1", udp(6081, b"\0\0\x08\0" + bytes(4) + p))[0]),
    "802.11": pcap(
        in_turn([WIFI + ip(f"192.0.2.{1 + n % 2}", udp(5004, bytes(72)), n)[0] for n in range(10)]),
        RADIOTAP,
    ),
}


@pytest.mark.parametrize("name", HIDING)
def test_behind_an_unread_header_no_sender_is_claimed_and_the_advice_works(saved, name):
    notes = read(saved, HIDING[name])[1]
    assert f"10 packets may have their senders and sizes behind {name}" in notes
    with pytest.raises(InputError, match="tshark -n -r FILE"):
        read(saved, HIDING[name], where="Source=192.0.2.1")
    if not shutil.which("tshark"):
        pytest.skip("tshark is not installed")
    command = ["tshark", "-n", "-r", saved(HIDING[name])]
    listing = subprocess.run(command, capture_output=True, check=True).stdout
    assert len(read(saved, listing, where="Source=192.0.2.1")[0]) == 5
