"""Learners that bid by table look-up, and rewrite their tables once in a block of slots."""

from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from heapq import heappop, heappush
from itertools import repeat
from math import inf
from operator import getitem, mul
from typing import ClassVar, NamedTuple

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.radio import Radio
from ue.learners.base import Arrival, BidSteps, MultiLearner, Ue
from ue.learners.credit import Credit

# The UEs 0-127, 128-255 and so on end their blocks at different slots, to spread the work.
BATCH_UES = 128
# Blocks start at 4 slots and grow to this many.
_LONGEST_BLOCK = 256
# While a queue does not change, its urgency is renewed when this share of its slack has passed.
_RENEWAL = 1 / 16
# For each bid, the table that translates every higher bid to it.
_CAP = [bytes(range(bid)).ljust(256, bytes([bid])) for bid in range(64)]


class Block(NamedTuple):
    """What the UEs saw since their last block, as [slot, UE]."""

    states: Ints
    fragments: Ints


class TableLearner(MultiLearner):
    """A subclass learns on arrays over its UEs, and then calls `publish`.

    So that no UE's result depends on the others, sums never run along an array's last axis, where
    numpy picks their order by size, and the arithmetic on arrays is + − × ÷ and roots.
    """

    # The table is looked up at Q·u^k, where k is such that a fragment is worth u times as much.
    urgency_exponent: ClassVar[int]

    def __init__(self, radio: Radio, ues: Sequence[Ue], multiplier: float, gain: float) -> None:
        super().__init__(radio, ues, None)
        self.credits = [Credit(ue, multiplier, gain) for ue in ues]
        self._queues = [ue.queue for ue in ues]
        self._rates, self._step_costs_w = radio.rates[1:], radio.step_costs_w()
        self._tables: list[list[list[float]]] = []
        # With circuit power, [UE, highest bid, state]: the queue length from which to bid at all.
        self._entries: list[list[list[float]]] = []
        # For each UE, its bid in each channel state, with its queue and urgency as they are.
        self._silence = bytes(len(radio.gains))
        self._bids = [self._silence] * len(ues)
        # The UEs whose bids are out of date, and a heap of the slots at which others' will be.
        self._changed: list[int] = []
        self._renewals: list[tuple[float, int]] = [(inf, -1)]
        self._renewal_slots = [inf] * len(ues)
        self._states = bytearray()
        self._arrivals: list[int] = []
        self._slot = -1
        # Counts of the slots that were bid in.
        self._slots = self._block_start = 0
        self._block_end = 4 + ues[0].id // BATCH_UES % (_LONGEST_BLOCK - 4)

    @abstractmethod
    def learn(self, block: Block) -> None: ...

    @abstractmethod
    def thresholds(self, costs_w: Floats, lower: Ints) -> Floats:
        """[UE, state, k]: the queue length from which bid k + 1 is better than bid `lower[k]`,
        when it takes `costs_w[state, k]` more power."""

    def publish(self) -> None:
        """Rewrite the tables. A UE bids by them from the next change of its queue or urgency."""
        radio, lower = self.radio, np.arange(len(self._rates))

        def within_peak(thresholds: Floats) -> Floats:
            return np.where(radio.allowed[:, 1:], np.minimum(thresholds, 1e50), np.inf)

        steps = within_peak(self.thresholds(self._step_costs_w, lower))
        self._tables = np.maximum.accumulate(steps, axis=2).tolist()
        if radio.circuit_w:
            # Power is not convex at rate 0: a low rate may not pay where a higher one does.
            entries = within_peak(self.thresholds(radio.entry_costs_w(), 0 * lower))
            least = np.insert(np.minimum.accumulate(entries, axis=2), 0, np.inf, axis=2)
            self._entries = least.transpose(0, 2, 1).tolist()

    def bid(self, slot: int, states: bytes, arrivals: Sequence[Arrival]) -> bytes:
        self._slot = slot
        self._states += states
        changed = self._changed
        for when, ue, fragments in arrivals:
            self.credits[ue].count(when, fragments)
            changed.append(ue)
            if when == slot:  # the rest piled up in an outage, and are no sample of one slot
                self._arrivals += (self._slots - self._block_start, ue, fragments)
        while self._renewals[0][0] <= slot:
            due, ue = heappop(self._renewals)
            if due == self._renewal_slots[ue]:
                self._renewal_slots[ue] = inf
                changed.append(ue)
        if changed:
            self._renew(slot)
        return bytes(map(getitem, self._bids, states))

    def _renew(self, slot: int) -> None:
        bids, exponent = self._bids, self.urgency_exponent
        for ue in self._changed:
            length = self._queues[ue].length
            if not length:
                bids[ue] = self._silence
                continue
            urgency, slack = self.credits[ue].urgency(slot)
            # (22), as a count of the thresholds passed. The real queue still caps the bid.
            scaled = length * urgency**exponent
            most = bisect_right(self._rates, length)
            passed = bytes(map(bisect_right, self._tables[ue], repeat(scaled)))
            bids[ue] = passed.translate(_CAP[most])
            if self._entries:
                pays = (scaled >= entry for entry in self._entries[ue][most])
                bids[ue] = bytes(map(mul, bids[ue], pays))
            if slack and (due := slot + slack * _RENEWAL) < self._renewal_slots[ue]:
                self._renewal_slots[ue] = due
                heappush(self._renewals, (due, ue))
        self._changed.clear()

    def update(self, sent: Mapping[int, int]) -> None:
        self._changed += sent
        self._slots += 1
        if self._slots == self._block_end:
            for credit in self.credits:
                credit.update(self._slot)  # (24)
            self.learn(self._end_block())

    def _end_block(self) -> Block:
        states = np.frombuffer(self._states, np.uint8).reshape(-1, len(self.ues))
        fragments = np.zeros(states.shape, np.int64)
        slots, ues, sizes = np.array(self._arrivals, np.int64).reshape(-1, 3).T
        np.add.at(fragments, (slots, ues), sizes)
        self._states, self._arrivals, self._block_start = bytearray(), [], self._slots
        self._block_end += min(4 + self._slots // 10, _LONGEST_BLOCK)
        return Block(states, fragments)

    def steering(self) -> Floats:
        """Two rows over the UEs: the multiplier that the credit steers, and δ."""
        return np.array([(credit.multiplier, credit.queue_target) for credit in self.credits]).T

    def bid_steps(self) -> list[BidSteps]:
        tables = np.array(self._tables)
        if self._entries:
            entries = np.array(self._entries).transpose(0, 2, 1)[:, :, 1:]
            first = np.maximum(entries, self._rates).min(axis=2, keepdims=True)
            tables = np.maximum(tables, first)
        return [tuple(map(self._row_steps, table)) for table in tables]

    def _row_steps(self, row: Floats) -> tuple[int, ...]:
        lengths = np.maximum(np.ceil(row), self._rates)
        rises = {int(q): rate for q, rate in zip(lengths, self._rates, strict=True) if q < 1e9}
        return tuple(n for rise in rises.items() for n in rise)
