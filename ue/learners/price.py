"""A learner with no value function: bid the rate r that maximises w·r − P(x, r), w = θ·(Q/δ)^⅕."""

from collections.abc import Sequence

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.radio import Radio
from ue.learners.base import BidSteps, Pricer, Ue
from ue.learners.bid_table import fragment_prices_w
from ue.learners.blocks import Block
from ue.learners.circuit import bid_table_for
from ue.learners.credit_pricer import CreditPricer
from ue.learners.table import TableLearner
from ue.learners.terms import LearntPrices

# Keeps the fifth power of a price over θ finite.
_HIGHEST_RATIO = 1e20


class Price(TableLearner):
    urgency_exponent, multiplier_symbol = 5, "θ"

    def __init__(self, radio: Radio, ues: Sequence[Ue], options: object) -> None:
        super().__init__(radio, ues, multiplier=radio.typical_price(), step_factor=1.0)
        self.rewrite_table()

    def learn(self, block: Block) -> None:
        """The credit has already moved θ and δ, and there is nothing else to learn."""

    def learnt(self) -> LearntPrices:
        return LearntPrices(self.steered_multipliers(), self.queue_targets())

    def multipliers(self) -> list[float]:
        return [credit.multiplier for credit in self.credits]

    def pricers(self) -> list[Pricer]:
        members = zip(self.ues, self.credits, self.loss_prices, strict=True)
        return [CreditPricer(*member, self.radio) for member in members]

    def bid_steps(self, ue: int) -> BidSteps:
        """Standing bids do not keep the table up to date, and the one in use must stay as it is."""
        table = bid_table_for(self.radio)
        table.rewrite(lambda power_w, lower: self.thresholds(power_w, lower)[ue : ue + 1])
        return table.bid_steps(0)

    def thresholds(self, extra_power_w: Floats, lower: Ints) -> Floats:
        """The higher rate pays once w passes its price for a fragment: Q > δ·(price/θ)⁵."""
        prices_w = fragment_prices_w(self.radio, extra_power_w, lower)  # [state, k]
        theta = self.steered_multipliers()[:, None, None]
        ratios = np.minimum(prices_w / theta, _HIGHEST_RATIO)  # [UE, state, k]
        # Products round alike in arrays of any size, and `**` need not.
        queues: Floats = self.queue_targets()[:, None, None] * np.square(np.square(ratios)) * ratios
        return queues
