"""What the base station grants from the end of the warm-up on."""

import numpy as np

from basestation.power import TransmitPower
from basestation.statistics.energy import EnergyLedger
from basestation.statistics.report_log import ReportRows
from basestation.statistics.slot_log import SlotRows
from protocol.arrays import Floats
from protocol.scenario import Scenario


class AfterWarmup:
    """A row counts by its own slot, since a report may reach the base station much later."""

    def __init__(self, setup: Scenario, power: TransmitPower) -> None:
        self.first_slot, self._rates = setup.warmup_slots, np.array(power.radio.rates)
        self.energy = EnergyLedger(setup.ues, power, setup.cell.report_power_w)
        self.sent = np.zeros(setup.ues, np.int64)  # fragments of data that got through
        self.standalone_reports = 0

    def add_transmissions(self, rows: SlotRows, true_gains: Floats) -> None:
        is_after = rows.slot >= self.first_slot
        rows = rows.where(is_after)
        self.energy.book_transmissions(rows.winner, rows.state, rows.bid)
        self.energy.book_true_gains(rows, true_gains[is_after])
        np.add.at(self.sent, rows.winner, np.where(rows.failed, 0, self._rates[rows.bid]))

    def add_reports(self, rows: ReportRows) -> None:
        rows = ReportRows(*(column[rows.slot >= self.first_slot] for column in rows))
        self.energy.book_reports(rows)
        np.subtract.at(self.sent, rows.ue, rows.padding)
        self.standalone_reports += int(rows.alone.sum())
