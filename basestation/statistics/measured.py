"""What the base station has itself seen and granted. It is exact whatever happens to a UE."""

import numpy as np

from basestation.statistics.histogram import TimeHistogram
from basestation.statistics.slot_log import SlotRows
from protocol.arrays import Ints
from protocol.radio import Radio


class Measured:
    def __init__(self, ues: int, radio: Radio) -> None:
        self._rates = np.array(radio.rates)
        self.sent = np.zeros(ues, np.int64)  # fragments of data that got through
        self.padding = np.zeros(ues, np.int64)  # fragments that were granted, and held no data
        self.wins = np.zeros(ues, np.int64)
        self.failures = np.zeros(ues, np.int64)
        self.bid_counts = np.zeros(len(radio.rates), np.int64)
        self.latencies = TimeHistogram()  # from each slot's first message to its decision

    def add(self, sent: SlotRows, latencies_ns: Ints, bids: Ints, present: int) -> None:
        """`bids` is [slot, UE], of which only so many UEs were `present`."""
        np.add.at(self.sent, sent.winner, np.where(sent.failed, 0, self._rates[sent.bid]))
        np.add.at(self.wins, sent.winner, 1)
        np.add.at(self.failures, sent.winner, sent.failed)
        self.latencies.add_all(latencies_ns / 1e6)
        # This is several times faster than `bincount`, which first widens each byte.
        self.bid_counts += [np.count_nonzero(bids == bid) for bid in range(len(self._rates))]
        self.bid_counts[0] -= bids.size - len(bids) * present

    def add_padding(self, ues: Ints | int, fragments: Ints | int) -> None:
        """These fragments were counted as sent when they were granted."""
        np.subtract.at(self.sent, ues, fragments)
        np.add.at(self.padding, ues, fragments)

    @property
    def grants(self) -> int:
        """The transmissions that were scheduled, of which some may have failed."""
        return int(self.wins.sum())

    @property
    def bid_entropy_bits(self) -> float:
        shares = self.bid_counts[self.bid_counts > 0] / max(self.bid_counts.sum(), 1)
        return float((shares * np.log2(1 / shares)).sum())
