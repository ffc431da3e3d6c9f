"""The decisions of many slots as arrays, since adding them up together is much faster."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import astuple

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


def as_arrays(decisions: list[Decision], latencies_s: list[float]) -> tuple[SlotRows, Ints, Floats]:
    """The rows, the [slot, UE] bids and each row's true gain."""
    numbers: list[float] = []
    for decision, latency_s in zip(decisions, latencies_s, strict=True):
        for each in decision.transmissions or _IDLE:
            numbers += (decision.slot, latency_s * 1e9)
            numbers += astuple(each)
    slots, latencies_ns, *columns, true_gains = np.fromiter(numbers, float).reshape(-1, 8).T
    bids = np.frombuffer(b"".join([decision.bids for decision in decisions]), np.uint8)
    rows = SlotRows(*np.array([slots, *columns, latencies_ns], np.int64))
    return rows, bids.reshape(len(decisions), -1), true_gains
