"""Holds each grant against its true gain, since its power was calculated at that of its state."""

import numpy as np

from basestation.channel.channels import is_too_low
from basestation.statistics.slot_log import SlotRows
from protocol.arrays import Floats
from protocol.radio import Radio

# A gain of 0 would take an infinite power.
_MIN_GAIN = 1e-30


class TrueGains:
    """Arrays over the UEs."""

    def __init__(self, ues: int, radio: Radio) -> None:
        self._radio, self._rates, self._gains = radio, np.array(radio.rates), np.array(radio.gains)
        self.energy = np.zeros(ues)  # radiated, in watt-slots
        # The fragments of the transmissions that did not fail, and those at too low a gain.
        self.delivered, self.below_gain = np.zeros((2, ues), np.int64)

    def add(self, rows: SlotRows, true_gains: Floats) -> None:
        gains, rows = true_gains[rows.winner >= 0], rows.transmissions()
        ues, states, bids = rows.winner, rows.state, rows.bid
        received = self._radio.radiated_w[states, bids] * self._gains[states]
        np.add.at(self.energy, ues, received / np.maximum(gains, _MIN_GAIN))
        fragments = np.where(rows.failed, 0, self._rates[bids])
        np.add.at(self.delivered, ues, fragments)
        np.add.at(self.below_gain, ues, fragments * is_too_low(gains, states, self._radio))

    @property
    def below_gain_shares(self) -> Floats:
        return self.below_gain / np.maximum(self.delivered, 1)
