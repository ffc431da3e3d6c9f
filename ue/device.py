"""Algorithm 1 for the UEs of one process, without I/O. UEs are counted from 0 within it."""

import struct
from collections.abc import Mapping, Sequence
from math import inf

import numpy as np

from protocol.errors import PeerError, RunError
from protocol.messages import Counters, Grant, Outcome, Welcome
from protocol.radio import Radio
from protocol.scenario import Live
from protocol.schemes import QUEUE_FIELD_BITS, QueueField
from protocol.tun import Port
from ue.arrivals import Arrivals
from ue.learners.base import Arrival
from ue.learners.catalogue import make_learner
from ue.live import LiveSource
from ue.queue import Queue, WritableQueue


class Device:
    """In each slot `step` makes the bids, and `transmit` acts on the base station's decision."""

    def __init__(self, welcome: Welcome, ports: Sequence[Port] = ()) -> None:
        self._welcome = welcome
        self.radio = Radio(welcome.cell)
        groups = [part.group for part in welcome.parts for _ in range(part.count)]
        self.count = len(groups)
        self._buffers = [group.buffer_packets or inf for group in groups]
        # How many more packets all the queues together can hold.
        self._room = welcome.queue_limit * self.count
        self._queues = [WritableQueue() for _ in range(self.count)]
        self.queues: Sequence[Queue] = self._queues
        self.learner = make_learner(welcome, self.radio, self.queues)
        live_ues = [ue for ue, group in enumerate(groups) if isinstance(group.traffic, Live)]
        self.live = [
            LiveSource(ue, port, self.queues[ue], welcome.cell.fragment_bits)
            for ue, port in zip(live_ues, ports, strict=True)
        ]
        self._arrivals = Arrivals(welcome, self.live)
        self._reported_packets = np.zeros(self.count, np.int64)
        self.slot = -1
        # The bids of `slot`, until its grant is known.
        self.open_bids: bytes | None = None

    def step(self, slot: int, states: bytes) -> bytes:
        """Open a slot, and give each UE's bid."""
        # Lines 8 to 12: observe the channel state, and queue the arrivals.
        arrivals = self.admit(slot)
        # Lines 13 to 15: bid the rate that (22) gives.
        bids = self.open_bids = self.learner.bid(slot, states, arrivals)
        return bids

    def transmit(self, grant: Grant | None) -> None:
        """End the open slot, if there is one."""
        # Lines 16 to 18: a UE that is scheduled sends at its rate, and the others send nothing.
        sent = {} if grant is None else self._granted(grant)
        if self.open_bids is not None:
            self.open_bids = None
            # Lines 19 and 20: update the value function by (23), and the multiplier by (24).
            self.learner.update(sent)
            # Line 21: what is left is the post-decision queue.
            for ue in sent:
                self._room += self._queues[ue].send(self.slot, sent[ue])

    def send(self, ue: int, fragments: int) -> int:
        """Use a grant that the base station made for the UE. Gives the padding that it takes."""
        queue = self._queues[ue]
        padding = max(fragments - queue.length, 0)
        self._room += queue.send(self.slot, fragments - padding)
        return padding

    def admit(self, slot: int, is_past: bool = False) -> Sequence[Arrival]:
        """Queue the packets that have arrived, up to and including this slot's.

        What programs have sent to a live UE arrives now, and so not in a slot that `is_past`.
        """
        self.slot = slot
        if slot < self._arrivals.next_slot:
            return ()
        arrivals, queues, buffers = [], self._queues, self._buffers
        for arrival in self._arrivals.until(slot, not is_past):
            when, ue, fragments = arrival
            queue = queues[ue]
            if len(queue.packets) >= buffers[ue]:
                queue.dropped += 1
            elif self._room:
                self._room -= 1
                queue.add(when, fragments)
                arrivals.append(arrival)
            else:
                raise self._overflow()
        return arrivals

    def change_traffic(self, welcome: Welcome) -> None:
        """From the next slot on, the packets are those of this welcome's groups."""
        self._arrivals.change(welcome, self.slot + 1)

    def _granted(self, grant: Grant) -> Mapping[int, int]:
        """The fragments that a grant lets each of its UEs send."""
        sent, bids = {}, self.open_bids
        for code in grant if isinstance(grant, list) else (grant,):
            ue, bid = divmod(code, len(self.radio.rates))
            if bids is None or not 0 <= ue < self.count or not 0 < bid <= bids[ue]:
                raise PeerError("out_of_range")
            sent[ue] = self.radio.rates[bid]
        return sent

    def queue_field(self, kind: QueueField) -> bytes:
        """What a baseline policy asks to know of each queue, saturating at the field's width."""
        bits, queues, slots_done = QUEUE_FIELD_BITS[kind], self.queues, self.slot + 1
        top = 2**bits - 1
        match kind:
            case "queue":
                values = [queue.length for queue in queues]
            case "packets":
                values = [len(queue.packets) for queue in queues]
            case "head_age":
                values = [queue.head_age(slots_done) for queue in queues]
            case "arrived":
                values = ([q.packets_arrived for q in queues] - self._reported_packets).tolist()
                self._reported_packets += np.minimum(values, top)  # the rest is reported next
        fitting = [value if value < top else top for value in values]
        return struct.pack(f">{self.count}{'H' if bits == 16 else 'B'}", *fitting)

    def counters(self) -> list[Counters]:
        return list(map(self._counters, self.queues, self.learner.multipliers()))

    def _counters(self, q: Queue, multiplier: float) -> Counters:
        delay_slots = q.delay_slots(self.slot + 1)
        return Counters(q.arrived, q.length, q.packets_arrived, delay_slots, multiplier, q.dropped)

    def outcomes(self) -> list[Outcome]:
        quantiles = [queue.delay_quantiles(self.slot + 1) for queue in self.queues]
        steps = map(self.learner.bid_steps, range(self.count))
        return list(map(Outcome, self.counters(), quantiles, steps))

    def outcome_of(self, ue: int) -> Outcome:
        """For a user who is watching. That must change nothing, and so cannot fail the run."""
        queue = self.queues[ue]
        try:
            multiplier, steps = self.learner.multipliers()[ue], self.learner.bid_steps(ue)
        except RunError:
            multiplier, steps = 0.0, ()
        return Outcome(
            self._counters(queue, multiplier), queue.delay_quantiles(self.slot + 1), steps
        )

    def _overflow(self) -> RunError:
        waiting = [len(queue.packets) for queue in self.queues]
        longest = self._welcome.parts[0].first_id + waiting.index(max(waiting))
        return RunError(
            f"UE {longest} has {max(waiting):,} packets waiting and its process {sum(waiting):,}, "
            "the most that its queues may hold; lower the load, or raise the peak power, "
            "the rates or the bandwidth, or set a lower group.buffer_packets"
        )
