"""Keeps the parts of the statistics up to date, and gives the figures that need several of them."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from basestation.cell import Decision
from basestation.statistics.digest import Digest
from basestation.statistics.history import History
from basestation.statistics.inferred import Inferred
from basestation.statistics.measured import Granted, Measured
from basestation.statistics.report_log import ReportLog, ReportRows
from basestation.statistics.reported import Reported
from basestation.statistics.slot_log import SlotLog, SlotRows
from basestation.statistics.true_gains import TrueGains
from basestation.statistics.verdicts import judge
from protocol.arrays import Floats, Ints
from protocol.radio import Radio
from protocol.scenario import Scenario


class Progress(NamedTuple):
    """The base station's own figures for each UE after so many slots."""

    slots: int
    powers_w: Floats
    win_shares: Floats


class RowReader(Protocol):
    """Whoever wants the rows of both logs, once they have been added up."""

    def slots(self, rows: SlotRows) -> None: ...

    def reports(self, rows: ReportRows) -> None: ...


class Statistics:
    """A slot or a report waits in a log. The parts know of it after `accumulate`."""

    def __init__(self, setup: Scenario, radio: Radio, reader: RowReader) -> None:
        ues, self._rates, self._reader = setup.ues, radio.rates, reader
        self._report_power_w = setup.cell.report_power_w
        groups = setup.groups_by_ue
        self.targets_ms = np.array([group.delay_ms for group in groups])
        self.loss_targets = np.array([group.loss for group in groups])
        self.slots = 0  # those that were skipped too
        self._log, self.report_log = SlotLog(ues), ReportLog()
        self.measured = Measured(ues, radio)
        self.true_gains = TrueGains(ues, radio)
        self.reported = Reported(ues, setup.cell.slot_ms)
        self.inferred = Inferred(ues, radio, self.measured, self.reported)
        self.history = History()
        self.digest = Digest()
        # The slot at which each UE that is now lost fell silent, and its slots lost before that.
        self._silent_since, self._earlier_slots_lost = np.full(ues, -1), np.zeros(ues, np.int64)

    def add_slot(self, slot: int, decision: Decision, latency_s: float) -> None:
        self.slots = slot + 1
        self.history.decisions.append((slot, decision))
        self._log.add(slot, decision, int(latency_s * 1e9))
        if self._log.is_full():
            self.accumulate()

    def accumulate(self) -> None:
        if not self._log.is_empty():
            rows, bids, true_gains = self._log.take()
            self.measured.add(rows, bids)
            self.true_gains.add(rows, true_gains)
            self.inferred.add(rows, bids)
            self.digest.add(rows)
            self._reader.slots(rows)
        if not self.report_log.is_empty():
            reports = self.report_log.take()
            self.measured.add_reports(reports)
            self._reader.reports(reports)

    def note_silence(self, ues: slice, has_padding: bool) -> None:
        """These UEs are lost, and may or may not return."""
        self.accumulate()
        self._silent_since[ues] = self.slots
        if not has_padding:  # or else their bids and grants say nothing of their queues
            self.inferred.note_silence(ues)

    def note_return(self, ues: slice) -> None:
        self._earlier_slots_lost[ues] = self.slots_lost[ues]
        self._silent_since[ues] = -1

    def take_back(self, unconfirmed: Sequence[Granted]) -> None:
        """These grants do not count as sent, unless a final report shows that they were."""
        if not unconfirmed:
            return
        self.accumulate()
        reported = self.reported
        sent_by_report = reported.fragments_arrived - reported.fragments_queued
        unsent = np.where(
            reported.is_final, self.inferred.sent_by_present() - sent_by_report, np.inf
        )
        for grant in reversed(unconfirmed):
            if unsent[grant.ue] >= self._rates[grant.bid]:
                self.measured.take_back(grant)
            elif unsent[grant.ue] > 0:
                self.measured.add_padding(grant.ue, int(unsent[grant.ue]))
            unsent[grant.ue] -= self._rates[grant.bid]

    def note_death(self, ues: slice | Ints) -> None:
        """The process of these UEs is gone for good, and its queues with it."""
        self.accumulate()
        self.inferred.note_death(ues)
        self.reported.end_process(ues)

    @property
    def slots_lost(self) -> Ints:
        """The slots that ran while each UE was lost."""
        present_silence = np.where(self._silent_since < 0, 0, self.slots - self._silent_since)
        return self._earlier_slots_lost + present_silence

    @property
    def queued(self) -> Ints:
        """Fragments: as in the UE's final report, and without one a lower bound."""
        reported = self.reported
        return np.where(reported.is_final, reported.fragments_queued, self.inferred.queued)

    @property
    def arrived(self) -> Ints:
        """Fragments: as in the UE's final report, and without one a lower bound."""
        reported, inferred = self.reported, self.inferred
        by_report = inferred.arrived_at_dead + reported.fragments_arrived
        at_least = self.measured.sent + inferred.lost + inferred.queued
        return np.where(reported.is_final, by_report, at_least)

    @property
    def unsent_shares(self) -> Floats:
        return self.queued / np.maximum(self.arrived, 1)

    @property
    def verdicts(self) -> Ints:
        """A `Verdict` for each UE, as it would be if the run ended now."""
        reported, partial = self.reported, self.inferred.partial
        return judge(
            is_idle=~partial & (reported.packets == 0),
            is_lost=(self._silent_since >= 0) & ~reported.is_final,
            lateness=reported.mean_delays_ms / self.targets_ms,
            loses_too_much=reported.loss_shares > self.loss_targets,
            unsent=self.unsent_shares,
        )

    @property
    def powers_w(self) -> Floats:
        return self.data_powers_w + self.signalling_powers_w

    @property
    def data_powers_w(self) -> Floats:
        return self.measured.energy / max(self.slots, 1)

    @property
    def signalling_powers_w(self) -> Floats:
        return self._report_power_w * self.measured.reports_alone / max(self.slots, 1)

    def progress(self) -> Progress:
        self.accumulate()
        return Progress(self.slots, self.powers_w, self.measured.wins / max(self.slots, 1))

    @property
    def radiated_w(self) -> Floats:
        return self.measured.radiated / max(self.slots, 1)

    @property
    def true_powers_w(self) -> Floats:
        return self.true_gains.energy / max(self.slots, 1)
