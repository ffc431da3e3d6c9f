"""A learner with no value function: bid the rate r that maximises w·r − P(x, r), w = θ·(Q/δ)^⅕."""

from collections.abc import Sequence

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.radio import Radio
from ue.learners.base import BidSteps, Pricer, Ue
from ue.learners.blocks import Block, block_slots
from ue.learners.credit import Credit
from ue.learners.table import TableLearner
from ue.queue import Queue

# Keeps the fifth power of a price over θ finite.
_HIGHEST_RATIO = 1e20


class _CreditPricer(Pricer):
    """w = θ·(Q/δ)^⅕·u, with the credit's urgency u."""

    def __init__(self, credit: Credit, queue: Queue) -> None:
        self._credit, self._queue = credit, queue
        self._first_slot: int | None = None
        self._next_update_slot = 0

    def add_packet(self, slot: int, fragments: int) -> None:
        self._credit.add_packet(slot, fragments)

    def price_w(self, slot: int) -> float:
        credit = self._credit
        if slot >= self._next_update_slot:
            if self._first_slot is None:
                self._first_slot = slot
            credit.update_multiplier(slot)  # (24), once in a block of slots
            self._next_update_slot = slot + block_slots(slot - self._first_slot)
        fullness: float = (self._queue.length / credit.queue_target) ** (1 / Price.urgency_exponent)
        return credit.multiplier * fullness * credit.urgency(credit.slack_slots(slot))


class Price(TableLearner):
    urgency_exponent = 5

    def __init__(self, radio: Radio, ues: Sequence[Ue], options: object) -> None:
        super().__init__(radio, ues, multiplier=radio.typical_price(), step_factor=1.0)
        self.table.rewrite(self.thresholds)

    def learn(self, block: Block) -> None:
        """The credit has already moved θ and δ, and there is nothing else to learn."""

    def multipliers(self) -> list[float]:
        return [credit.multiplier for credit in self.credits]

    def pricers(self) -> list[Pricer]:
        pairs = zip(self.credits, self.ues, strict=True)
        return [_CreditPricer(credit, ue.queue) for credit, ue in pairs]

    def bid_steps(self) -> list[BidSteps]:
        self.table.rewrite(self.thresholds)  # standing bids do not keep the table up to date
        return super().bid_steps()

    def thresholds(self, extra_power_w: Floats, lower: Ints) -> Floats:
        """The higher rate pays once w passes its price for a fragment: Q > δ·(price/θ)⁵."""
        rates = np.array(self.radio.rates)
        prices_w = extra_power_w / (rates[1:] - rates[lower])  # [state, k]
        theta = self.steered_multipliers()[:, None, None]
        ratios = np.minimum(prices_w / theta, _HIGHEST_RATIO)  # [UE, state, k]
        # Products round alike in arrays of any size, and `**` need not.
        queues: Floats = self.queue_targets()[:, None, None] * np.square(np.square(ratios)) * ratios
        return queues
