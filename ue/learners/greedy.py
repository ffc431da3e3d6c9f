"""The UE of the baseline policies: it learns nothing, and offers all that it can send."""

import math
from collections.abc import Mapping, Sequence

from protocol.radio import Radio
from ue.learners.base import Arrival, BidSteps, MultiLearner, Pricer, Ue


class _AnyPrice(Pricer):
    def price_w(self, slot: int) -> float:
        return math.inf


class Greedy(MultiLearner):
    def __init__(self, radio: Radio, ues: Sequence[Ue], options: object) -> None:
        super().__init__(radio, ues, options)
        self._queue_bids = [0] * len(ues)  # the highest bid that each queue can fill

    def bid(self, slot: int, states: bytes, arrivals: Sequence[Arrival]) -> bytes:
        for _, ue, _ in arrivals:
            self._queue_bids[ue] = self.radio.queue_bid(self.ues[ue].queue.length)
        limits = zip(self._queue_bids, self.radio.peak_bids(states), strict=True)
        return bytes([queue if queue < peak else peak for queue, peak in limits])  # `min` is slower

    def update(self, sent: Mapping[int, int]) -> None:
        for ue, fragments in sent.items():
            self._queue_bids[ue] = self.radio.queue_bid(self.ues[ue].queue.length - fragments)

    def pricers(self) -> list[Pricer]:
        return [_AnyPrice()] * len(self.ues)

    def multipliers(self) -> list[float]:
        return [0.0] * len(self.ues)

    def bid_steps(self, ue: int) -> BidSteps:
        return tuple(
            tuple(n for rate in self.radio.rates[1 : top + 1] for n in (rate, rate))
            for top in self.radio.top_bids
        )
