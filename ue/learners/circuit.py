"""Bids under circuit power, which the paper does not have.

Every transmission spends the same circuit power, so that changes nothing in the choice between
two rates above 0. It adds one question: whether to send at all.
"""

import numpy as np

from protocol.arrays import Floats
from protocol.radio import Radio
from ue.learners.bid_table import BidTable, Thresholds, as_lists


class CircuitBidTable(BidTable):
    """Bids as the plain table does, but only if some rate is worth its whole power."""

    def rewrite(self, thresholds: Thresholds) -> None:
        super().rewrite(thresholds)
        silence = np.zeros(len(self._rates), int)
        lengths = self._within_peak(thresholds(self._radio.entry_costs_w(), silence))
        # [UE, state, k]: the queue length from which some bid up to k + 1 is better than silence.
        self._break_even = np.minimum.accumulate(lengths, axis=2)
        self._break_even_of = as_lists(self._break_even)

    def bids(self, ue: int, queue: float, highest_bid: int) -> list[int]:
        plain_bids = super().bids(ue, queue, highest_bid)
        return [
            bid if bid and queue >= break_even[highest_bid - 1] else 0
            for bid, break_even in zip(plain_bids, self._break_even_of(ue), strict=True)
        ]

    def _least_queues(self, ue: int) -> Floats:
        worth_sending = np.maximum(self._break_even[ue], self._rates).min(axis=1, keepdims=True)
        queues: Floats = np.maximum(super()._least_queues(ue), worth_sending)
        return queues


def bid_table_for(radio: Radio) -> BidTable:
    return CircuitBidTable(radio) if radio.circuit_w else BidTable(radio)
