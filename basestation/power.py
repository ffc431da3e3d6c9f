"""The power of a transmission. Every figure of energy comes from here."""

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.radio import Radio
from protocol.scenario import Scenario


class TransmitPower:
    """It is the least power that carries the rate in the channel state, as in the paper.

    With `is_at_peak` there is no power control, and a UE radiates all that its group may.
    """

    def __init__(self, setup: Scenario, radio: Radio, is_at_peak: bool) -> None:
        self.radio, self.is_at_peak = radio, is_at_peak
        caps_w = [group.power_cap_w or np.inf for group in setup.groups_by_ue]
        self._peaks_w = np.minimum(caps_w, setup.cell.peak_power_w)

    def radiated_w(self, ues: Ints | int, states: Ints | int, bids: Ints | int) -> Floats:
        """The bids are above 0."""
        return np.asarray(
            self._peaks_w[ues] if self.is_at_peak else self.radio.radiated_w[states, bids]
        )

    def total_w(self, ues: Ints | int, states: Ints | int, bids: Ints | int) -> Floats:
        return self.radiated_w(ues, states, bids) + self.radio.circuit_w
