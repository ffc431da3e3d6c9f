"""The ledger of each UE's energy, by kind. All energy is in watt-slots."""

from typing import NamedTuple

import numpy as np

from basestation.channel.channels import is_too_low
from basestation.power import TransmitPower
from basestation.statistics.report_log import ReportRows
from basestation.statistics.slot_log import SlotRows
from protocol.arrays import Floats, Ints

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
    def __init__(self, ues: int, power: TransmitPower, report_power_w: float) -> None:
        self._power, self._report_power_w = power, report_power_w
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
        radiated_w = self._power.radiated_w(ues, states, bids)
        total_w = self._power.total_w(ues, states, bids)
        if count > 0:
            self.scheduled_total += count * float(total_w.sum())
        for account, power_w in ((self._data, total_w), (self.radiated, radiated_w)):
            np.add.at(account, ues, count * power_w)
            account.clip(min=0, out=account)  # rounding must not leave less than nothing

    def book_true_gains(self, rows: SlotRows, gains: Floats) -> None:
        """Power is calculated from the quantized state. This recalculates it from the true gain."""
        radio, ues = self._power.radio, rows.winner
        power_w = self._power.radiated_w(ues, rows.state, rows.bid)
        if not self._power.is_at_peak:
            power_w = power_w * np.take(radio.gains, rows.state) / np.maximum(gains, _MIN_GAIN)
        np.add.at(self.radiated_at_true_gains, ues, power_w)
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
