"""A learner without a table: bid the rate r that maximises w·r − P(x, r), w = θ·(Q/δ)^⅕."""

from collections.abc import Sequence

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.radio import Radio
from ue.learners.base import Ue
from ue.learners.table import Block, TableLearner


class Price(TableLearner):
    urgency_exponent = 5

    def __init__(self, radio: Radio, ues: Sequence[Ue], options: object) -> None:
        super().__init__(radio, ues, multiplier=radio.typical_price(), gain=1.0)
        self.publish()

    def learn(self, block: Block) -> None:
        self.publish()

    def multipliers(self) -> list[float]:
        return [credit.multiplier for credit in self.credits]

    def thresholds(self, costs_w: Floats, lower: Ints) -> Floats:
        # The higher rate pays once w passes its price a fragment: Q > δ·(price/θ)⁵.
        rates = np.array(self.radio.rates)
        theta, target = self.steering()[:, :, None, None]
        ratio = np.minimum(costs_w / (rates[1:] - rates[lower]) / theta, 1e20)
        queues: Floats = target * np.square(np.square(ratio)) * ratio
        return queues
