"""Algorithm 1 for the UEs of one process, without I/O. UEs are counted from 0 within it."""

import struct
from collections.abc import Callable, Mapping, Sequence
from math import inf

import numpy as np

from protocol.errors import PeerError, RunError
from protocol.messages import Grant, Welcome
from protocol.models import Live
from protocol.radio import Radio
from protocol.schemes import QUEUE_FIELD_BITS, QueueField
from protocol.tun import Port
from ue.arrivals import Arrivals
from ue.learners.base import Arrival, MultiLearner, Observation, Pricer, Ue, observe
from ue.learners.catalogue import make_learner
from ue.learners.cohorts import Cohorts
from ue.learners.strategic import shifted_bid
from ue.live import LiveSource
from ue.queue import Queue, QueueWithWarmup, WritableQueue
from ue.timetable import Timetable, Turnover


class Device:
    """In each slot `step` makes the bids, and `transmit` acts on the base station's decision."""

    def __init__(self, welcome: Welcome, ports: Sequence[Port] = ()) -> None:
        self._welcome = welcome
        self.radio = Radio(welcome.cell)
        self.groups = groups = [part.group for part in welcome.parts for _ in range(part.count)]
        self.count, first_id = len(groups), welcome.parts[0].first_id
        self.firsts_of_groups = {part.group_first_id - first_id for part in welcome.parts}
        self._buffers = [group.buffer_packets or inf for group in groups]
        # How many more packets all the queues together can hold.
        self._room = welcome.queue_limit * self.count
        self.writable_queues = [
            QueueWithWarmup(group.warmup_slots) if group.warmup_slots else WritableQueue()
            for group in groups
        ]
        self.queues: Sequence[Queue] = self.writable_queues
        self.timetable = Timetable(welcome)
        for ue in range(self.count):
            self._start_budget(ue, 0)
        self.learner = self._new_learner(range(self.count), 0)
        # The signalling scheme is told of each turnover, with any new pricers by their UEs.
        self.on_turnover: Callable[[Turnover, Mapping[int, Pricer]], None] = lambda *_: None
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
        self._states = b""
        self._new_arrivals: Sequence[Arrival] = ()
        self._shifts = {ue: group.bid_shift for ue, group in enumerate(groups) if group.bid_shift}

    def step(self, slot: int, states: bytes) -> bytes:
        """Open a slot, and give each UE's bid."""
        # Lines 8 to 12: observe the channel state, and queue the arrivals.
        self._states, self._new_arrivals = states, self.admit(slot)
        # Lines 13 to 15: bid the rate that (22) gives.
        bids = self.learner.bid(slot, states, self._new_arrivals)
        self.open_bids = self._misstated(bids) if self._shifts else bids
        return self.open_bids

    def _misstated(self, honest_bids: bytes) -> bytes:
        bids = bytearray(honest_bids)
        for ue, shift in self._shifts.items():
            state, queue = self._states[ue], self.queues[ue].length
            bids[ue] = shifted_bid(self.radio, bids[ue], shift, state, queue)
        return bytes(bids)

    def observation(self, ue: int) -> Observation:
        """What the UE knew when it bid in the open slot."""
        arrived = sum(fragments for _, own, fragments in self._new_arrivals if own == ue)
        return observe(self.radio, self.slot, self._states[ue], self.queues[ue], arrived)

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
                self._room += self.writable_queues[ue].send(self.slot, sent[ue])

    def send(self, ue: int, fragments: int) -> int:
        """Use a grant that the base station made for the UE. Gives the padding that it takes."""
        queue = self.writable_queues[ue]
        padding = max(fragments - queue.length, 0)
        self._room += queue.send(self.slot, fragments - padding)
        return padding

    def admit(self, slot: int, is_past: bool = False) -> Sequence[Arrival]:
        """Queue the packets that have arrived, up to and including this slot's.

        What programs have sent to a live UE arrives now, and so not in a slot that `is_past`.
        """
        if slot >= self.timetable.next_slot:
            return [*self._turn_over(slot), *self.admit(slot, is_past)]
        self.slot = slot
        if slot < self._arrivals.next_slot:
            return ()
        arrivals, queues, buffers = [], self.writable_queues, self._buffers
        is_present = self.timetable.is_present
        for arrival in self._arrivals.until(slot, not is_past):
            when, ue, fragments = arrival
            if not is_present[ue]:
                continue
            queue = queues[ue]
            if len(queue.packets) >= buffers[ue]:
                queue.drop(when, fragments)
            elif self._room:
                self._room -= 1
                queue.add(when, fragments)
                arrivals.append(arrival)
            else:
                raise self._overflow()
        return arrivals

    def slots_to_play(self, slot: int) -> int:
        """How many slots with traffic there are after the latest, up to and including this one."""
        return self.timetable.slots_with_ues(range(self.slot + 1, slot + 1), self.slot >= 0)

    def _turn_over(self, last_slot: int) -> list[Arrival]:
        """Make the timetable's changes up to this slot, each after the arrivals before it.

        Gives those arrivals as the UEs' present learners must see them: a new learner is told of
        all that waits in its UE's queue, and of nothing else.
        """
        arrivals: list[Arrival] = []
        while (slot := self.timetable.next_slot) <= last_slot:
            has_traffic = self.slot >= 0 and any(self.timetable.is_present)
            if has_traffic:
                arrivals += self.admit(slot - 1, is_past=True)
            turnover = self.timetable.take()
            if not any(self.timetable.is_present):
                self._arrivals.pause()
            elif turnover.has_roster and not has_traffic:
                self._arrivals.resume(turnover.slot)
                self.slot = turnover.slot - 1
            self._renew(turnover)
            ended = {*turnover.left, *turnover.retargeted}
            arrivals = [arrival for arrival in arrivals if arrival[1] not in ended]
            for ue in turnover.retargeted:
                arrivals += [(when, ue, size) for when, size in self.queues[ue].waiting_packets()]
        return arrivals

    def _renew(self, turnover: Turnover) -> None:
        """A UE leaves its queue behind. It joins, or takes on a new target, with a new learner."""
        if not isinstance(self.learner, Cohorts):
            self.learner = Cohorts(self.learner)
        for ue in (*turnover.left, *turnover.retargeted):
            self.learner.retire(ue)
        for ue, ended in turnover.ended_targets.items():
            if ended.delay_ms:
                self.writable_queues[ue].end_target(ended.delay_ms)
            self._start_budget(ue, turnover.slot)
        for ue in turnover.left:
            self._room += self.writable_queues[ue].abandon(turnover.slot)
            self._reported_packets[ue] = self.queues[ue].packets_arrived
        pricers: dict[int, Pricer] = {}
        if ues := sorted([*turnover.joined, *turnover.retargeted]):
            self.learner.add(learner := self._new_learner(ues, turnover.slot), ues)
            if self._welcome.cell.scheme.has_prices:
                pricers = dict(zip(ues, learner.pricers(), strict=True))
        self.on_turnover(turnover, pricers)

    def _start_budget(self, ue: int, slot: int) -> None:
        if budget := self.timetable.groups[ue].budget:
            budget_slots = budget.slots(self._welcome.cell.slot_ms)
            self.writable_queues[ue].start_budget(slot, budget_slots, budget.within)

    def _new_learner(self, ues: Sequence[int], slot: int) -> MultiLearner:
        first_id, slot_ms, members = self._welcome.parts[0].first_id, self._welcome.cell.slot_ms, []
        for ue in ues:
            group = self.timetable.groups[ue]
            delay_slots = group.nominal_delay_ms / slot_ms
            members.append(Ue(first_id + ue, delay_slots, self.queues[ue], group, slot))
        return make_learner(self._welcome, self.radio, members)

    def take_changes(self, welcome: Welcome) -> None:
        """From the next slot on, the packets and the targets are those of this welcome's groups."""
        self.groups = [part.group for part in welcome.parts for _ in range(part.count)]
        self._arrivals.change(welcome, self.slot + 1)
        self.timetable.plan_targets(welcome, self.slot + 1)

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

    def _overflow(self) -> RunError:
        waiting = [len(queue.packets) for queue in self.queues]
        longest = self._welcome.parts[0].first_id + waiting.index(max(waiting))
        return RunError(
            f"UE {longest} has {max(waiting):,} packets waiting and its process {sum(waiting):,}, "
            "the most that its queues may hold; lower the load, or raise the peak power, "
            "the rates or the bandwidth, or set a lower group.buffer_packets"
        )
