"""Holds the decisions of the latest slots, since adding up many at once is much faster."""

from typing import NamedTuple

import numpy as np

from basestation.cell import Decision, Transmission
from protocol.arrays import Bools, Floats, Ints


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
    def __init__(self) -> None:
        self._numbers: list[float] = []  # row after row, each with its true gain last
        self.bids: list[bytes] = []

    def add(self, decision: Decision, latency_s: float) -> None:
        slot, latency_ns = decision.slot, latency_s * 1e9
        for each in decision.transmissions or _IDLE:
            self._numbers += (slot, each.ue, each.granted, each.state, each.subband, each.failed)
            self._numbers += (latency_ns, each.true_gain)
        self.bids.append(decision.bids)

    def take(self) -> tuple[SlotRows, Ints, Floats]:
        """The rows, the [slot, UE] bids and each row's true gain. The log keeps none of them."""
        table = np.fromiter(self._numbers, float).reshape(-1, len(SlotRows._fields) + 1).T
        bids = np.frombuffer(b"".join(self.bids), np.uint8).reshape(len(self.bids), -1)
        self._numbers, self.bids = [], []
        return SlotRows(*table[:-1].astype(np.int64, order="C")), bids, table[-1]
