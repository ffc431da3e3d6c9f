"""Bids by table look-up for the UEs of one process, and the lessons that rewrite the tables."""

from array import array
from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass
from operator import getitem

import numpy as np

from protocol.radio import Radio
from ue.learners.base import Block, BlockLearner
from ue.queue import Queue

# UEs learn in cohorts of ids 0-31, 32-63... at different slots, so no slot pays for them all.
COHORT = 32
# Lessons start 4 slots apart and thin out to one in this many.
_LONGEST_BLOCK = 256
_NEVER = 2**62
_FEW = 40


@dataclass
class _Cohort:
    learner: BlockLearner
    ues: slice
    last_tick: int = 0


class BidTables:
    """A tick is a slot that this process answered. UEs without a block learner bid 0 here."""

    def __init__(self, radio: Radio, queues: list[Queue], lengths: "array[int]") -> None:
        self._radio, self._queues = radio, queues
        self._count = count = len(queues)
        states, rates = len(radio.gains), len(radio.rates)
        # The last column is never reached, so every search ends inside its row.
        self._thresholds = np.full((count, states, rates), _NEVER, np.int64)
        self._rows = self._thresholds.reshape(count * states, rates)
        self._first_rows = np.arange(0, count * states, states)
        self._length_column = np.frombuffer(lengths, np.int64)[:, None]
        # For a few UEs the same tables as lists, in which plain Python is faster than numpy.
        self._lengths = lengths
        self._lists: list[list[list[int]]] = self._thresholds.tolist() if count <= _FEW else []
        self._least = np.where(radio.allowed[:, 1:], radio.rates[1:], _NEVER)
        # The latest ticks' samples, in rings that plain Python writes and numpy reads.
        self._states = bytearray(_LONGEST_BLOCK * count)
        self._arrivals = array("q", bytes(8 * _LONGEST_BLOCK * count))
        self._state_ring = np.frombuffer(self._states, np.uint8).reshape(-1, count)
        self._arrival_ring = np.frombuffer(self._arrivals, np.int64).reshape(-1, count)
        self.ticks = 0
        self._cohorts: list[_Cohort] = []
        self.lessons: defaultdict[int, list[_Cohort]] = defaultdict(list)

    def add(self, learner: BlockLearner, ues: slice, first_id: int) -> None:
        cohort = _Cohort(learner, ues)
        self._cohorts.append(cohort)
        self.lessons[4 + first_id // COHORT % (_LONGEST_BLOCK - 4)].append(cohort)
        self._publish(cohort)

    def note_arrival(self, ticks_ahead: int, ue: int, fragments: int) -> None:
        self._arrivals[(self.ticks + ticks_ahead) % _LONGEST_BLOCK * self._count + ue] += fragments

    def note_states(self, states: bytes) -> None:
        """Count ticks of a lone UE whose bids were looked up elsewhere."""
        self._state_ring[np.arange(self.ticks, self.ticks + len(states)) % _LONGEST_BLOCK, 0] = (
            np.frombuffer(states, np.uint8)
        )
        self.ticks += len(states)

    def thresholds(self, ue: int) -> list[list[int]]:
        rows: list[list[int]] = self._lists[ue] if self._lists else self._thresholds[ue].tolist()
        return rows

    def bids(self, states: bytes) -> bytes:
        at = self.ticks % _LONGEST_BLOCK * self._count
        self._states[at : at + self._count] = states
        self.ticks += 1
        if self._lists:
            return bytes(map(bisect_right, map(getitem, self._lists, states), self._lengths))
        rows = self._rows.take(self._first_rows + np.frombuffer(states, np.uint8), axis=0)
        bids: bytes = (rows > self._length_column).argmax(axis=1).astype(np.uint8).tobytes()
        return bids

    def teach(self, slots_done: int, first_slot: int) -> None:
        """Give the lessons that are due at this tick."""
        for cohort in self.lessons.pop(self.ticks):
            ticks = np.arange(cohort.last_tick, self.ticks) % _LONGEST_BLOCK
            totals = [
                (q.arrived, q.packets_arrived, q.delay_slots(slots_done), q.head_age(slots_done))
                for q in self._queues[cohort.ues]
            ]
            cohort.learner.learn(
                Block(
                    self._state_ring[ticks, cohort.ues],
                    self._arrival_ring[ticks, cohort.ues],
                    slots_done - first_slot,
                    *np.array(totals, float).T,
                )
            )
            self._publish(cohort)
            self._arrival_ring[:, cohort.ues] = 0
            cohort.last_tick = self.ticks
            self.lessons[self.ticks + min(4 + self.ticks // 10, _LONGEST_BLOCK)].append(cohort)

    def _publish(self, cohort: _Cohort) -> None:
        wanted = np.ceil(np.minimum(cohort.learner.thresholds(), _NEVER)).astype(np.int64)
        feasible = np.maximum(wanted, self._least)  # within the queue and the peak power
        self._thresholds[cohort.ues, :, :-1] = np.maximum.accumulate(feasible, axis=2)
        if self._lists:
            self._lists[cohort.ues] = self._thresholds[cohort.ues].tolist()

    def multipliers(self) -> list[float]:
        values = [0.0] * self._count
        for cohort in self._cohorts:
            values[cohort.ues] = cohort.learner.multipliers.tolist()
        return values

    def bid_steps(self, ue: int) -> tuple[tuple[int, ...], ...]:
        """For each state: queue, rate, queue, rate... at each length where the bid rises."""
        steps = []
        for row in self.thresholds(ue):
            rises = dict(zip(row, self._radio.rates[1:], strict=False))
            steps.append(tuple(n for rise in rises.items() if rise[0] < 10**9 for n in rise))
        return tuple(steps)
