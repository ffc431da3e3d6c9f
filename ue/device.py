"""Algorithm 1 for the UEs of one process, without I/O. UEs are counted from 0 within it."""

from array import array
from itertools import pairwise, takewhile

import msgspec
import numpy as np

from protocol.errors import PeerError, RunError
from protocol.messages import REPORT_BITS, Counters, Outcome, Part, Report, Welcome
from protocol.radio import Radio
from ue.arrivals import Arrivals
from ue.cruise import Logbook, Stretch
from ue.learners.base import Learner
from ue.learners.catalogue import LEARNERS
from ue.queue import Queue
from ue.stepwise import Stepwise
from ue.tables import COHORT, BidTables


class Device:
    """Each slot its owner calls `step`, sends the bids, and calls `learn`."""

    def __init__(self, welcome: Welcome) -> None:
        self._welcome = welcome
        self.radio = Radio(welcome.cell)
        self.count = sum(part.count for part in welcome.parts)
        self.queues = [Queue() for _ in range(self.count)]
        self._lengths = array("q", bytes(8 * self.count))
        self._tables = BidTables(self.radio, self.queues, self._lengths)
        self._stepwise: dict[int, Stepwise] = {}
        first = 0
        for part in welcome.parts:
            self._seat(part, first)
            first += part.count
        self._arrivals: Arrivals | None = None
        self._reported_packets = np.zeros(self.count, np.int64)
        self._first_slot = self._next_arrival = 0
        self.slot = -1
        # The bids of `slot`, until its grant is known.
        self.open_bids: bytes | None = None

    def step(self, slot: int, grant: int | None, states: bytes) -> bytes:
        """One turn of Algorithm 1, from one slot's grant to the next slot's bids."""
        # Lines 16 to 18 and 21: send, if scheduled in the slot before.
        if grant is not None or self._stepwise:
            self.settle(grant)
        # Lines 8 to 13: this slot's arrivals. Its channel states came with the grant.
        if slot >= self._next_arrival:
            self.admit(slot)
        self.slot = slot
        # Lines 14 and 15: the rate by (22).
        bids = self._tables.bids(states)
        if self._stepwise:
            merged = bytearray(bids)
            for ue, learner in self._stepwise.items():
                merged[ue] = learner.bid(slot, states[ue])
            bids = bytes(merged)
        self.open_bids = bids
        return bids

    @property
    def lesson_due(self) -> bool:
        return self._tables.ticks in self._tables.lessons

    def learn(self) -> None:
        """Lines 19 and 20, (23) and (24). Block learners need no grant, so they learn meanwhile."""
        if self.lesson_due:
            self._tables.teach(self.slot + 1, self._first_slot)

    def settle(self, grant: int | None) -> None:
        """Apply the latest slot's grant. Slot-by-slot learners do lines 19 to 23 here."""
        winner, sent = -1, 0
        if grant is not None:
            winner, bid = divmod(grant, len(self.radio.rates))
            bids = self.open_bids
            if bids is None or not 0 <= winner < self.count or not 0 < bid <= bids[winner]:
                raise PeerError("out_of_range")
            sent = self._send(winner, self.slot, bid)
        if self._stepwise and self.open_bids is not None:
            for ue, learner in self._stepwise.items():
                learner.learn(sent if ue == winner else 0)
        self.open_bids = None

    def stretch(self, last_slot: int) -> Stretch | None:
        """The coming slots, up to `last_slot`, that a cruise can answer. None if it cannot."""
        arrivals, tables = self._arrivals, self._tables
        if self.count > 1 or self._stepwise or arrivals is None or self.open_bids is None:
            return None
        if len(self.queues[0].packets) + len(arrivals.pending) >= self._welcome.queue_limit:
            return None
        last_slot = min(
            last_slot, arrivals.drawn - 1, self.slot + min(tables.lessons) - tables.ticks
        )
        fragments = [0] * (last_slot - self.slot)
        for when, _, size in takewhile(lambda p: p[0] <= last_slot, reversed(arrivals.pending)):
            fragments[when - self.slot - 1] += size
        if not fragments:
            return None
        bid, queue = self.open_bids[0], self._lengths[0]
        return Stretch(self.slot, bid, queue, fragments, tables.thresholds(0), self.radio.rates)

    def book(self, log: Logbook) -> None:
        """Reach the state that stepping through a cruise's slots would have led to."""
        self.admit(self.slot + len(log.states), answered=len(log.states))
        for slot, bid in log.grants:
            self._send(0, slot, bid)
        self._tables.note_states(log.states)
        self.open_bids = bytes([log.bid])

    def _send(self, ue: int, slot: int, bid: int) -> int:
        sent = self.radio.rates[bid]
        self.queues[ue].send(slot, sent)
        self._lengths[ue] -= sent
        return sent

    def admit(self, slot: int, answered: int = 1) -> None:
        """Queue the packets that have arrived, up to and including this slot's.

        Only those of the last `answered` slots are samples: the rest piled up in an outage.
        """
        if self._arrivals is None:
            self._arrivals, self._first_slot = Arrivals(self._welcome, slot), slot
        arrivals = self._arrivals
        pending = arrivals.pending
        while True:
            while pending and pending[-1][0] <= slot:
                when, ue, fragments = pending.pop()
                queue = self.queues[ue]
                if len(queue.packets) >= self._welcome.queue_limit:
                    raise self._overflow(ue)
                queue.add(when, fragments)
                self._lengths[ue] += fragments
                if (ahead := when - slot + answered - 1) >= 0:
                    self._tables.note_arrival(ahead, ue, fragments)
            if arrivals.drawn > slot:
                break
            arrivals.draw()
        self.slot, self._next_arrival = slot, pending[-1][0] if pending else arrivals.drawn

    def report(self, kind: Report) -> bytes:
        """What a baseline policy asks to know of each queue, saturating at the field's width."""
        match kind:
            case "queue":
                values = np.frombuffer(self._lengths, np.int64)
            case "packets":
                values = np.array([len(queue.packets) for queue in self.queues])
            case "head_age":
                values = np.array([queue.head_age(self.slot + 1) for queue in self.queues])
            case "arrived":
                totals = np.array([queue.packets_arrived for queue in self.queues])
                values = np.minimum(totals - self._reported_packets, 2 ** REPORT_BITS[kind] - 1)
                self._reported_packets += values  # what did not fit goes in the next report
        bits = REPORT_BITS[kind]
        return bytes(np.minimum(values, 2**bits - 1).astype(f">u{bits // 8}").data)

    def counters(self) -> list[Counters]:
        multipliers = self._tables.multipliers()
        for ue, learner in self._stepwise.items():
            multipliers[ue] = learner.multiplier()
        done = self.slot + 1
        return [
            Counters(q.arrived, q.arrived - q.sent, q.packets_arrived, q.delay_slots(done), value)
            for q, value in zip(self.queues, multipliers, strict=True)
        ]

    def outcomes(self) -> list[Outcome]:
        return [
            Outcome(
                counters,
                self.queues[ue].delay_quantiles(self.slot + 1),
                self._stepwise[ue].bid_steps()
                if ue in self._stepwise
                else self._tables.bid_steps(ue),
            )
            for ue, counters in enumerate(self.counters())
        ]

    def _seat(self, part: Part, first: int) -> None:
        """Give the UEs of one group their learners."""
        kind = LEARNERS.find(part.group.learner)
        options = msgspec.convert(part.group.learner_options, kind.Options, strict=False)
        delay_slots = part.group.delay_ms / self._welcome.cell.slot_ms
        if issubclass(kind, Learner):
            for ue in range(first, first + part.count):
                self._stepwise[ue] = Stepwise(
                    kind, self.radio, delay_slots, options, self.queues[ue]
                )
            return
        cuts = [n for n in range(part.count) if n == 0 or (part.first_id + n) % COHORT == 0]
        for start, stop in pairwise([*cuts, part.count]):
            learner = kind(self.radio, delay_slots, options, stop - start)
            self._tables.add(learner, slice(first + start, first + stop), part.first_id + start)

    def _overflow(self, ue: int) -> RunError:
        return RunError(
            f"UE {self._welcome.parts[0].first_id + ue} has {self._welcome.queue_limit} packets "
            "waiting, the most that a queue may hold; lower the load, or raise the peak power, "
            "the rates or the bandwidth"
        )
