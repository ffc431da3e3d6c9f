"""Holds the latest reports that UEs have sent, until they are added up."""

from typing import NamedTuple

import numpy as np

from protocol.arrays import Ints


class ReportRows(NamedTuple):
    """Columns with a row for each report."""

    slot: Ints  # in which it was sent
    ue: Ints
    alone: Ints  # 1 if it is standalone, and 0 if it is piggybacked
    code: Ints  # as on the wire
    padding: Ints  # fragments, in the transmission that carried it


class ReportLog:
    def __init__(self) -> None:
        self._numbers: list[int] = []  # row after row
        # The bids of several processes, end to end. For each: its slot, its first UE, and the
        # place at which its bids begin.
        self._bids = bytearray()
        self._bidders: list[int] = []

    def is_empty(self) -> bool:
        return not (self._numbers or self._bids)

    def add(self, slot: int, ue: int, alone: bool, code: int, padding: int) -> None:
        self._numbers += (slot, ue, alone, code, padding)

    def add_bids(self, slot: int, first_ue: int, bids: bytes) -> None:
        """A bid above 0 is a standalone report, and a bid of 0 is silence."""
        if any(bids):
            self._bidders += (slot, first_ue, len(self._bids))
            self._bids += bids

    def take(self) -> ReportRows:
        """The rows, of which the log keeps nothing."""
        reports = np.array(self._numbers, np.int64).reshape(-1, len(ReportRows._fields)).T
        rows = ReportRows(*np.hstack([reports, self._bid_rows()]))
        self._numbers, self._bids, self._bidders = [], bytearray(), []
        return rows

    def _bid_rows(self) -> ReportRows:
        slots, first_ues, starts = np.array(self._bidders, np.int64).reshape(-1, 3).T
        bids = np.frombuffer(self._bids, np.uint8)
        places = np.flatnonzero(bids > 0)
        bidder = starts.searchsorted(places, "right") - 1
        ues = first_ues[bidder] + places - starts[bidder]
        return ReportRows(slots[bidder], ues, np.ones_like(ues), bids[places], np.zeros_like(ues))
