"""Standing bids: UEs report a price and a queue when those change, and are bid for in between.

A UE's *known queue* is its last reported queue, less what it has been granted since it sent the
report. Its bid is the rate r that maximises w·r − P(x, r) at its last reported price w, within the
known queue and the peak power.
"""

import numpy as np
from msgspec.structs import replace

from basestation.peers.registry import Peer
from basestation.signalling.periodic import Periodic, Report
from protocol.arrays import Floats, Ints
from protocol.codebook import codebook_for
from protocol.messages import Welcome
from protocol.radio import Radio
from protocol.schemes import PRICE_CODES


class Standing(Periodic):
    def __post_init__(self) -> None:
        super().__post_init__()
        cell = self.cell
        self._codebook = codebook_for(cell.settings)
        codes = PRICE_CODES * len(self._codebook.queue_levels)
        self.piggybacked_codes = self.standalone_codes = codes
        self._prices_of_codes_w = self._codebook.prices_w()
        self._best_bids = _best_bids(cell.radio, self._prices_of_codes_w)
        # By UE, as is all below.
        ues = len(cell.view.bids)
        cell.view.prices_w = np.zeros(ues)
        self._price_codes = np.zeros(ues, np.intp)
        # Its reported queue, plus all that it had been granted when it reported.
        self._offered = [0] * ues
        self._queue_bids = np.zeros(ues, np.intp)  # the highest bid that the known queue can fill

    def attach(self, peer: Peer, welcome: Welcome, now: float) -> None:
        super().attach(peer, replace(welcome, codebook=self._codebook), now)

    def _apply(self, report: Report) -> None:
        price_code, queue_code = divmod(report.code, len(self._codebook.queue_levels))
        self._price_codes[report.ue] = price_code
        self.cell.view.prices_w[report.ue] = self._prices_of_codes_w[price_code]
        self._offered[report.ue] = report.granted_by_then + self._codebook.queue_levels[queue_code]

    def _queue_left(self, ue: int) -> int:
        # A queue is rounded down, so an earlier report may have been granted more than this offers.
        return max(self._offered[ue] - self._granted[ue], 0)

    def _renew(self, ue: int) -> None:
        self._queue_bids[ue] = (
            self.cell.radio.queue_bid(self._queue_left(ue)) if self.registry.is_attached(ue) else 0
        )

    def _forget(self, ue: int) -> None:
        self._offered[ue] = 0

    def _bid(self) -> None:
        view = self.cell.view
        highest_bids = np.minimum(self._queue_bids, view.peak_bids)
        bids = self._best_bids[self._price_codes, view.states, highest_bids]
        self.cell.bid_for_all(bids.tobytes())


def _best_bids(radio: Radio, prices_w: Floats) -> Ints:
    """[price code, state, highest bid]: the bid up to that one with the most w·r − P."""
    worth_w = prices_w[:, None, None] * np.array(radio.rates)
    values = np.where(radio.allowed, worth_w - radio.power_w, -np.inf)  # [price code, state, bid]
    best = [values[:, :, : highest + 1].argmax(axis=2) for highest in range(len(radio.rates))]
    return np.stack(best, axis=2).astype(np.uint8)
