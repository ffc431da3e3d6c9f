"""A learner without a table: bid the rate r that maximises w·r − P(x, r), w = θ·(Q/δ)^¼."""

import numpy as np

from protocol.arrays import Floats
from protocol.radio import Radio
from ue.learners.base import Block, BlockLearner
from ue.learners.multiplier import Multiplier

_GAIN = 0.17


class Price(BlockLearner):
    def __init__(self, radio: Radio, delay_slots: float, options: object, count: int) -> None:
        self._theta = Multiplier(radio.typical_price(), _GAIN, delay_slots, count)
        self._prices = radio.step_costs_w() / np.diff(radio.rates)
        self.multipliers = self._theta.values

    def learn(self, block: Block) -> None:
        self._theta.update(block)
        self.multipliers = self._theta.values

    def thresholds(self) -> Floats:
        # The next rate pays once w passes its price a fragment: Q > δ·(price/θ)⁴.
        ratio = self._prices / self.multipliers[:, None, None]
        targets = self._theta.queue_target * self._theta.patience
        return targets[:, None, None] * np.square(np.square(ratio))
