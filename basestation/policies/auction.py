"""The policies that need nothing but the UEs' own bids."""

import numpy as np

from basestation.policies.base import Policy, SlotView
from protocol.arrays import Floats, Ints
from protocol.radio import Radio

# `net-value` averages over about this many of a UE's bids above 0.
_MEMORY_BIDS = 100


class MaxRate(Policy):
    """Algorithm 2, line 9: the highest rate wins."""

    def scores(self, view: SlotView) -> Ints:
        return view.bids


class MaxValue(Policy):
    """Ranks by w·r − P at each UE's own price w. That is the rule inside the power floor."""

    needs_prices = True

    def scores(self, view: SlotView) -> Floats:
        worth_w = view.prices_w * self.radio.float_rates.take(view.bids)
        scores: Floats = worth_w - self.radio.power_w[view.states, view.bids]
        return scores


class Surplus(Policy):
    """Ranks by r·∂P/∂r − P at the state and the bid, which is what the slot is worth to the UE.

    Unlike the rate, it does not hold down a UE whose bids the peak power caps.
    """

    def __init__(self, radio: Radio, delay_slots: Floats, options: object) -> None:
        super().__init__(radio, delay_slots, options)
        self._surplus: Floats = radio.float_rates * radio.marginal_w() - radio.power_w

    def scores(self, view: SlotView) -> Floats:
        return self._surplus[view.states, view.bids]


class NetValue(Policy):
    """Ranks by w·r − P, where w is the geometric mean of this bid's ∂P/∂r and the UE's usual one.

    An urgent bid in a poor state so counts for less than under `surplus`, and a UE that is always
    weak for more than under `max-rate`.
    """

    def __init__(self, radio: Radio, delay_slots: Floats, options: object) -> None:
        super().__init__(radio, delay_slots, options)
        marginal_w = radio.marginal_w()
        self._terms = np.array(
            [np.log(marginal_w), np.sqrt(marginal_w) * radio.rates, radio.power_w]
        )
        self._bids_seen, self._usual_log = np.zeros((2, len(delay_slots)))

    def scores(self, view: SlotView) -> Floats:
        log_marginal, root_times_rate, power_w = self._terms[:, view.states, view.bids]
        bidding = view.bids > 0
        self._bids_seen += bidding
        weights = bidding / np.minimum(np.maximum(self._bids_seen, 1), _MEMORY_BIDS)
        self._usual_log += weights * (log_marginal - self._usual_log)
        scores: Floats = np.exp(self._usual_log / 2) * root_times_rate - power_w
        return scores

    def joined(self, ue: int) -> None:
        self._bids_seen[ue] = self._usual_log[ue] = 0
