"""What the base station has itself seen and granted. It is exact whatever happens to a UE."""

from typing import NamedTuple

import numpy as np

from basestation.statistics.report_log import ReportRows
from basestation.statistics.slot_log import SlotRows
from protocol.arrays import Ints
from protocol.radio import Radio

# Slot latencies are counted in bins 2 % wide, from 0.1 µs to 1,000 s.
_LATENCY_EDGES_NS = np.geomspace(1e2, 1e12, 1_164)


class Granted(NamedTuple):
    ue: int
    bid: int
    state: int


class Measured:
    def __init__(self, ues: int, radio: Radio) -> None:
        self._radio, self._rates = radio, np.array(radio.rates)
        self.sent = np.zeros(ues, np.int64)  # fragments of data that got through
        self.padding = np.zeros(ues, np.int64)  # fragments that were granted, and held no data
        self.wins = np.zeros(ues, np.int64)
        self.failures = np.zeros(ues, np.int64)
        self.energy = np.zeros(ues)  # of transmissions, in watt-slots
        self.radiated = np.zeros(ues)  # the part of that without circuit power
        self.bid_counts = np.zeros(len(radio.rates), np.int64)
        self.reports_alone = np.zeros(ues, np.int64)
        self.reports_with_data = 0
        self._latency_counts = np.zeros(len(_LATENCY_EDGES_NS) + 1, np.int64)

    def add(self, rows: SlotRows, bids: Ints) -> None:
        self._add_transmissions(rows.transmissions())
        latencies_ns = rows.one_for_each_slot().latency_ns
        np.add.at(self._latency_counts, _LATENCY_EDGES_NS.searchsorted(latencies_ns), 1)
        # This is several times faster than `bincount`, which first widens each byte.
        self.bid_counts += [np.count_nonzero(bids == bid) for bid in range(len(self._rates))]

    def _add_transmissions(self, rows: SlotRows) -> None:
        ues, states, bids = rows.winner, rows.state, rows.bid
        np.add.at(self.sent, ues, np.where(rows.failed, 0, self._rates[bids]))
        np.add.at(self.wins, ues, 1)
        np.add.at(self.failures, ues, rows.failed)
        np.add.at(self.energy, ues, self._radio.power_w[states, bids])
        np.add.at(self.radiated, ues, self._radio.radiated_w[states, bids])

    def add_reports(self, rows: ReportRows) -> None:
        np.add.at(self.reports_alone, rows.ue, rows.alone)
        self.reports_with_data += int((rows.alone == 0).sum())
        self.add_padding(rows.ue, rows.padding)

    def add_padding(self, ues: Ints | int, fragments: Ints | int) -> None:
        """These fragments were counted as sent when they were granted."""
        np.subtract.at(self.sent, ues, fragments)
        np.add.at(self.padding, ues, fragments)

    def take_back(self, grant: Granted) -> None:
        """The UE has won, but never sent."""
        ue, bid, state = grant
        self.sent[ue] -= self._rates[bid]
        # Rounding must not leave less than nothing.
        self.energy[ue] = max(self.energy[ue] - self._radio.power_w[state, bid], 0.0)
        self.radiated[ue] = max(self.radiated[ue] - self._radio.radiated_w[state, bid], 0.0)

    @property
    def grants(self) -> int:
        """The transmissions that were scheduled, of which some may have failed."""
        return int(self.wins.sum())

    @property
    def failed_share(self) -> float:
        return int(self.failures.sum()) / max(self.grants, 1)

    @property
    def padding_share(self) -> float:
        padding = int(self.padding.sum())
        return padding / max(padding + int(self.sent.sum()), 1)

    @property
    def bid_entropy_bits(self) -> float:
        shares = self.bid_counts[self.bid_counts > 0] / max(self.bid_counts.sum(), 1)
        return float((shares * np.log2(1 / shares)).sum())

    def latency_ms(self, share: float) -> float | None:
        """The time from a slot's first message to its decision, which `share` of slots kept."""
        counts = self._latency_counts.cumsum()
        if not counts[-1]:
            return None
        place = min(int(counts.searchsorted(share * counts[-1])), len(_LATENCY_EDGES_NS) - 1)
        return float(_LATENCY_EDGES_NS[place]) / 1e6
