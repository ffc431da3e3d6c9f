"""Collects what some UEs see, into the blocks of slots from which they learn."""

from collections.abc import Sequence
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
        # The open block: each slot's states, and each arrival's row, UE and fragments in turn.
        self._states: list[bytes] = []
        self._arrivals: list[int] = []

    def add(self, slot: int, states: bytes, arrivals: Sequence[Arrival]) -> None:
        for arrival_slot, ue, fragments in arrivals:
            if arrival_slot == slot:  # the rest piled up in an outage, and are no slot's sample
                self._arrivals += (len(self._states), ue, fragments)
        self._states.append(states)

    def slots_left(self) -> int:
        return self._length - len(self._states)

    def take(self) -> Block:
        """End the open block, and begin the next."""
        states = np.frombuffer(b"".join(self._states), np.uint8).reshape(-1, self._ues)
        fragments = np.zeros(states.shape, np.int64)
        rows, ues, sizes = np.array(self._arrivals, np.int64).reshape(-1, 3).T
        np.add.at(fragments, (rows, ues), sizes)
        self._states, self._arrivals = [], []
        self._earlier_slots += len(states)
        self._length = block_slots(self._earlier_slots)
        return Block(states, fragments)
