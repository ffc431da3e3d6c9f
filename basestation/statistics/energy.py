"""The ledger of each UE's energy, by kind. All energy is in watt-slots."""

from typing import NamedTuple

import numpy as np

from basestation.channel.channels import is_too_low
from basestation.statistics.report_log import ReportRows
from basestation.statistics.slot_log import SlotRows
from protocol.arrays import Floats, Ints
from protocol.radio import Radio

# A gain of 0 would take an infinite power.
_MIN_GAIN = 1e-30


class ByKind(NamedTuple):
    """Arrays over the UEs. The kinds add up to all that a UE spends."""

    data: Floats  # transmissions, with their circuit power
    signalling: Floats  # standalone reports

    @property
    def total(self) -> Floats:
        total: Floats = np.sum(self, axis=0)
        return total


class EnergyLedger:
    def __init__(self, ues: int, radio: Radio, report_power_w: float) -> None:
        self._radio, self._report_power_w = radio, report_power_w
        self._data, self._standalone_reports = np.zeros((2, ues))
        # Of all UEs. It includes the grants that were cancelled later, so it never falls.
        self.scheduled_total = 0.0
        # The radiated part of the data's energy, and what that would be at the true gains.
        self.radiated, self.radiated_at_true_gains = np.zeros((2, ues))
        # The fragments of the transmissions that did not fail, and those at too low a true gain.
        self._delivered, self._below_gain = np.zeros((2, ues), np.int64)

    def book_transmissions(
        self, ues: Ints | int, states: Ints | int, bids: Ints | int, count: int = 1
    ) -> None:
        """A `count` of −1 cancels grants that their UEs never used."""
        radio = self._radio
        if count > 0:
            self.scheduled_total += count * float(radio.power_w[states, bids].sum())
        for account, power_w in ((self._data, radio.power_w), (self.radiated, radio.radiated_w)):
            np.add.at(account, ues, count * power_w[states, bids])
            account.clip(min=0, out=account)  # rounding must not leave less than nothing

    def book_true_gains(self, rows: SlotRows, gains: Floats) -> None:
        """Power is calculated from the quantized state. This recalculates it from the true gain."""
        radio, ues = self._radio, rows.winner
        received = radio.radiated_w[rows.state, rows.bid] * np.take(radio.gains, rows.state)
        np.add.at(self.radiated_at_true_gains, ues, received / np.maximum(gains, _MIN_GAIN))
        fragments = np.where(rows.failed, 0, np.take(radio.rates, rows.bid))
        np.add.at(self._delivered, ues, fragments)
        np.add.at(self._below_gain, ues, fragments * is_too_low(gains, rows.state, radio))

    def book_reports(self, rows: ReportRows) -> None:
        self._standalone_reports += np.bincount(rows.ue, rows.alone, len(self._data))
        self.scheduled_total += self._report_power_w * float(rows.alone.sum())

    def powers_w(self, slots: Floats) -> ByKind:
        """Over each UE's own number of slots."""
        spent = ByKind(self._data, self._report_power_w * self._standalone_reports)
        return ByKind(*(energy / slots for energy in spent))

    @property
    def data_total(self) -> float:
        """The energy of all UEs' transmissions."""
        return float(self._data.sum())

    @property
    def below_gain_shares(self) -> Floats:
        return self._below_gain / np.maximum(self._delivered, 1)
