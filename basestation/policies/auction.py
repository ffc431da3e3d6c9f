"""The policies that need nothing but the UEs' own bids."""

import math

import numpy as np

from basestation.policies.base import Policy, SlotView
from protocol.arrays import Floats, Ints
from protocol.radio import Radio


class MaxRate(Policy):
    """Algorithm 2, line 9: the highest rate wins."""

    def scores(self, view: SlotView) -> Ints:
        return view.bids


class Surplus(Policy):
    """Ranks by r·∂P/∂r − P at the state and the bid.

    A UE that bids r values a fragment at about ∂P/∂r, so this is what the slot is worth to it.
    Unlike the rate, it does not hold down a UE whose bids the peak power caps.
    """

    def __init__(self, radio: Radio, delay_slots: Floats, options: object) -> None:
        super().__init__(radio, delay_slots, options)
        slopes = radio.efficiency * math.log(2) * (radio.power_w + 1 / np.c_[list(radio.gains)])
        self._surplus: Floats = np.array(radio.rates) * slopes - radio.power_w

    def scores(self, view: SlotView) -> Floats:
        return self._surplus[view.states, view.bids]
