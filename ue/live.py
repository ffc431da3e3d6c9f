"""The traffic of a live UE: IP packets from programs, whose bytes wait beside its queue."""

from collections import deque
from collections.abc import Iterator

from protocol.messages import Arrived, Control, Lost, Packet
from protocol.scenario import MAX_PACKETS_PER_SLOT
from protocol.tun import Port
from ue.learners.base import Arrival
from ue.queue import Queue


class LiveSource:
    def __init__(self, ue: int, port: Port, queue: Queue, fragment_bits: int) -> None:
        self.ue, self.port = ue, port
        self._queue, self._fragment_bits = queue, fragment_bits
        self._waiting: deque[bytes] = deque()
        self._slot = 0
        self._sizes: list[int] = []

    def packets(self, slot: int) -> Iterator[Arrival]:
        """What programs have sent since the last slot. The caller queues each, or drops it."""
        self._slot, self._sizes = slot, []
        for packet in self.port.read(MAX_PACKETS_PER_SLOT):
            self._sizes.append(len(packet))
            queued = self._queue.packets_arrived
            yield slot, self.ue, -(-8 * len(packet) // self._fragment_bits)
            if self._queue.packets_arrived > queued:
                self._waiting.append(packet)

    def messages(self) -> Iterator[Control]:
        """The packets whose last fragment has been sent, and the sizes of this slot's arrivals."""
        while len(self._waiting) > len(self._queue.packets):
            yield Packet(ue=self.ue, data=self._waiting.popleft())
        if sizes := tuple(self._sizes):
            self._sizes = []
            yield Arrived(ue=self.ue, slot=self._slot, sizes=sizes, waiting=len(self._waiting))

    def last_messages(self) -> Iterator[Control]:
        yield from self.messages()
        if packets := self.port.count_lost():
            yield Lost(ue=self.ue, packets=packets)
