"""The network side of live UEs: their granted packets go out, and the answers go back."""

from collections.abc import Iterator

from protocol.errors import PeerError
from protocol.messages import MAX_PACKET_BYTES, Arrived, Lost, Packet
from protocol.scenario import Scenario
from protocol.summary import LiveCounts
from protocol.tun import Port, addresses

# Counting the copies, which keeps a slot's messages within what a socket holds.
_DOWNLINK_PACKETS_PER_SLOT = 128
_ADDRESSES_PER_UE = 16


class Gateway:
    """A peer's packets are untrusted: none comes out without the grants that it takes."""

    def __init__(self, setup: Scenario, port: Port) -> None:
        self._port, self._fragment_bits = port, setup.cell.fragment_bits
        ids = setup.live_ids
        # Fragments granted and not yet used, of which a UE can save up no more than a packet's,
        # and those that it may not yet have answered.
        self._granted = dict.fromkeys(ids, 0)
        on_their_way = setup.cell.rates[-1] * sum(setup.cell.report_timing)
        self._max_granted = self._fragments(MAX_PACKET_BYTES) + on_their_way
        self._owners: dict[bytes, int] = {}
        self._last_slots = dict.fromkeys(ids, -1)
        self.counts = {ue: LiveCounts(ue) for ue in ids}
        self.lost_on_way_back = 0
        # UE, slot and size of each arrival that the record has yet to take.
        self.arrivals: list[tuple[int, int, int]] = []

    @property
    def packets_waiting(self) -> int:
        return sum(counts.packets_queued for counts in self.counts.values())

    def _fragments(self, size: int) -> int:
        return -(-8 * size // self._fragment_bits)

    def grant(self, ue: int, fragments: int) -> None:
        if ue in self._granted:
            self._granted[ue] = min(self._granted[ue] + fragments, self._max_granted)

    def take(self, ue: int, message: Packet | Arrived | Lost, open_slot: int) -> None:
        last_slot = self._last_slots.get(ue, open_slot)
        if isinstance(message, Packet):
            self._deliver(ue, message.data)
        elif isinstance(message, Lost) and ue in self.counts:
            self.counts[ue].packets_lost_in_device = message.packets
        elif isinstance(message, Arrived) and last_slot < message.slot <= open_slot:
            self._note(ue, message)
        else:
            raise PeerError("unexpected")

    def _note(self, ue: int, arrived: Arrived) -> None:
        self._last_slots[ue], counts = arrived.slot, self.counts[ue]
        counts.packets_queued = arrived.waiting
        counts.packets_offered += len(arrived.sizes)
        counts.bytes_offered += sum(arrived.sizes)
        self.arrivals += [(ue, arrived.slot, size) for size in arrived.sizes]

    def _deliver(self, ue: int, packet: bytes) -> None:
        if self._granted.get(ue, 0) < (fragments := self._fragments(len(packet))):
            raise PeerError("ungranted")
        self._granted[ue] -= fragments
        counts = self.counts[ue]
        counts.packets_queued = max(counts.packets_queued - 1, 0)
        if (ends := addresses(packet)) is None:
            raise PeerError("malformed")
        if ends[0] not in self._owners and [*self._owners.values()].count(ue) < _ADDRESSES_PER_UE:
            self._owners[ends[0]] = ue
        if self._owners.get(ends[0]) != ue:
            raise PeerError("spoofed")
        counts.packets_delivered += 1
        counts.bytes_delivered += len(packet)
        self._port.write(packet)

    def answers(self) -> Iterator[tuple[int, bytes]]:
        """Each with its UE. As in a switch, one for an address not yet seen goes to all."""
        sent = 0
        while sent < _DOWNLINK_PACKETS_PER_SLOT and (packets := self._port.read(1)):
            ends = addresses(packets[0])
            owner = self._owners.get(ends[1]) if ends else None
            for ue in self._granted if owner is None else [owner]:
                sent += 1
                yield ue, packets[0]

    def forget(self, ids: range) -> None:
        """The process of these UEs has left, and another may come with other addresses."""
        self._owners = {address: ue for address, ue in self._owners.items() if ue not in ids}
        for ue in self.counts.keys() & ids:
            self._granted[ue] = self.counts[ue].packets_queued = 0

    def finish(self) -> None:
        self.lost_on_way_back += self._port.count_lost()
