"""Live UEs on a virtual clock: what comes out of the cell, and what an untrusted peer cannot do."""

import msgpack
import pytest

from basestation.station import Station
from deploy.scenario.config import configure
from deploy.scenario.prepare import prepare
from protocol.codec import encode
from protocol.messages import Arrived, Hello, Lost, Packet
from tests.rig import Net, new_link

TABLE = {"group": [{"count": 2, "delay_ms": 5, "traffic": {"model": "live"}}, {"count": 1}]}


def ip(source, destination, size=100):
    return (b"\x45" + bytes(11) + bytes([10, 0, 0, source, 10, 0, 0, destination])).ljust(
        size, b"."
    )


class Port:
    def __init__(self, *packets):
        self.incoming, self.written = list(packets), []

    def read(self, most):
        packets, self.incoming = self.incoming[:most], self.incoming[most:]
        return packets

    def write(self, packet):
        self.written.append(packet)

    def count_lost(self):
        return len(self.incoming)


@pytest.fixture
def cell():
    net, network, ports = Net(), Port(), [Port(), Port()]
    job = prepare(configure(TABLE), has_devices=True)
    job = type(job)(scenario=job.scenario, paced=True)
    net.station = Station(job, "test", "null", net.log, 0.0, network)
    net.join()
    links = [new_link(b"live token %d" % n, ports=[port]) for n, port in enumerate(ports)]
    for link in links:
        net.connect(link)
    net.until_slot(1)
    return net, network, ports, links


def test_packets_come_out_whole_and_answers_find_their_ue(cell):
    net, network, ports, _ = cell
    sent = [ip(7, 1, size) for size in (20, 250, 251, 9_000)]
    ports[1].incoming += sent
    net.until(lambda: len(network.written) == 4)
    network.incoming.append(ip(1, 7))
    net.until(lambda: ports[1].written)
    assert (network.written, ports[0].written, ports[1].written) == (sent, [], [ip(1, 7)])
    net.station.statistics.accumulate()
    assert net.station.statistics.measured.sent[:2].tolist() == [0, 1 + 1 + 2 + 36]


def test_no_packet_comes_out_without_grants_or_from_anothers_address(cell):
    net, network, ports, links = cell
    ports[0].incoming.append(ip(7, 1))
    net.until(lambda: network.written)
    for ue in (0, 1):  # its own UE, and one that is not its own
        net.station.receive(net.route(links[0]), encode(Packet(ue=ue, data=ip(7, 1))), net.now)
    huge = msgpack.packb({"type": "packet", "ue": 0, "data": ip(7, 1, 70_000)})
    net.station.receive(net.route(links[0]), huge, net.now)
    ports[1].incoming.append(ip(7, 1))
    net.until(lambda: net.station.dropped["spoofed"])
    assert len(network.written) == 1
    assert net.station.dropped == {"ungranted": 1, "unexpected": 1, "malformed": 1, "spoofed": 1}


@pytest.mark.parametrize(
    ("message", "kind"),
    [
        (Packet(ue=0, data=ip(7, 1)), "ungranted"),
        (Arrived(ue=0, slot=0, sizes=(100,), waiting=1), "unexpected"),
        (Lost(ue=0, packets=1), "unexpected"),
    ],
    ids=["packet", "arrived", "lost"],
)
def test_live_traffic_of_a_ue_that_is_not_live_is_dropped(cell, message, kind):
    net, *_ = cell
    net.station.receive(net.station.registry.holders[2].route, encode(message), net.now)
    assert net.station.dropped == {kind: 1}


def test_a_ue_with_no_device_gets_an_id_that_is_not_live():
    job = prepare(configure(TABLE), has_devices=True)
    station = Station(job, "test", "null", Net().log, 0.0, Port())
    station.receive(b"a", encode(Hello(token=b"12345678")), 0.0)
    station.receive(b"b", encode(Hello(token=b"87654321", first_id=0)), 0.0)
    assert station.registry.are_attached.tolist() == [False, False, True]
    assert b"give --tun" in station.outbox[-1][1]


def test_a_paced_cell_starts_no_slot_early_and_catches_up_after_a_stall(cell):
    net, *_ = cell
    net.until_slot(100)
    assert net.now == pytest.approx(0.099, abs=0.0011)
    net.now += 0.05
    net.until_slot(200)
    assert net.now == pytest.approx(0.199, abs=0.0011)
    assert net.station.clock.lag_ms(1) == pytest.approx(50, abs=1.1)
    net.station.statistics.accumulate()
    assert [slot for slot, *_ in net.log.slot_rows] == list(range(200))
