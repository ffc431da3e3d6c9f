"""Learners that bid by table look-up, and rewrite their tables once in a block of slots."""

from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from itertools import repeat
from operator import getitem
from typing import NamedTuple

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.radio import Radio
from ue.learners.base import Arrival, BidSteps, MultiLearner, Ue

# The UEs 0-31, 32-63 and so on end their blocks at different slots, so no slot pays for them all.
BATCH_UES = 32
# Blocks start at 4 slots and grow to this many.
_LONGEST_BLOCK = 256


class Block(NamedTuple):
    """What the UEs saw since their last block. Totals run from each UE's start."""

    states: Ints  # [slot, UE]
    fragments: Ints  # [slot, UE], arrivals
    slots_total: int
    fragments_total: Floats
    packets_total: Floats
    delay_total: Floats  # in slots, over all packets
    head_age: Floats  # the slots that the oldest packet has waited


class TableLearner(MultiLearner):
    """A subclass learns on arrays over its UEs, and calls `publish` with what it has learnt.

    So that no UE's result depends on the others, sums never run along an array's last axis, where
    numpy picks their order by size, and the arithmetic is + − × ÷ and roots.
    """

    def __init__(self, radio: Radio, ues: Sequence[Ue], options: object) -> None:
        super().__init__(radio, ues, options)
        self.delay_slots = np.array([ue.delay_slots for ue in ues])
        self._rates = radio.rates[1:]
        self._tables: list[list[list[float]]] = []
        # For each UE: the queue length to look up, and the highest bid that its queue can fill.
        self._lengths, self._queue_bids = [0.0] * len(ues), [0] * len(ues)
        self._zeros = repeat(0)
        self._states = bytearray()
        self._arrivals: list[Arrival] = []
        self._first_slot = self._slot = -1
        # Counts of the slots that were bid in.
        self._slots = self._block_start = 0
        self._block_end = 4 + ues[0].id // BATCH_UES % (_LONGEST_BLOCK - 4)

    @abstractmethod
    def learn(self, block: Block) -> None: ...

    def publish(self, thresholds: Floats) -> None:
        """[UE, state, k]: the queue length from which to bid above rate k."""
        within_peak = np.where(self.radio.allowed[:, 1:], np.minimum(thresholds, 1e100), np.inf)
        self._tables = np.maximum.accumulate(within_peak, axis=2).tolist()

    def bid(self, slot: int, states: bytes, arrivals: Sequence[Arrival]) -> bytes:
        if self._slot < 0:
            self._first_slot = slot
        self._slot = slot
        self._states += states
        for when, ue, fragments in arrivals:
            self._set_length(ue, self.ues[ue].queue.length)
            if when == slot:  # the rest piled up in an outage, and are no sample of one slot
                self._arrivals.append((self._slots - self._block_start, ue, fragments))
        rows = map(getitem, self._tables, states)
        return bytes(map(bisect_right, rows, self._lengths, self._zeros, self._queue_bids))

    def update(self, sent: Mapping[int, int]) -> None:
        for ue, fragments in sent.items():
            self._set_length(ue, self.ues[ue].queue.length - fragments)
        self._slots += 1
        if self._slots == self._block_end:
            self.learn(self._end_block())

    def _set_length(self, ue: int, length: int) -> None:
        self._lengths[ue], self._queue_bids[ue] = length, bisect_right(self._rates, length)

    def _end_block(self) -> Block:
        states = np.frombuffer(self._states, np.uint8).reshape(-1, len(self.ues))
        fragments = np.zeros(states.shape, np.int64)
        slots, ues, sizes = np.array(self._arrivals, np.int64).reshape(-1, 3).T
        np.add.at(fragments, (slots, ues), sizes)
        self._states, self._arrivals, self._block_start = bytearray(), [], self._slots
        self._block_end += min(4 + self._slots // 10, _LONGEST_BLOCK)
        done = self._slot + 1
        queues = [ue.queue for ue in self.ues]
        totals = [
            (q.arrived, q.packets_arrived, q.delay_slots(done), q.head_age(done)) for q in queues
        ]
        return Block(states, fragments, done - self._first_slot, *np.array(totals, float).T)

    def bid_steps(self) -> list[BidSteps]:
        return [tuple(map(self._row_steps, table)) for table in self._tables]

    def _row_steps(self, row: list[float]) -> tuple[int, ...]:
        lengths = np.maximum(np.ceil(row), self._rates)
        rises = {int(q): rate for q, rate in zip(lengths, self._rates, strict=True) if q < 1e9}
        return tuple(n for rise in rises.items() for n in rise)
