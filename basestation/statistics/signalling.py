"""Each UE's reports, and the information in its signalling."""

import numpy as np

from basestation.cell import Cell
from basestation.statistics.report_log import ReportRows
from protocol.arrays import Bools, Ints
from protocol.radio import bits_for


class SignallingLedger:
    """Arrays over the UEs."""

    def __init__(self, ues: int, cell: Cell) -> None:
        self._cell = cell
        self.piggybacked, self.standalone, self._slots_attached = np.zeros((3, ues), np.int64)

    def add_slots(self, slots: int, is_attached: Bools) -> None:
        """A lost or absent UE is told no channel state, and sends no bid."""
        self._slots_attached += slots * is_attached

    def add_reports(self, rows: ReportRows) -> None:
        ues = len(self.standalone)
        self.standalone += np.bincount(rows.ue[rows.alone > 0], minlength=ues)
        self.piggybacked += np.bincount(rows.ue[rows.alone == 0], minlength=ues)

    def bits(self, grants: Ints) -> tuple[Ints, Ints]:
        """Up and down. A grant names its UE and its rate."""
        settings, radio = self._cell.settings, self._cell.radio
        if settings.scheme.has_reports:
            widths = settings.scheme.report_bits(settings)
            up = widths.piggybacked * self.piggybacked + widths.standalone * self.standalone
            states = grants  # a UE is told its channel state only with a grant
        else:
            up = (radio.bid_bits + self._cell.queue_field_bits) * self._slots_attached
            states = self._slots_attached
        return up, radio.state_bits * states + (bits_for(len(grants)) + radio.bid_bits) * grants
