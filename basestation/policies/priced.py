"""What the baselines share that put a price on each UE's fragments, and so weigh energy."""

from abc import abstractmethod
from typing import Any

import numpy as np

from basestation.policies.base import Policy, SlotView
from protocol.arrays import Floats
from protocol.radio import Radio


class PricedPolicy(Policy):
    """Picks the UE and the rate r, up to that UE's bid, that maximise w·r − P(x, r)."""

    learner = "greedy"

    def __init__(self, radio: Radio, delay_slots: Floats, options: Any) -> None:
        super().__init__(radio, delay_slots, options)
        self._worth = radio.typical_price() * np.array(radio.rates)
        # [state, bid, rate]: the power of each rate up to the bid.
        within_bid = np.tri(len(radio.rates), dtype=bool)
        self._power_w = np.where(within_bid, radio.power_w[:, None], np.inf)
        self._gains: Floats = np.zeros((len(delay_slots), len(radio.rates)))

    @abstractmethod
    def prices(self, view: SlotView) -> Floats:
        """Each UE's w, in units of the radio's typical price. It is called once in each slot."""

    def scores(self, view: SlotView) -> Floats:
        worth_w = self.prices(view)[:, None] * self._worth
        self._gains = worth_w - self._power_w[view.states, view.bids]
        best: Floats = self._gains.max(axis=1)
        return best

    def grant(self, view: SlotView, winner: int) -> int:
        """A scheduling request has taken the slot from the others, and gets some rate."""
        return max(int(self._gains[winner].argmax()), int(winner in view.requests))
