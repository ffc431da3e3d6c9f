"""Writes a run's record as the run goes."""

import time
from itertools import count
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import asdict, replace

from basestation.station import Station
from basestation.statistics.report_log import ReportRows
from basestation.statistics.slot_log import SlotRows
from basestation.statistics.totals import Progress
from deploy.results.diagnosis.pace import early_warning, round_trips_are_known
from deploy.results.diagnosis.result import Result, result_of
from deploy.results.record.folder import Learnt, LearntUe, is_record_of, stored_scenario
from deploy.results.record.replay import ARRIVALS_HEADER, arrivals_file, for_replay
from deploy.scenario.prepare import with_bounds
from protocol.arrays import Floats
from protocol.figures import Place, shown_in
from protocol.messages import DELAY_QUANTILES
from protocol.radio import Radio
from protocol.scenario import Scenario
from protocol.snapshot import Event
from protocol.summary import Summary
from protocol.text import csv_cell

_FIRST_SERIES = (
    "delay_target_ms", "delay_window_ms", "delay_mean_ms", "queue", "power_mean_w", "multiplier",
    "share",
)  # fmt: skip
_SERIES = tuple(dict.fromkeys([*_FIRST_SERIES, *(each.name for each in shown_in(Place.SERIES))]))
_SERIES_HEADER = ",".join(["slot", "ue", "group", *_SERIES]) + "\n"
_SLOTS_HEADER = "slot,ue,state,rate,power_w,latency_us,subband,failed\n"
_REPORTS_HEADER = ",".join(ReportRows._fields) + "\n"
# summary.json is renewed this often, and less often if that would take over this share of the time.
_SUMMARY_S, _SUMMARY_SHARE = 2.0, 0.002


