"""One UE's FIFO queue, and the delays of its packets.

A packet's delay runs from its arrival slot to the slot of its last fragment, both included.
A packet that still waits counts with its age so far, or with its age when its UE left the cell.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator

from protocol.delays import EXACT_BITS, rounded_delay


class Queue:
    """What a learner or a signalling scheme may read."""

    def __init__(self, target_ms: float = 1.0) -> None:
        self.target_ms = target_ms  # of the packets that arrive from now on
        # Fragments that have arrived, that wait, and that were waiting when the UE left the cell.
        self.arrived = self.length = self.abandoned = 0
        # Packets that were queued, and that found the buffer full.
        self.packets_arrived = self.dropped = 0
        # Arrival slot, the count of fragments that had arrived with this packet's last, and target.
        self.packets: deque[tuple[int, int, float]] = deque()
        self._delays: defaultdict[int, int] = defaultdict(int)
        # The delays of packets sent, less the arrival slots of packets waiting.
        self._clock_sum = 0
        self._delays_over_targets = 0.0  # of packets sent

    @property
    def sent(self) -> int:
        return self.arrived - self.length - self.abandoned

    def head_age(self, slots_done: int) -> int:
        return slots_done - self.packets[0][0] if self.packets else 0

    def delay_slots(self, slots_done: int) -> int:
        """The summed delay of every packet so far."""
        return self._clock_sum + slots_done * len(self.packets)

    def pooled_target_ms(self, slots_done: int) -> float:
        """The mean delay over this is the mean of each packet's delay over its own target."""
        waiting = sum((slots_done - slot) / target_ms for slot, _, target_ms in self.packets)
        ratios = self._delays_over_targets + waiting
        return self.delay_slots(slots_done) / ratios if ratios else self.target_ms

    def packets_by_delay(self, slots_done: int) -> Counter[int]:
        delays = Counter(rounded_delay(slots_done - slot) for slot, _, _ in self.packets)
        delays.update(self._delays)
        return delays

    def waiting_packets(self) -> Iterator[tuple[int, int]]:
        """The arrival slot of each, and its fragments that are still to be sent."""
        start = self.arrived - self.length
        for slot, end, _ in self.packets:
            yield slot, end - start
            start = end


class WritableQueue(Queue):
    """Only the device holds a queue as one of these."""

    def add(self, slot: int, fragments: int) -> None:
        self.arrived += fragments
        self.length += fragments
        self.packets_arrived += 1
        self.packets.append((slot, self.arrived, self.target_ms))
        self._clock_sum -= slot

    def send(self, slot: int, fragments: int) -> int:
        """Gives the number of packets that have left the queue."""
        self.length -= fragments
        packets, sent = self.packets, self.arrived - self.length
        waiting = len(packets)
        while packets and packets[0][1] <= sent:
            arrival_slot, _, target_ms = packets.popleft()
            delay = slot + 1 - arrival_slot
            self._delays[rounded_delay(delay) if delay >> EXACT_BITS else delay] += 1
            self._delays_over_targets += delay / target_ms
            self._clock_sum += slot + 1
        return waiting - len(packets)

    def abandon(self, slots_done: int) -> int:
        """Empty the queue of a UE that leaves the cell. Gives the number of its packets."""
        self.abandoned += self.length
        return self.send(slots_done - 1, self.length)
