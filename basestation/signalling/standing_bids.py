"""What the base station holds of each UE under standing bids, and the bids that follow from it.

A UE's *known queue* is its last reported queue, less what it has been granted since the slot that
the report describes. Its bid is the rate r that maximises w·r − P(x, r) at its last reported price
w, within the known queue and the peak power.
"""

from heapq import heapify, heappop, heappush
from typing import NamedTuple

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.codebook import Codebook
from protocol.radio import Radio


class Report(NamedTuple):
    effective_slot: int
    ue: int
    price_code: int
    # What the UE had sent in all by the slot that the report describes, plus its reported queue.
    fragments_offered: int


class StandingBids:
    def __init__(self, ues: int, radio: Radio, codebook: Codebook) -> None:
        self._radio, self._prices_of_codes_w = radio, codebook.prices_w()
        self._best_bids = _best_bids(radio, self._prices_of_codes_w)
        self._waiting: list[Report] = []  # a heap
        # By UE, as is all below.
        self.prices_w: Floats = np.zeros(ues)
        self._price_codes = np.zeros(ues, np.intp)
        self._offered, self._granted = [0] * ues, [0] * ues  # fragments, in all
        self._queue_bids = np.zeros(ues, np.intp)  # the highest bid that the known queue can fill
        self.is_attached = np.zeros(ues, bool)

    def add(self, report: Report) -> None:
        heappush(self._waiting, report)

    def bids(self, slot: int, states: Ints) -> bytes:
        """Each UE's bid in this slot, by the reports that have taken effect."""
        while self._waiting and self._waiting[0].effective_slot <= slot:
            self._apply(heappop(self._waiting))
        highest_bids = self._queue_bids * self.is_attached
        return self._best_bids[self._price_codes, states, highest_bids].tobytes()

    def grant(self, ue: int, fragments: int) -> None:
        self._granted[ue] += fragments
        self._renew_queue_bid(ue)

    def forget(self, ues: range) -> None:
        """The next process for these UEs starts with empty queues, and counts from 0."""
        self._waiting = [report for report in self._waiting if report.ue not in ues]
        heapify(self._waiting)
        for ue in ues:
            self._offered[ue] = self._granted[ue] = self._queue_bids[ue] = 0

    def _apply(self, report: Report) -> None:
        ue = report.ue
        self._price_codes[ue] = report.price_code
        self.prices_w[ue] = self._prices_of_codes_w[report.price_code]
        self._offered[ue] = report.fragments_offered
        self._renew_queue_bid(ue)

    def _renew_queue_bid(self, ue: int) -> None:
        # A queue is rounded down, so an earlier report may have been granted more than this offers.
        known_queue = max(self._offered[ue] - self._granted[ue], 0)
        self._queue_bids[ue] = self._radio.queue_bid(known_queue)


def _best_bids(radio: Radio, prices_w: Floats) -> Ints:
    """[price code, state, highest bid]: the bid up to that one with the most w·r − P."""
    worth_w = prices_w[:, None, None] * np.array(radio.rates)
    values = np.where(radio.allowed, worth_w - radio.power_w, -np.inf)  # [price code, state, bid]
    best = [values[:, :, : highest + 1].argmax(axis=2) for highest in range(len(radio.rates))]
    return np.stack(best, axis=2).astype(np.uint8)
