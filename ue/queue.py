"""One UE's FIFO queue, and the delays of its packets.

A packet's delay runs from its arrival slot to the slot of its last fragment, both included.
A packet that still waits counts with its age so far, or with its age when its UE left the cell.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from typing import Protocol

from protocol.delays import EXACT_BITS, rounded_delay
from protocol.messages import FateName
from ue.lateness import Lateness


class Observer(Protocol):
    """Is told of each packet that is dropped, and of each that leaves the queue."""

    def note_fate(self, arrival_slot: int, fragments: int, delay: int, fate: FateName) -> None: ...


class Queue:
    """What a learner or a signalling scheme may read."""

    def __init__(self) -> None:
        # Fragments that have arrived, that wait, and that were waiting when the UE left the cell.
        self.arrived = self.length = self.abandoned = 0
        # Packets that were queued, and that found the buffer full.
        self.packets_arrived = self.dropped = 0
        # Arrival slot, and the count of fragments that had arrived with this packet's last.
        self.packets: deque[tuple[int, int]] = deque()
        self._head_start = 0  # the fragments that had arrived before the oldest packet
        self._delays: defaultdict[int, int] = defaultdict(int)
        self._longest_rounded_delay = 0  # as it was before it was rounded
        self.lateness: Lateness | None = None  # from the UE's first budget on
        # The delays of packets sent, less the arrival slots of packets waiting.
        self._clock_sum = 0
        # Of the packets that came under earlier delay targets: the summed delay of those sent, by
        # target, and the target of each that waits. Those are the first in the queue.
        self._earlier_delay_slots = Counter[float]()
        self._earlier_targets_ms: deque[float] = deque()

    @property
    def sent(self) -> int:
        return self.arrived - self.length - self.abandoned

    @property
    def whole_length(self) -> int:
        """With the fragments of the oldest packet that have already been sent."""
        return self.arrived - self._head_start

    @property
    def offered(self) -> int:
        return self.packets_arrived + self.dropped

    @property
    def after_warmup(self) -> "Queue":
        """The packets that arrived after the warm-up, as a queue of their own."""
        return self

    def head_age(self, slots_done: int) -> int:
        return slots_done - self.packets[0][0] if self.packets else 0

    def delay_slots(self, slots_done: int) -> int:
        """The summed delay of every packet so far."""
        return self._clock_sum + slots_done * len(self.packets)

    def pooled_target_ms(self, slots_done: int, present_target_ms: float) -> float:
        """The mean delay over this is the mean of each packet's delay over its own target."""
        by_target, total = self._earlier_delay_slots.copy(), self.delay_slots(slots_done)
        for (slot, _), target_ms in zip(self.packets, self._earlier_targets_ms, strict=False):
            by_target[target_ms] += slots_done - slot
        by_target[present_target_ms] += total - by_target.total()
        ratios = sum(delay_slots / target_ms for target_ms, delay_slots in by_target.items())
        return total / ratios if ratios else present_target_ms

    def packets_by_delay(self, slots_done: int) -> Counter[int]:
        delays = Counter(rounded_delay(slots_done - slot) for slot, _ in self.packets)
        delays.update(self._delays)
        if longest := max(self._longest_rounded_delay, self.head_age(slots_done)):
            delays[rounded_delay(longest)] -= 1  # the maximum stays exact
            delays[longest] += 1
        return +delays

    def late_packets(self, slots_done: int) -> int:
        """Those that are gone, and those that still wait."""
        if not self.lateness:
            return 0
        return self.lateness.late_and_gone + self.lateness.late_among(self.packets, slots_done)

    def waiting_packets(self) -> Iterator[tuple[int, int]]:
        """The arrival slot of each, and its fragments that are still to be sent."""
        return self._packets_from(self.arrived - self.length)

    def whole_packets(self) -> Iterator[tuple[int, int]]:
        """Likewise, with the fragments of the oldest that have already been sent."""
        return self._packets_from(self._head_start)

    def _packets_from(self, start: int) -> Iterator[tuple[int, int]]:
        for slot, end in self.packets:
            yield slot, end - start
            start = end


class WritableQueue(Queue):
    """Only the device holds a queue as one of these."""

    def __init__(self) -> None:
        super().__init__()
        self.observers: list[Observer] = []

    def add(self, slot: int, fragments: int) -> None:
        self.arrived += fragments
        self.length += fragments
        self.packets_arrived += 1
        self.packets.append((slot, self.arrived))
        self._clock_sum -= slot

    def drop(self, slot: int, fragments: int) -> None:
        self.dropped += 1
        for observer in self.observers:
            observer.note_fate(slot, fragments, 0, "dropped")

    def send(self, slot: int, fragments: int, fate: FateName = "delivered") -> int:
        """Gives the number of packets that have left the queue."""
        self.length -= fragments
        packets, sent = self.packets, self.arrived - self.length
        waiting = len(packets)
        while packets and packets[0][1] <= sent:
            arrival_slot, end = packets.popleft()
            delay = slot + 1 - arrival_slot
            if delay >> EXACT_BITS:
                self._longest_rounded_delay = max(self._longest_rounded_delay, delay)
            self._delays[rounded_delay(delay) if delay >> EXACT_BITS else delay] += 1
            if self._earlier_targets_ms:
                self._earlier_delay_slots[self._earlier_targets_ms.popleft()] += delay
            self._clock_sum += slot + 1
            for observer in self.observers:
                observer.note_fate(arrival_slot, end - self._head_start, delay, fate)
            self._head_start = end
        return waiting - len(packets)

    def abandon(self, slots_done: int) -> int:
        """Empty the queue of a UE that leaves the cell. Gives the number of its packets."""
        self.abandoned += self.length
        return self.send(slots_done - 1, self.length, "queued")

    def start_budget(self, slot: int, budget_slots: int, within: float) -> None:
        """The packets from this slot on have this budget."""
        if not self.lateness:
            self.lateness = Lateness()
            self.observers.append(self.lateness)
        self.lateness.start_budget(slot, budget_slots, within, self.offered)

    def end_target(self, target_ms: float) -> None:
        """The packets since the last call have this delay target, and later ones another."""
        sent_delay_slots = self._clock_sum + sum(slot for slot, _ in self.packets)
        self._earlier_delay_slots[target_ms] += sent_delay_slots - self._earlier_delay_slots.total()
        self._earlier_targets_ms += [target_ms] * (
            len(self.packets) - len(self._earlier_targets_ms)
        )


class QueueWithWarmup(WritableQueue):
    def __init__(self, warmup_slots: int) -> None:
        super().__init__()
        self._warmup_slots, self._later = warmup_slots, WritableQueue()

    @property
    def after_warmup(self) -> Queue:
        return self._later

    def add(self, slot: int, fragments: int) -> None:
        super().add(slot, fragments)
        if slot >= self._warmup_slots:
            self._later.add(slot, fragments)

    def send(self, slot: int, fragments: int, fate: FateName = "delivered") -> int:
        """The warm-up's fragments are at the head of the queue, and so go first."""
        packets = super().send(slot, fragments, fate)
        self._later.send(slot, max(self._later.length - self.length, 0))
        return packets