class Recorder:
    """With no folder it keeps nothing. After a failed write it stops writing, and says why."""

    def __init__(
        self, setup: Scenario, folder: Path | None = None, slot_log: bool = False, run: str = ""
    ) -> None:
        self._folder, self._slot_log, self._run = folder, slot_log, run
        self._radio = Radio(setup.cell)
        self._group_names = [csv_cell(str(g.name)).replace('"', '""') for g in setup.groups_by_ue]
        self._before: Floats = np.zeros((2, setup.ues))
        self._summary_at = 0.0
        self._sampled_slot = 0
        self._has_judged_round_trips = False
        self.failure: str | None = None

    def begin(self, station: Station, now: float) -> None:
        self._write("events.jsonl", b"")
        self._write("series.csv", _SERIES_HEADER.encode())
        for ue in station.job.scenario.live_ids:
            self._write(arrivals_file(ue), ARRIVALS_HEADER)
        if self._slot_log:
            self._write("slots.csv", _SLOTS_HEADER.encode())
            self._write("reports.csv", _REPORTS_HEADER.encode())
        self._write_summary(result_of(station, now).summary)

    def event(self, event: Event) -> None:
        self._write("events.jsonl", msgspec.json.encode(event) + b"\n")

    def slots(self, rows: SlotRows) -> None:
        if self._slot_log:
            rates, power_w = self._radio.rates, self._radio.power_w.tolist()
            lines = [
                f"{slot},{ue},{state},{rates[bid]},{power_w[state][bid]!r},"
                f"{latency_ns / 1e3:.1f},{band},{failed}\n"
                if bid
                else f"{slot},,,0,0,{latency_ns / 1e3:.1f},,\n"
                for slot, ue, bid, state, band, failed, latency_ns in np.transpose(rows).tolist()
            ]
            self._write("slots.csv", "".join(lines).encode())

    def reports(self, rows: ReportRows) -> None:
        if self._slot_log:
            lines = [",".join(map(str, row)) + "\n" for row in sorted(np.transpose(rows).tolist())]
            self._write("reports.csv", "".join(lines).encode())

    def sample(self, station: Station, progress: Progress, now: float) -> None:
        self._write_arrivals(station)
        if self._folder:
            self._write_series(station, progress)
            if now >= self._summary_at:
                started = time.thread_time()
                self._write_summary(result_of(station, now).summary)
                self._summary_at = now + max(
                    _SUMMARY_S, (time.thread_time() - started) / _SUMMARY_SHARE
                )

    def heartbeat(self, station: Station, now: float) -> None:
        """As soon as the round trips are known, warn if one is too long for the pace."""
        if not self._has_judged_round_trips and round_trips_are_known(station, now):
            self._has_judged_round_trips = True
            if warning := early_warning(station):
                station.events.add("warning", warning.sentence(), now)

    def changed(self, station: Station) -> None:
        self._write_scenario(station.job.scenario)

    def finish(self, station: Station, now: float) -> Result:
        if station.events.counts["changed"] and (slots := station.statistics.slots):
            # The scenario and its bounds become those of the run as it went.
            station.job = with_bounds(station.job, slots)
            self._write_scenario(replace(station.job.scenario, slots=slots))
        result = result_of(station, now, is_final=True, record=self._folder)
        summary = result.summary
        if self._folder:
            if station.statistics.slots > self._sampled_slot:
                self._write_series(station, station.statistics.progress())
            outcomes = sorted(station.statistics.reported.outcomes.items())
            learnt = Learnt(
                tuple(share / 1_000 for share in DELAY_QUANTILES),
                tuple(LearntUe(ue, each.delay_quantiles, each.bid_steps) for ue, each in outcomes),
            )
            self._write("learnt.json", msgspec.json.encode(learnt), whole=True)
            self._write_summary(summary)
            if summary.live and summary.slots:
                self._write_arrivals(station)
                setup = for_replay(station.job.scenario, summary.live, summary.slots, self._folder)
                self._write_scenario(setup)
        if self.failure:
            summary = replace(summary, complete=False, failure=summary.failure or self.failure)
        return Result(summary, result.notes)

    def _write_arrivals(self, station: Station) -> None:
        if station.gateway:
            arrivals, slot_ms = station.gateway.arrivals, station.job.scenario.cell.slot_ms
            for ue in {ue for ue, _, _ in arrivals}:
                lines = [
                    f"{slot * slot_ms:.15g},{size}\n" for own, slot, size in arrivals if own == ue
                ]
                self._write(arrivals_file(ue), "".join(lines).encode())
            arrivals.clear()

    def _write_series(self, station: Station, progress: Progress) -> None:
        statistics = station.statistics
        self._sampled_slot = slot = progress.slots
        totals = np.array([statistics.reported.delay_ms, statistics.reported.packets])
        (delay_ms, packets), self._before = totals - self._before, totals
        columns = asdict(statistics.table().figures) | {
            "delay_window_ms": delay_ms / np.where(packets > 0, packets, np.nan),
            "queue": statistics.reported.fragments_queued,
            "power_mean_w": progress.powers_w,
            "share": progress.win_shares,
        }
        numbers = ",".join("%.6g" if columns[key].dtype == float else "%d" for key in _SERIES)
        values = (columns[key].tolist() for key in _SERIES)
        template = f'{slot},%d,"%s",{numbers}\n'
        lines = [template % row for row in zip(count(), self._group_names, *values)]
        self._write("series.csv", "".join(lines).encode())

    def _write_scenario(self, setup: Scenario) -> None:
        if self._folder:
            self._write("scenario.toml", stored_scenario(setup, self._folder), whole=True)

    def _write_summary(self, summary: Summary) -> None:
        text = msgspec.json.format(msgspec.json.encode(summary), indent=2) + b"\n"
        self._write("summary.json", text, whole=True)

    def _write(self, name: str, data: bytes, whole: bool = False) -> None:
        """Append in one call, or replace by renaming, so that a kill leaves nothing half done."""
        if self._folder is None or self.failure:
            return
        path = self._folder / name
        try:
            if not is_record_of(self._folder, self._run):
                self.failure = (
                    f"the record in {self._folder} was removed or moved while the run went on; "
                    "run it again, and leave the folder in place"
                )
            elif whole:
                part = path.with_suffix(".part")
                part.write_bytes(data)
                part.replace(path)
            else:
                with path.open("ab") as file:
                    file.write(data)
        except OSError as error:
            self.failure = (
                f"cannot write {path}: {error.strerror}; free some space or choose another "
                "--out. The record holds the run up to the last good write"
            )
