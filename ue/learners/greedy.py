"""The UE of the baseline policies: it learns nothing, and offers all that it can send."""

import numpy as np

from protocol.arrays import Floats
from protocol.radio import Radio
from ue.learners.base import Block, BlockLearner


class Greedy(BlockLearner):
    def __init__(self, radio: Radio, delay_slots: float, options: object, count: int) -> None:
        self.multipliers = np.zeros(count)
        self._thresholds = np.zeros((count, len(radio.gains), len(radio.rates) - 1))

    def learn(self, block: Block) -> None:
        """There is nothing to learn."""

    def thresholds(self) -> Floats:
        return self._thresholds
