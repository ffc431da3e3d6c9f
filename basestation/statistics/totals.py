"""Keeps the parts of the statistics up to date, and calculates each UE's figures from them."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from msgspec.structs import asdict, replace

from basestation.cell import Cell, Decision
from basestation.presence import Presence
from basestation.statistics.energy import EnergyLedger
from basestation.statistics.inferred import Inferred
from basestation.statistics.measured import Measured
from basestation.statistics.report_log import ReportLog, ReportRows
from basestation.statistics.reported import Reported
from basestation.statistics.signalling import SignallingLedger
from basestation.statistics.slot_log import SlotRows, as_arrays
from basestation.statistics.warmup import AfterWarmup
from protocol.arrays import Bools, Floats, Ints
from protocol.figures import QUANTILE_FIGURES, Columns
from protocol.messages import PeriodGrant
from protocol.scenario import Scenario
from protocol.summary import UeResult, UeTable, rows_of
from protocol.targets import judge

# Decisions are added up when they hold this many bids, if nothing has asked for it before.
_MAX_BIDS = 2**18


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

    def __init__(self, setup: Scenario, cell: Cell, presence: Presence, reader: RowReader) -> None:
        radio = cell.radio
        ues, self._rates, self._reader = setup.ues, radio.rates, reader
        self._presence, self._budgets_ms = presence, cell.targets.budgets_ms
        self._groups = groups = setup.groups_by_ue
        self._loss_targets = np.array([g.loss if g.buffer_packets else np.nan for g in groups])
        self.slots = 0  # those that were skipped too
        self._decisions: list[Decision] = []
        self._latencies_s: list[float] = []
        self.report_log = ReportLog()
        self._max_logged_slots = _MAX_BIDS // ues
        self.measured = Measured(ues, radio)
        self.energy = EnergyLedger(ues, cell.power, setup.cell.report_power_w)
        self.after_warmup = AfterWarmup(setup, cell.power) if setup.warmup_slots else None
        self.signalling, self._slot_s = SignallingLedger(ues, cell), setup.cell.slot_ms / 1e3
        self.mean_ue_energy = 0.0  # the sum over the slots of the present UEs' mean power
        self.reported = Reported(cell.targets, setup.cell.slot_ms)
        self.inferred = Inferred(ues, radio, self.measured, self.reported)
        # Of each row's slot, winner and bid, as little-endian 64-bit integers.
        self.digest = hashlib.sha256()
        self.is_lost, self._lost_slots = np.zeros(ues, bool), np.zeros(ues, np.int64)

    def add_slot(self, decision: Decision, latency_s: float) -> None:
        self.slots = decision.slot + 1
        self._decisions.append(decision)
        self._latencies_s.append(latency_s)
        if len(self._decisions) > self._max_logged_slots:
            self.accumulate()

    def accumulate(self) -> None:
        """Call it before any UE joins or leaves."""
        earlier_energy = self.energy.scheduled_total
        present = self._presence.count - int(self._is_gone.sum())
        if self._decisions:
            rows, bids, true_gains = as_arrays(self._decisions, self._latencies_s)
            self._decisions, self._latencies_s = [], []
            sent, slots = rows.transmissions(), rows.one_for_each_slot()
            self.measured.add(sent, slots.latency_ns, bids, present)
            self.signalling.add_slots(len(bids), self._presence.is_present & ~self.is_lost)
            self.energy.book_transmissions(sent.winner, sent.state, sent.bid)
            self.energy.book_true_gains(sent, true_gains[rows.winner >= 0])
            if self.after_warmup:
                self.after_warmup.add_transmissions(sent, true_gains[rows.winner >= 0])
            self.inferred.add(sent, slots.slot, bids)
            self.digest.update(np.column_stack(rows[:3]).astype("<i8").tobytes())
            self._reader.slots(rows)
        if not self.report_log.is_empty():
            reports = self.report_log.take()
            if reports.padding.any():
                self.measured.add_padding(reports.ue, reports.padding)
            self.signalling.add_reports(reports)
            self.energy.book_reports(reports)
            if self.after_warmup:
                self.after_warmup.add_reports(reports)
            self._reader.reports(reports)
        new_energy = self.energy.scheduled_total - earlier_energy
        self.mean_ue_energy += new_energy / max(present, 1)

    def note_attachment(self, ues: slice) -> None:
        """These UEs have a process, and are no longer lost if they were."""
        self.accumulate()
        self.is_lost[ues] = False

    def note_silence(self, ues: slice, has_padding: bool) -> None:
        """These UEs are lost, and may or may not return."""
        self.accumulate()
        self.is_lost[ues], self._lost_slots[ues] = True, self.slots
        if not has_padding:  # or else their bids and grants say nothing of their queues
            self.inferred.note_silence(ues)

    def take_back(self, unconfirmed: Sequence[PeriodGrant]) -> None:
        """These grants do not count as sent, unless a final report shows that they were."""
        if not unconfirmed:
            return
        self.accumulate()
        reported = self.reported
        held = reported.fragments_queued + reported.fragments_abandoned
        sent_by_report = reported.fragments_arrived - held
        unsent = np.where(
            reported.is_final, self.inferred.sent_by_present() - sent_by_report, np.inf
        )
        for grant in reversed(unconfirmed):
            ue, rate = grant.ue, self._rates[grant.bid]
            fragments, ledgers = int(max(min(unsent[ue], rate), 0)), [self.energy]
            if self.after_warmup and grant.offset >= self.after_warmup.first_slot:
                self.after_warmup.sent[ue] -= fragments
                ledgers.append(self.after_warmup.energy)
            if fragments == rate:
                self.measured.sent[ue] -= rate
                for ledger in ledgers:
                    ledger.book_transmissions(ue, grant.state, grant.bid, count=-1)
            elif fragments:
                self.measured.add_padding(ue, fragments)
            unsent[ue] -= rate

    def note_death(self, ues: slice | Ints) -> None:
        """The process of these UEs is gone for good, and its queues with it."""
        self.accumulate()
        self.inferred.note_death(ues)
        self.reported.end_process(ues)

    def note_succession(self, ids: range) -> None:
        """A new process takes these ids. Any earlier one that has left passes its figures on."""
        if len(ues := np.array([ue for ue in ids if ue in self.reported.outcomes], np.intp)):
            self.accumulate()
            self.inferred.note_departure(ues)
            self.reported.end_process(ues)
            self.reported.await_finals(ues)

    @property
    def _is_gone(self) -> Bools:
        """In an open cell, a lost UE has been absent since its loss, unless it returns."""
        return self.is_lost & self._presence.is_present & self._presence.is_open

    @property
    def _slots_run(self) -> Ints:
        return np.where(self._is_gone, self._lost_slots, self.slots)

    @property
    def slots_present(self) -> Ints:
        return self._presence.slots_present(self._slots_run)

    def _divisors(self) -> Floats:
        """Each UE's slots in the cell. One that a run has gone without has no mean over those."""
        slots = self.slots_present
        return np.where(slots > 0, slots, np.nan if slots.any() else 1)

    def table(self) -> UeTable:
        """Every UE's figures and verdict, as they would be if the run ended now with no warm-up."""
        self.accumulate()
        measured, reported, inferred = self.measured, self.reported, self.inferred
        packets, dropped, is_final = reported.packets, reported.dropped, reported.is_final
        # Without a UE's final statistics, these two are lower bounds.
        queued = np.where(is_final, reported.fragments_queued, inferred.queued)
        queued += inferred.abandoned
        arrived = np.where(
            is_final,
            inferred.arrived_at_earlier + reported.fragments_arrived,
            measured.sent + inferred.lost + queued,
        )
        slots = self._divisors()
        delays_ms = reported.delay_ms / np.where(packets > 0, packets, np.nan)
        no_warmup = np.zeros_like(packets)
        up_bits, down_bits = self.signalling.bits(measured.wins)
        reports = self.signalling.piggybacked + self.signalling.standalone
        figures = Columns(
            delay_target_ms=reported.delay_targets_ms,
            delay_mean_ms=delays_ms,
            **_quantiles(reported, is_known=reported.warmup_packets == 0),
            delay_whole_run_ms=delays_ms,
            budget_ms=self._budgets_ms,
            within_target=reported.within_targets,
            within_share=reported.within_shares,
            loss_target=self._loss_targets,
            loss_share=dropped / np.maximum(packets + dropped, 1),
            unsent_share=queued / np.maximum(arrived, 1),
            **_powers(self.energy, slots),
            below_gain_share=self.energy.below_gain_shares,
            uplink_bits=up_bits / slots,
            downlink_bits=down_bits / slots,
            reports_per_s=reports / slots / self._slot_s,
            multiplier=reported.multipliers,
            slots_present=self.slots_present,
            slots_won=measured.wins,
            transmissions_failed=measured.failures,
            packets_dropped=dropped,
            packets_arrived=packets,
            packets_with_budget=reported.packets_with_budget,
            packets_late=reported.packets_late,
            fragments_arrived=arrived,
            fragments_sent=measured.sent,
            fragments_queued=queued,
            fragments_lost=inferred.lost,
            fragments_padded=measured.padding,
            warmup_slots_present=no_warmup,
            warmup_packets_arrived=no_warmup,
            warmup_fragments_arrived=no_warmup,
            warmup_fragments_sent=no_warmup,
        )
        return UeTable(figures, judge(figures, self.is_lost & ~is_final, inferred.partial))

    def without_warmup(self, table: UeTable, after: AfterWarmup) -> UeTable | None:
        """The table with the power and delay after the warm-up. None if no UE was present then."""
        warmup_slots = self._presence.warmup_slots_present(self._slots_run)
        slots, reported = table.figures.slots_present - warmup_slots, self.reported
        if not slots.any():
            return None
        figures = replace(
            table.figures,
            delay_mean_ms=reported.mean_delays_after_warmup_ms,
            **_quantiles(reported, is_known=True),
            **_powers(after.energy, np.where(slots > 0, slots, np.nan)),
            warmup_slots_present=warmup_slots,
            warmup_packets_arrived=reported.warmup_packets,
            warmup_fragments_arrived=reported.warmup_fragments,
            warmup_fragments_sent=self.measured.sent - after.sent,
        )
        return UeTable(figures, table.verdicts)

    def results(self, table: UeTable, ids: Ints) -> list[UeResult]:
        columns = asdict(table.figures) | {"verdict": table.verdicts}
        rows = rows_of(columns | {"partial": self.inferred.partial}, ids)
        return [
            UeResult(
                id=ue,
                group=str(self._groups[ue].name),
                learner=self._groups[ue].learner,
                target_met={"met": True, "missed": False}.get(row["verdict"]),
                **row,
            )
            for ue, row in zip(ids.tolist(), rows, strict=True)
        ]

    def progress(self) -> Progress:
        self.accumulate()
        slots = self._divisors()
        return Progress(self.slots, self.energy.powers_w(slots).total, self.measured.wins / slots)


def _powers(energy: EnergyLedger, slots: Floats) -> dict[str, Floats]:
    """The figures of power, over each UE's own number of slots."""
    powers_w = energy.powers_w(slots)
    return {
        "power_mean_w": powers_w.total,
        "power_signalling_w": powers_w.signalling,
        "power_radiated_w": energy.radiated / slots,
        "power_true_w": energy.radiated_at_true_gains / slots,
    }


def _quantiles(reported: Reported, is_known: Bools | bool) -> dict[str, Floats]:
    return {
        name: np.where(is_known, reported.delay_quantiles_ms(thousandths), np.nan)
        for name, thousandths in QUANTILE_FIGURES.items()
    }
