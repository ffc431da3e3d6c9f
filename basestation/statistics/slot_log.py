"""Holds the decisions of the latest slots, since adding up many at once is much faster."""

from typing import NamedTuple

import numpy as np

from basestation.cell import Decision, Transmission
from protocol.arrays import Bools, Floats, Ints

# The log should be emptied when it holds this many bids.
_MAX_BIDS = 2**18


class SlotRows(NamedTuple):
    """Columns with a row for each transmission. An idle slot has one row, whose winner is −1."""

    slot: Ints
    winner: Ints
    bid: Ints  # as it was granted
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


_IDLE = [Transmission(ue=-1, granted=0, state=0, subband=0, failed=False, true_gain=0.0)]


class SlotLog:
    def __init__(self, ues: int) -> None:
        self._ues = ues
        self._numbers: list[int] = []  # row after row
        self._bids = bytearray()  # slot after slot
        self._true_gains: list[float] = []

    def is_empty(self) -> bool:
        return not self._bids

    def is_full(self) -> bool:
        return len(self._bids) > _MAX_BIDS

    def add(self, slot: int, decision: Decision, latency_ns: int) -> None:
        for each in decision.transmissions or _IDLE:
            row = (slot, each.ue, each.granted, each.state, each.subband, each.failed, latency_ns)
            self._numbers += row
            self._true_gains.append(each.true_gain)
        self._bids += decision.bids

    def take(self) -> tuple[SlotRows, Ints, Floats]:
        """The rows, the [slot, UE] bids and each row's true gain. The log keeps none of them."""
        columns = np.array(self._numbers, np.int64).reshape(-1, len(SlotRows._fields)).T
        bids = np.frombuffer(self._bids, np.uint8).reshape(-1, self._ues)
        true_gains = np.array(self._true_gains)
        self._numbers, self._bids, self._true_gains = [], bytearray(), []
        return SlotRows(*columns), bids, true_gains
