"""Collects what some UEs see, into the blocks of slots from which they learn."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from protocol.arrays import Ints
from ue.learners.base import Arrival, Ue

# The UEs 0-127, 128-255 and so on end their blocks at different slots, to spread the work.
BATCH_UES = 128
# A block has the shortest length, plus one slot for every ten so far, up to the longest length.
_SHORTEST_SLOTS, _LONGEST_SLOTS = 4, 256
_SLOTS_FOR_ONE_MORE = 10


def block_slots(earlier_slots: int) -> int:
    return min(_SHORTEST_SLOTS + earlier_slots // _SLOTS_FOR_ONE_MORE, _LONGEST_SLOTS)


class Block(NamedTuple):
    states: Ints  # [slot, UE]
    fragments: Ints  # [slot, UE]: those that arrived


class Blocks:
    def __init__(self, ues: Sequence[Ue]) -> None:
        self._ues = len(ues)
        batch = ues[0].id // BATCH_UES
        self._length = _SHORTEST_SLOTS + batch % (_LONGEST_SLOTS - _SHORTEST_SLOTS)
        self._earlier_slots = 0
        # The open block: each slot with its states, and the packets that were queued in it.
        self._slots: list[int] = []
        self._states: list[bytes] = []
        self._arrivals: list[Arrival] = []

    def add(self, slot: int, states: bytes, arrivals: Sequence[Arrival]) -> None:
        self._slots.append(slot)
        self._states.append(states)
        self._arrivals += arrivals

    def is_full(self) -> bool:
        return len(self._states) == self._length

    def take(self) -> Block:
        """End the open block, and begin the next."""
        states = np.frombuffer(b"".join(self._states), np.uint8).reshape(-1, self._ues)
        fragments = np.zeros(states.shape, np.int64)
        slots, ues, sizes = (
            np.fromiter(chain.from_iterable(self._arrivals), np.int64).reshape(-1, 3).T
        )
        rows = np.searchsorted(self._slots, slots)
        # Packets that piled up in an outage are no slot's sample.
        np.add.at(fragments, (rows, ues), sizes * (np.take(self._slots, rows) == slots))
        self._slots, self._states, self._arrivals = [], [], []
        self._earlier_slots += len(states)
        self._length = block_slots(self._earlier_slots)
        return Block(states, fragments)
