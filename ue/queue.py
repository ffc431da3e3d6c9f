"""One UE's FIFO queue, and the delays of its packets.

A packet's delay runs from its arrival slot to the slot of its last fragment, both included.
A packet that still waits counts with its age so far.
"""

from collections import Counter, defaultdict, deque

from protocol.messages import DELAY_QUANTILES

# Delays below 2^this slots are counted exactly. Longer ones keep this many leading bits, which
# bounds the histogram.
_EXACT_BITS = 10


def _bucket(delay: int) -> int:
    dropped = max(delay.bit_length() - _EXACT_BITS, 0)
    return delay >> dropped << dropped


class Queue:
    """What a learner or a signalling scheme may read."""

    def __init__(self) -> None:
        # Fragments that have arrived, and that wait.
        self.arrived = self.length = 0
        # Packets that were queued, and that found the buffer full.
        self.packets_arrived = self.dropped = 0
        # Arrival slot, and the count of fragments that had arrived with this packet's last.
        self.packets: deque[tuple[int, int]] = deque()
        self._delays: defaultdict[int, int] = defaultdict(int)
        # The delays of packets sent, less the arrival slots of packets waiting.
        self._clock_sum = 0

    @property
    def sent(self) -> int:
        return self.arrived - self.length

    def head_age(self, slots_done: int) -> int:
        return slots_done - self.packets[0][0] if self.packets else 0

    def delay_slots(self, slots_done: int) -> int:
        """The summed delay of every packet so far."""
        return self._clock_sum + slots_done * len(self.packets)

    def delay_quantiles(self, slots_done: int) -> tuple[int, ...]:
        """For each of DELAY_QUANTILES, the least delay that that share of packets kept within."""
        delays = Counter(_bucket(slots_done - slot) for slot, _ in self.packets)
        delays.update(self._delays)
        quantiles: list[int] = []
        seen = 0
        for delay in sorted(delays):
            seen += delays[delay]
            for share in DELAY_QUANTILES[len(quantiles) :]:
                if seen * 1_000 >= share * self.packets_arrived:
                    quantiles.append(delay)
        return tuple(quantiles)


class WritableQueue(Queue):
    """Only the device holds a queue as one of these."""

    def add(self, slot: int, fragments: int) -> None:
        self.arrived += fragments
        self.length += fragments
        self.packets_arrived += 1
        self.packets.append((slot, self.arrived))
        self._clock_sum -= slot

    def send(self, slot: int, fragments: int) -> int:
        """Gives the number of packets that have left the queue."""
        self.length -= fragments
        packets, sent = self.packets, self.arrived - self.length
        waiting = len(packets)
        while packets and packets[0][1] <= sent:
            delay = slot + 1 - packets.popleft()[0]
            self._delays[_bucket(delay) if delay >> _EXACT_BITS else delay] += 1
            self._clock_sum += slot + 1
        return waiting - len(packets)
