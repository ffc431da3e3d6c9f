"""Holds the latest reports that UEs have sent, until they are added up."""

from itertools import chain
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
    """A scheme has either bids in every slot or other reports, and never both."""

    def __init__(self) -> None:
        self._numbers: list[int] = []  # row after row
        # Each slot, first UE and bids of a process. A bid above 0 is a standalone report.
        self.bids: list[tuple[int, int, bytes]] = []

    def is_empty(self) -> bool:
        return not (self._numbers or self.bids)

    def add(self, slot: int, ue: int, alone: bool, code: int, padding: int) -> None:
        self._numbers += (slot, ue, alone, code, padding)

    def take(self) -> ReportRows:
        """The rows, of which the log keeps nothing."""
        reports = np.array(self._numbers, np.int64).reshape(-1, len(ReportRows._fields)).T
        rows = self._bid_rows() if self.bids else ReportRows(*reports)
        self._numbers, self.bids = [], []
        return rows

    def _bid_rows(self) -> ReportRows:
        heads = chain.from_iterable([(slot, first, len(bids)) for slot, first, bids in self.bids])
        slots, first_ues, counts = np.fromiter(heads, np.int64).reshape(-1, 3).T
        bids = np.frombuffer(b"".join([bids for _, _, bids in self.bids]), np.uint8)
        places = np.flatnonzero(bids > 0)
        bidder = np.repeat(np.arange(len(counts)), counts).take(places)
        ues = places + (first_ues - counts.cumsum() + counts).take(bidder)
        return ReportRows(
            slots.take(bidder), ues, np.ones_like(ues), bids.take(places), np.zeros_like(ues)
        )
