"""A learner without a table: bid the rate r that maximises w·r − P(x, r), w = θ·(Q/δ)^¼."""

from collections.abc import Sequence

import numpy as np

from protocol.arrays import Floats
from protocol.radio import Radio
from ue.learners.base import Ue
from ue.learners.multiplier import Multiplier
from ue.learners.table import Block, TableLearner

_GAIN = 0.17


class Price(TableLearner):
    def __init__(self, radio: Radio, ues: Sequence[Ue], options: object) -> None:
        super().__init__(radio, ues, options)
        self._theta = Multiplier(radio.typical_price(), _GAIN, self.delay_slots, len(ues))
        self._prices = radio.step_costs_w() / np.diff(radio.rates)
        self.publish(self._thresholds())

    def learn(self, block: Block) -> None:
        self._theta.update(block)
        self.publish(self._thresholds())

    def multipliers(self) -> list[float]:
        return list(self._theta.values.tolist())

    def _thresholds(self) -> Floats:
        # The next rate pays once w passes its price a fragment: Q > δ·(price/θ)⁴.
        ratio = self._prices / self._theta.values[:, None, None]
        targets = self._theta.queue_target * self._theta.patience
        return targets[:, None, None] * np.square(np.square(ratio))
