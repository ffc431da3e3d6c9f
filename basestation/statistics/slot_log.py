"""Holds the decisions of the latest slots, since adding up many at once is much faster."""

from typing import NamedTuple

import numpy as np

from basestation.cell import Decision
from protocol.arrays import Bools, Ints

# The log should be emptied when it holds this many bids.
_MOST_BIDS = 2**18


class SlotRows(NamedTuple):
    """Columns with a row for each transmission. An idle slot has one row, whose winner is −1."""

    slot: Ints
    winner: Ints
    bid: Ints
    state: Ints
    subband: Ints
    failed: Ints
    latency_ns: Ints  # from the slot's first message to its decision

    def where(self, chosen: Bools) -> "SlotRows":
        return SlotRows(*(column[chosen] for column in self))

    def transmissions(self) -> "SlotRows":
        return self.where(self.winner >= 0)

    def one_for_each_slot(self) -> "SlotRows":
        return self.where(np.diff(self.slot, prepend=-1) > 0)


_IDLE = [(-1, 0, 0, 0, False)]


class SlotLog:
    def __init__(self, ues: int) -> None:
        self._most_slots = _MOST_BIDS // ues
        self._numbers: list[int] = []  # row after row
        self._bids: list[Ints] = []

    def __len__(self) -> int:
        return len(self._bids)

    def is_full(self) -> bool:
        return len(self._bids) > self._most_slots

    def add(self, slot: int, decision: Decision, latency_ns: int) -> None:
        for winner, bid, state, subband, failed in decision.transmissions or _IDLE:
            self._numbers += (slot, winner, bid, state, subband, failed, latency_ns)
        self._bids.append(decision.bids)

    def take(self) -> tuple[SlotRows, Ints]:
        """The rows and the [slot, UE] bids, of which the log keeps nothing."""
        columns = np.array(self._numbers, np.int64).reshape(-1, len(SlotRows._fields)).T
        bids = np.array(self._bids)
        self._numbers, self._bids = [], []
        return SlotRows(*columns), bids
